"""Dissolves, worked on packed v210: every 32-bit word holds three samples, and all are mixed alike."""

import numpy as np

from .._media import Grain
from .._ring import Bytes
from ..essence import key_lines

_WEIGHT_BITS = 12
_BAND = 32_768  # words at a time, so that the steps stay in the processor's cache


def mix(a: Grain, b: Grain, amount: float, *, out: Grain) -> None:
    """`a` where `amount` is 0, and `b` where it is 1. Keys are mixed too, if `out` has one."""
    if not 0 <= amount <= 1:
        raise ValueError(f"the amount of a mix is from 0 to 1, not {amount}")
    for name, each in (("a", a), ("b", b)):
        if (each.video.width, each.video.slices) != (out.video.width, out.video.slices):
            raise ValueError(f"{name} is {each.video} and out is {out.video}; scale it first, with mxl.pixels.scale")
    weight = round(amount * 2**_WEIGHT_BITS)
    _mix_words(a.lines(), b.lines(), weight, out.lines())
    if out.video.alpha:
        key = key_lines(out.data, out.video)
        first, second = (
            key_lines(each.data, each.video) if each.video.alpha else np.full_like(key, 255) for each in (a, b)
        )
        _mix_words(first, second, weight, key)


def _mix_words(a: Bytes, b: Bytes, weight: int, out: Bytes) -> None:
    first, second, result = (each.reshape(-1).view(np.uint32) for each in (a, b, out))
    if weight in (0, 2**_WEIGHT_BITS):
        np.bitwise_and(second if weight else first, 0x3FFFFFFF, out=result)
        return
    for start in range(0, len(result), _BAND):
        band = slice(start, start + _BAND)
        mixed = np.zeros_like(result[band])
        for shift in (0, 10, 20):
            sample = (first[band] >> shift & 0x3FF) * (2**_WEIGHT_BITS - weight)
            sample += (second[band] >> shift & 0x3FF) * weight
            sample += 2 ** (_WEIGHT_BITS - 1)
            mixed |= sample >> _WEIGHT_BITS << shift
        result[band] = mixed
