"""Line-up tone."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

import mxl


def _listed(given: Any) -> Any:
    """One frequency, or several with commas between them, as the environment has to give them."""
    if isinstance(given, str):
        return [each.strip() for each in given.split(",") if each.strip()]
    return given if isinstance(given, list | tuple) else [given]


def _carried(frequencies: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
    format = (info.context or {}).get("media", {}).get("audio")
    if format is not None and max(frequencies) > format.rate / 2:
        raise ValueError(f"the highest that this rate carries is {format.rate // 2} Hz")
    return frequencies


_Frequencies = Annotated[
    tuple[Annotated[float, Field(ge=0, le=384_000)], ...],
    Field(min_length=1),
    BeforeValidator(_listed),
    AfterValidator(_carried),
]


class Tone:
    """A sine for each channel. Channels beyond the last frequency start again from the first."""

    def __init__(
        self, frequencies: _Frequencies = (1000,), level: Annotated[float, Field(ge=-120, le=0)] = -18
    ) -> None:
        self._frequencies, self._level = frequencies, level

    def __call__(self, out: Annotated[mxl.AudioOut, mxl.Port(adaptable=True)]) -> None:
        waves = mxl.essence.sine(self._frequencies, self._level, out.index, out.count, out.format.rate)
        out.samples[:] = waves[np.arange(out.format.channels) % len(self._frequencies)]
