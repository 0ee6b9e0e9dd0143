"""v210 as the kernels see it: a line is whole blocks of 48 pixels, and a block is 32 words of three samples.

The samples run Cb Y Cr Y. A key has the same words, with one sample for each pixel, and its lines are not padded.
"""

from collections.abc import Iterable
from typing import Any

from numba import int16, int32, njit, uint8, uint16

from ._vectors import Vector, at_least, at_most, constant, join, picker, prefetch, view

PIXELS, BYTES = 48, 128
AHEAD = 2048  # bytes; the processor's own prefetching stops at the end of each page
BLOCK, KEY_BLOCK = Vector(uint8, BYTES), Vector(uint8, BYTES // 2)
LUMA, CHROMA = Vector(uint16, 32), Vector(uint16, 16)  # for half a block, and a little over
WORDS = Vector(int32, 16)

inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@inlined
def fetch_ahead(address: int) -> None:
    """For a loop that moves on by up to a block's bytes at each turn."""
    prefetch(address + AHEAD)
    prefetch(address + AHEAD + 64)


def reader_of(samples: Iterable[int]) -> Any:
    """A function that gives these samples of a block's bytes. Each lies within two bytes."""
    places = [divmod(each, 3) for each in samples]
    pick = picker(4 * word + slot + byte for word, slot in places for byte in (0, 1))
    shifts = constant(uint16, (2 * slot for _, slot in places))
    return inlined(lambda block: view(pick(block), uint16) >> shifts() & 1023)


luma_of, cb_of, cr_of = reader_of(range(1, 96, 2)), reader_of(range(0, 96, 4)), reader_of(range(2, 96, 4))
key_of = reader_of(range(PIXELS))

# The place of each sample of half a block, among 32 lanes of Y, 16 of Cb and 16 of Cr.
_PLANAR = [n // 2 if n % 2 else 32 + n // 4 + 8 * (n % 4) for n in range(48)]
_outer = picker(_PLANAR[3 * word + slot] for word in range(16) for slot in (0, 2))
_middle = picker(_PLANAR[3 * word + 1] for word in range(16) for _ in range(2))
_outer_shifts = constant(uint16, [0, 4] * 16)
_pixels = constant(int16, [*range(32), *range(0, 32, 2), *range(0, 32, 2)])
zeros = constant(int32, [0] * 16)


@inlined
def packed(y: Any, cb: Any, cr: Any, width: int) -> Any:
    """Half a block, with the values that SDI reserves clipped, and zeros from pixel `width` on."""
    planar = at_most(at_least(join(y, join(cb, cr)), 4), 1019) & view((_pixels() - width) >> 15, uint16)
    return view(_outer(planar) << _outer_shifts(), int32) | view(_middle(planar), int32) >> 16 << 10
