"""v210 as the kernels see it: a line is whole blocks of 48 pixels, and a block is 32 words of three samples.

The samples run Cb Y Cr Y. A key has the same words, with one sample for each pixel, and its lines are not padded.
"""

from collections.abc import Iterable
from typing import Any

from numba import int16, int32, njit, uint8, uint16

from ._vectors import Vector, at_least, at_most, cast, constant, join, picker, view

PIXELS, BYTES = 48, 128
AHEAD = 2048  # bytes; the processor's own prefetching stops at the end of each page
BLOCK, KEY_BLOCK = Vector(uint8, BYTES), Vector(uint8, BYTES // 2)
LUMA, CHROMA = Vector(uint16, PIXELS), Vector(uint16, PIXELS // 2)
WORDS = Vector(int32, 16)

inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def reader_of(samples: Iterable[int]) -> Any:
    """A function that gives these samples of a block's bytes. Each lies within two bytes."""
    places = [divmod(each, 3) for each in samples]
    pick = picker(4 * word + slot + byte for word, slot in places for byte in (0, 1))
    shifts = constant(uint16, (2 * slot for _, slot in places))
    return inlined(lambda block: view(pick(block), uint16) >> shifts() & 1023)


luma_of, cb_of, cr_of = reader_of(range(1, 96, 2)), reader_of(range(0, 96, 4)), reader_of(range(2, 96, 4))
key_of = reader_of(range(PIXELS))

_PLANAR = [n // 2 if n % 2 else 48 + n // 4 + 12 * (n % 4) for n in range(96)]  # each sample's place in Y, Cb, Cr
_first, _second, _third = (picker(_PLANAR[slot::3]) for slot in range(3))
_luma_pixels = constant(int16, range(PIXELS))
_chroma_pixels = constant(int16, [*range(0, PIXELS, 2)] * 2)


@inlined
def _legal(samples: Any, pixels: Any, width: int) -> Any:
    return at_most(at_least(samples, 4), 1019) & view((pixels - min(width, PIXELS)) >> 15, uint16)


@inlined
def packed(y: Any, cb: Any, cr: Any, width: int) -> Any:
    """A block, with the values that SDI reserves clipped, and zeros from pixel `width` on."""
    planar = join(_legal(y, _luma_pixels(), width), _legal(join(cb, cr), _chroma_pixels(), width))
    return cast(_first(planar), int32) | cast(_second(planar), int32) << 10 | cast(_third(planar), int32) << 20
