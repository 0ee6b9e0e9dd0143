"""The kernel that scales a picture or a key, by the tables of `_filters`.

Each line of the source is unpacked once, into a ring. For each line of the result, the ring's lines are filtered down
into one, and that is filtered across. The table for that lists samples as they are packed, so nothing is shuffled back.
"""

from typing import Any

from numba import int16, int32, int64

from ._blocks import BLOCK, BYTES, KEY_BLOCK, WORDS, cb_of, cr_of, inlined, key_of, luma_of
from ._vectors import (
    Vector,
    at_least,
    at_most,
    constant,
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
_zeros = constant(int32, [0] * 16)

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
def _down(rows: int, weights: int, taps: int, size: int, result: int, coming: int, stride: int) -> None:
    """The result has four bits of fraction. Meanwhile the source's next lines are fetched, from `coming` on."""
    for at in range(0, size, 128):
        a = b = c = d = _zeros() + 512
        for tap in range(0, taps, 2):
            prefetch(coming)
            coming += stride
            upper, lower = load(rows + 8 * tap, int64) + at, load(rows + 8 * tap + 8, int64) + at
            pair = view(_zeros() + load(weights + 2 * tap, int32), int16)
            left = join(load(upper, _SAMPLES), load(lower, _SAMPLES))
            right = join(load(upper + 64, _SAMPLES), load(lower + 64, _SAMPLES))
            a, b = a + dot_pairs(_low(left), pair), b + dot_pairs(_high(left), pair)
            c, d = c + dot_pairs(_low(right), pair), d + dot_pairs(_high(right), pair)
        store(result + at, _narrowed(view(join(a >> 10, b >> 10), int16)))
        store(result + at + 64, _narrowed(view(join(c >> 10, d >> 10), int16)))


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
    total = _zeros() + (1 << 17)
    for run in range(runs):
        at, these = line + 16 * run, weights + 256 * run
        total = total + _added(
            _added(_four(at, starts, these), _four(at, starts + 4, these + 64)),
            _added(_four(at, starts + 8, these + 128), _four(at, starts + 12, these + 192)),
        )
    return at_most(at_least(total >> 18, 4), 1019)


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
    runs: int,
    work: int,
    row_size: int,
    stride: int,
) -> None:
    """Only the bits in `masks` are written. `work` has room for `taps` rows, their addresses, and the filtered line."""
    rows = work + taps * row_size
    line = rows + (8 * taps + 63) // 64 * 64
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
        _down(rows, down_weights + 2 * taps * y, taps, row_size, line, coming, stride)
        for at in range(0, size, 64):
            prefetch(target + step + at)
            words = _zeros()
            for slot in range(3):
                group = at // 64 * 3 + slot
                samples = _across(line, starts + 64 * group, across_weights + 256 * runs * group, runs)
                words = words | samples << 10 * slot
            old = load_within(target + at, WORDS, size - at)
            store_within(target + at, old ^ (old ^ words) & load(masks + at, WORDS), size - at)
