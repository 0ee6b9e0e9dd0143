"""Sine waves whose phase is a function of the sample index alone, so that any two blocks join."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
import numpy.typing as npt


def sine(frequencies: Sequence[float], level: float, index: int, count: int, rate: Fraction) -> npt.NDArray[np.float32]:
    """A row for each frequency. `level` is the peak in dBFS."""
    steps = [_cycles_per_sample(frequency, rate) for frequency in frequencies]
    # An index is too large for a float to keep the phase, so the whole cycles go first, in integers.
    start = np.array([index * numerator % denominator / denominator for numerator, denominator in steps])
    cycles = start[:, None] + np.outer([numerator / denominator for numerator, denominator in steps], np.arange(count))
    cycles -= np.rint(cycles)
    wave: npt.NDArray[np.float32] = np.sin((2 * np.pi * cycles).astype(np.float32)) * np.float32(10 ** (level / 20))
    return wave


@lru_cache(2048)
def _cycles_per_sample(frequency: float, rate: Fraction) -> tuple[int, int]:
    return (Fraction(str(frequency)) / rate).as_integer_ratio()
