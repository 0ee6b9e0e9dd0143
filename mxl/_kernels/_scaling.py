"""The kernel that scales a picture or a key, by the tables of `_filters`.

Each line of the source is unpacked once, into a ring. For each line of the result, the ring's lines are filtered down
into one, and that is filtered across. The table for that lists samples as they are packed, so nothing is shuffled back.
"""

from typing import Any

from numba import int16, int32, int64

from ._blocks import (
    AHEAD,
    BLOCK,
    BYTES,
    CHROMA,
    KEY_BLOCK,
    LUMA,
    WORDS,
    cb_of,
    cr_of,
    inlined,
    key_of,
    luma_of,
    packed,
    zeros,
)
from ._vectors import (
    Vector,
    at_least,
    at_most,
    cast,
    dot_pairs,
    join,
    load,
    load_within,
    picker,
    prefetch,
    store,
    store_within,
    view,
)

_SAMPLES, _TAPS = Vector(int16, 32), Vector(int16, 8)

# These move samples only within runs of 16 bytes, which is what processors do fastest.
_low, _high = (picker(n // 8 * 8 + half + n % 8 // 2 + n % 2 * 32 for n in range(32)) for half in (0, 4))
_narrowed = picker(n // 8 * 8 + n % 4 * 2 + n % 8 // 4 * 32 for n in range(32))
_even, _odd = (picker(n // 4 * 4 + n % 2 * 2 + n % 4 // 2 * 16 + start for n in range(16)) for start in (0, 1))


@inlined
def _unpack(source: int, size: int, is_key: int, row: int) -> None:
    if is_key:
        for at in range(0, size, 64):
            store(row + at // 2 * 3, key_of(load_within(source + at, KEY_BLOCK, size - at)))
        return
    blocks = size // BYTES
    for n in range(blocks):
        block = load(source + n * BYTES, BLOCK)
        store(row + 96 * n, luma_of(block))
        store(row + 96 * blocks + 48 * n, cb_of(block))
        store(row + 144 * blocks + 48 * n, cr_of(block))


@inlined
def _pair(address: int) -> Any:
    """Two weights, for every two lanes."""
    return view(zeros() + load(address, int32), int16)


@inlined
def _down(rows: int, weights: int, taps: int, size: int, result: int, coming: int, stride: int) -> int:
    """The result has four bits of fraction. It fetches the source's next lines from `coming` on, and says how far."""
    for at in range(0, size, 128):
        a = b = c = d = zeros() + 512
        for tap in range(0, taps, 2):
            prefetch(coming)
            coming += stride
            upper, lower = load(rows + 8 * tap, int64) + at, load(rows + 8 * tap + 8, int64) + at
            pair = _pair(weights + 2 * tap)
            left = join(load(upper, _SAMPLES), load(lower, _SAMPLES))
            right = join(load(upper + 64, _SAMPLES), load(lower + 64, _SAMPLES))
            a, b = a + dot_pairs(_low(left), pair), b + dot_pairs(_high(left), pair)
            c, d = c + dot_pairs(_low(right), pair), d + dot_pairs(_high(right), pair)
        store(result + at, _narrowed(view(join(a >> 10, b >> 10), int16)))
        store(result + at + 64, _narrowed(view(join(c >> 10, d >> 10), int16)))
    return coming


@inlined
def _four(line: int, starts: int, weights: int) -> Any:
    """Eight taps each of four samples, added in pairs."""
    a, b = load(line + load(starts, int32), _TAPS), load(line + load(starts + 16, int32), _TAPS)
    c, d = load(line + load(starts + 32, int32), _TAPS), load(line + load(starts + 48, int32), _TAPS)
    return dot_pairs(join(join(a, b), join(c, d)), load(weights, _SAMPLES))


@inlined
def _added(a: Any, b: Any) -> Any:
    return _even(join(a, b)) + _odd(join(a, b))


@inlined
def _across(line: int, starts: int, weights: int, runs: int) -> Any:
    """Sixteen samples, each from `runs` of eight taps."""
    total = zeros() + (1 << 17)
    for run in range(runs):
        at, these = starts + 64 * run, weights + 256 * run
        total = total + _added(
            _added(_four(line, at, these), _four(line, at + 4, these + 64)),
            _added(_four(line, at + 8, these + 128), _four(line, at + 12, these + 192)),
        )
    return at_most(at_least(total >> 18, 4), 1019)


@inlined
def _merge(target: int, words: Any, masks: int, at: int, size: int) -> None:
    prefetch(target + at + AHEAD)
    old = load_within(target + at, WORDS, size - at)
    store_within(target + at, old ^ (old ^ words) & load(masks + at, WORDS), size - at)


@inlined
def _filtered_line(
    line: int,
    starts: int,
    weights: int,
    choices: int,
    runs: int,
    target: int,
    size: int,
    masks: int,
    coming: int,
    stride: int,
) -> None:
    for n, at in enumerate(range(0, size, 64)):
        words, chosen = zeros(), weights + 768 * runs * load(choices + 4 * n, int32)
        for slot in range(3):
            prefetch(coming)
            prefetch(coming + stride)
            coming += 2 * stride
            words = (
                words
                | _across(line, starts + 64 * runs * (3 * n + slot), chosen + 256 * runs * slot, runs) << 10 * slot
            )
        _merge(target, words, masks, at, size)


@inlined
def _halve(plane: int, count: int, weights: int, result: int, coming: int, stride: int) -> int:
    """The edges are repeated over what lies beside the plane. What follows it is the next one, and is put back."""
    end = plane + 2 * count
    following = load(end, _TAPS)
    store(plane - 16, following * 0 + load(plane, int16))
    store(end, following * 0 + load(end - 2, int16))
    a, b, c, d = _pair(weights), _pair(weights + 4), _pair(weights + 8), _pair(weights + 12)
    for at in range(0, count, 32):
        prefetch(coming)
        prefetch(coming + stride)
        coming += 2 * stride
        here = plane + 2 * at
        total = zeros() + (1 << 17) + dot_pairs(load(here - 6, _SAMPLES), a) + dot_pairs(load(here - 2, _SAMPLES), b)
        total = total + dot_pairs(load(here + 2, _SAMPLES), c) + dot_pairs(load(here + 6, _SAMPLES), d)
        store(result + at, cast(at_least(total >> 18, 0), int16))
    store(end, following)
    return coming


@inlined
def _halved_line(
    line: int,
    source_size: int,
    width: int,
    weights: int,
    y: int,
    target: int,
    size: int,
    masks: int,
    coming: int,
    stride: int,
) -> None:
    """Four tiles, or HD from UHD: every sample has the same weights, and neighbours' taps need no gathering."""
    blocks, cb, cr = source_size // BYTES, y + 2 * width + 64, y + 3 * width + 128
    coming = _halve(line, 2 * width, weights, y, coming, stride)
    coming = _halve(line + 96 * blocks, width, weights + 16, cb, coming, stride)
    _halve(line + 144 * blocks, width, weights + 16, cr, coming, stride)
    for n, at in enumerate(range(0, size, 64)):
        words = packed(load(y + 48 * n, LUMA), load(cb + 24 * n, CHROMA), load(cr + 24 * n, CHROMA), 24)
        _merge(target, words, masks, at, size)


def scale(
    first: int,
    last: int,
    source: int,
    source_step: int,
    source_size: int,
    source_lines: int,
    is_key: int,
    out: int,
    step: int,
    size: int,
    masks: int,
    tops: int,
    down_weights: int,
    taps: int,
    starts: int,
    across_weights: int,
    choices: int,
    runs: int,
    halved: int,
    work: int,
    row_size: int,
    stride: int,
) -> None:
    """Only the bits in `masks` are written. `work` has room for `taps` rows, their addresses, and two more."""
    rows = work + taps * row_size
    line = rows + (8 * taps + 127) // 64 * 64
    unpacked = 0
    for y in range(first, last):
        top, target = load(tops + 4 * y, int32), out + y * step
        for tap in range(taps):
            number = min(top + tap, source_lines - 1)
            row = work + number % taps * row_size
            store(rows + 8 * tap, row)
            if number >= unpacked:
                _unpack(source + number * source_step, source_size, is_key, row)
                unpacked = number + 1
        coming = source + unpacked * source_step
        coming = _down(rows, down_weights + 2 * taps * y, taps, row_size, line, coming, stride)
        if halved:
            _halved_line(
                line, source_size, halved, across_weights, line + row_size + 128, target, size, masks, coming, stride
            )
        else:
            _filtered_line(line, starts, across_weights, choices, runs, target, size, masks, coming, stride)
