"""Kernels between v210 and planes or RGB. Chroma is sited on the even pixels."""

from typing import Any

from numba import float32, int32, uint8, uint16

from .._formats import MAX_WIDTH
from ._blocks import (
    AHEAD,
    BLOCK,
    BYTES,
    CHROMA,
    LUMA,
    PIXELS,
    cb_of,
    cr_of,
    fetch_ahead,
    inlined,
    luma_of,
    packed,
    zeros,
)
from ._vectors import (
    Vector,
    at_least,
    at_most,
    cast,
    join,
    load,
    load_within,
    picker,
    prefetch,
    scratch,
    store,
    store_within,
)

_LINE = 4 * (MAX_WIDTH + 2 * PIXELS)  # bytes for a line of floats, and what is read past its end
_RUN = 16  # pixels of RGB at a time
_SAMPLES, _PAIRS, _FLOATS = Vector(uint16, _RUN), Vector(uint16, _RUN // 2), Vector(float32, 2 * _RUN)

_alternate = picker(n // 2 + n % 2 * _RUN // 2 for n in range(_RUN))
_interleaved = picker(n // 3 + n % 3 * _RUN for n in range(3 * _RUN))
_red, _green, _blue = (picker(range(start, 3 * _RUN, 3)) for start in range(3))
_even, _odd = (picker(range(start, 2 * _RUN, 2)) for start in range(2))


def to_planes(
    first: int,
    last: int,
    picture: int,
    step: int,
    y: int,
    y_step: int,
    cb: int,
    cb_step: int,
    cr: int,
    cr_step: int,
    width: int,
) -> None:
    chroma_size = (width + 1) // 2 * 2
    for line in range(first, last):
        for n, x in enumerate(range(0, width, PIXELS)):
            source = picture + line * step + n * BYTES
            luma, blue, red = y + line * y_step + 2 * x, cb + line * cb_step + x, cr + line * cr_step + x
            fetch_ahead(source)
            fetch_ahead(luma)
            prefetch(blue + AHEAD)
            prefetch(red + AHEAD)
            block = load(source, BLOCK)
            store_within(luma, luma_of(block), 2 * (width - x))
            store_within(blue, cb_of(block), chroma_size - x)
            store_within(red, cr_of(block), chroma_size - x)


@inlined
def _clear_end(line: int, width: int) -> None:
    """The second half of a line's last block, if that is all padding."""
    if 0 < width % PIXELS <= PIXELS // 2:
        store(line + width // PIXELS * BYTES + BYTES // 2, zeros())


def from_planes(
    first: int,
    last: int,
    picture: int,
    step: int,
    y: int,
    y_step: int,
    cb: int,
    cb_step: int,
    cr: int,
    cr_step: int,
    width: int,
) -> None:
    chroma_size = (width + 1) // 2 * 2
    for line in range(first, last):
        _clear_end(picture + line * step, width)
        for n, x in enumerate(range(0, width, PIXELS // 2)):
            target = picture + line * step + n * BYTES // 2
            luma, blue, red = y + line * y_step + 2 * x, cb + line * cb_step + x, cr + line * cr_step + x
            prefetch(target + AHEAD)
            prefetch(luma + AHEAD)
            prefetch(blue + AHEAD)
            prefetch(red + AHEAD)
            words = packed(
                load_within(luma, LUMA, 2 * (width - x)),
                load_within(blue, CHROMA, chroma_size - x),
                load_within(red, CHROMA, chroma_size - x),
                width - x,
            )
            store(target, words)


@inlined
def _floats(samples: Any) -> Any:
    return cast(cast(samples, int32), float32)


@inlined
def _row(matrix: int, row: int) -> Any:
    """Three factors and a constant, which includes the half for rounding."""
    at = matrix + 16 * row
    return load(at, float32), load(at + 4, float32), load(at + 8, float32), load(at + 12, float32)


@inlined
def _times(row: Any, a: Any, b: Any, c: Any) -> Any:
    return a * row[0] + row[3] + b * row[1] + c * row[2]


@inlined
def _twice_chroma(address: int) -> Any:
    """For each pixel: its own sample twice, or those on either side."""
    own = load(address, _PAIRS)
    return _floats(_alternate(join(own + own, own + load(address + 2, _PAIRS))))


def _to_rgb(lane: Any) -> Any:
    size, most = lane.bitwidth // 8 * 3, 2**lane.bitwidth - 1
    level = inlined(lambda value: cast(at_most(at_least(cast(value, int32), 0), most), lane))

    def to_rgb(
        first: int, last: int, picture: int, step: int, rgb: int, rgb_step: int, width: int, matrix: int
    ) -> None:
        y, cb, cr, end = scratch(_LINE), scratch(_LINE), scratch(_LINE), (width + 1) // 2 * 2
        red, green, blue = _row(matrix, 0), _row(matrix, 1), _row(matrix, 2)
        for line in range(first, last):
            source = picture + line * step
            for n, x in enumerate(range(0, width, PIXELS)):
                block = load(source + n * BYTES, BLOCK)
                store(y + 2 * x, luma_of(block))
                store(cb + x, cb_of(block))
                store(cr + x, cr_of(block))
            store(cb + end, load(cb + end - 2, uint16))
            store(cr + end, load(cr + end - 2, uint16))
            for x in range(0, width, _RUN):
                target = rgb + line * rgb_step + x * size
                prefetch(source + step + 3 * x)
                fetch_ahead(target)
                a, b, c = _floats(load(y + 2 * x, _SAMPLES)), _twice_chroma(cb + x), _twice_chroma(cr + x)
                r, g, b = level(_times(red, a, b, c)), level(_times(green, a, b, c)), level(_times(blue, a, b, c))
                store_within(target, _interleaved(join(join(r, g), join(b, b))), (width - x) * size)

    return to_rgb


@inlined
def _halve(floats: int, samples: int, width: int) -> None:
    """Filters a line of chroma by 1 2 1, which the matrix has divided by 4 already. Its ends are repeated."""
    store(floats - 4, load(floats, float32))
    store(floats + 4 * width, load(floats + 4 * width - 4, float32))
    for x in range(0, width, 2 * _RUN):
        here = load(floats + 4 * x, _FLOATS)
        total = _even(here) * 2 + _odd(here) + _even(load(floats + 4 * x - 4, _FLOATS))
        store(samples + x, cast(cast(total, int32), uint16))


def _from_rgb(lane: Any) -> Any:
    size, run = lane.bitwidth // 8 * 3, Vector(lane, 3 * _RUN)

    def from_rgb(
        first: int, last: int, picture: int, step: int, rgb: int, rgb_step: int, width: int, matrix: int
    ) -> None:
        y, cb, cr = scratch(_LINE), scratch(_LINE), scratch(_LINE)
        full_cb, full_cr = scratch(_LINE) + 64, scratch(_LINE) + 64
        luma, blue, red = _row(matrix, 0), _row(matrix, 1), _row(matrix, 2)
        for line in range(first, last):
            target = picture + line * step
            for x in range(0, width, _RUN):
                source = rgb + line * rgb_step + x * size
                prefetch(target + 3 * x)
                fetch_ahead(source)
                pixels = load_within(source, run, (width - x) * size)
                r, g, b = _floats(_red(pixels)), _floats(_green(pixels)), _floats(_blue(pixels))
                store(y + 2 * x, cast(cast(_times(luma, r, g, b), int32), uint16))
                store(full_cb + 4 * x, _times(blue, r, g, b))
                store(full_cr + 4 * x, _times(red, r, g, b))
            _halve(full_cb, cb, width)
            _halve(full_cr, cr, width)
            _clear_end(target, width)
            for n, x in enumerate(range(0, width, PIXELS // 2)):
                words = packed(load(y + 2 * x, LUMA), load(cb + x, CHROMA), load(cr + x, CHROMA), width - x)
                store(target + n * BYTES // 2, words)

    return from_rgb


to_rgb8, to_rgb16, from_rgb8, from_rgb16 = _to_rgb(uint8), _to_rgb(uint16), _from_rgb(uint8), _from_rgb(uint16)
