"""Part of a line's width. Words hold samples of several pixels, so those at its ends are shared with its neighbours."""

import numpy as np
import numpy.typing as npt

from .._ring import Bytes


def copy_span(source: Bytes, target: Bytes, first: int, last: int) -> None:
    """Copy the samples from `first` up to `last` of each line. A key has one for each pixel, and a picture two."""
    given, words = source.view(np.uint32), target.view(np.uint32)
    start, end = -(-first // 3), last // 3
    if start > end:
        _merge(given, words, end, _bits(last % 3) & ~_bits(first % 3))
        return
    words[:, start:end] = given[:, start:end]
    if first % 3:
        _merge(given, words, start - 1, _bits(3) & ~_bits(first % 3))
    if last % 3:
        _merge(given, words, end, _bits(last % 3))


def _bits(samples: int) -> int:
    return (1 << 10 * samples) - 1


def _merge(given: npt.NDArray[np.uint32], words: npt.NDArray[np.uint32], column: int, mask: int) -> None:
    words[:, column] ^= (words[:, column] ^ given[:, column]) & mask
