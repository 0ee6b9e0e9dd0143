"""Kernels that mix two pictures. They work on packed words, since every sample is treated alike."""

from typing import Any

from numba import int32

from ..essence import CLEAR, OPAQUE
from ._blocks import AHEAD, BLOCK, BYTES, KEY_BLOCK, WORDS, fetch_ahead, inlined, reader_of
from ._vectors import at_least, at_most, cast, load, load_within, prefetch, store, store_within, view

# The key of each word's first, second and third sample. Chroma takes that of the pixel that it is sited on.
_first_key, _second_key, _third_key = (
    reader_of(n // 2 if n % 2 else n // 4 * 2 for n in range(slot, 96, 3)) for slot in range(3)
)


@inlined
def _between(a: Any, b: Any, shift: int, weight: Any) -> Any:
    """One sample of each word. The weight of `b` is out of 2 ** 20."""
    start = a >> shift & 1023
    return (start + (((b >> shift & 1023) - start) * weight + (1 << 19) >> 20)) << shift


@inlined
def _mixed(a: Any, b: Any, first: Any, second: Any, third: Any) -> Any:
    return _between(a, b, 0, first) | _between(a, b, 10, second) | _between(a, b, 20, third)


@inlined
def _weight(key: Any, opacity: int) -> Any:
    """`opacity` is the weight of one level of the key, out of 2 ** 30."""
    return (at_most(at_least(key, CLEAR), OPAQUE) - CLEAR) * opacity >> 10


def mix(
    first: int, last: int, a: int, a_step: int, b: int, b_step: int, out: int, step: int, size: int, weight: int
) -> None:
    for line in range(first, last):
        for at in range(0, size, 64):
            here, there, target, room = (
                a + line * a_step + at,
                b + line * b_step + at,
                out + line * step + at,
                size - at,
            )
            prefetch(here + AHEAD)
            prefetch(there + AHEAD)
            prefetch(target + AHEAD)
            words = _mixed(load_within(here, WORDS, room), load_within(there, WORDS, room), weight, weight, weight)
            store_within(target, words, room)


def blend(
    first: int,
    last: int,
    a: int,
    a_step: int,
    b: int,
    b_step: int,
    keys: int,
    key_step: int,
    out: int,
    step: int,
    size: int,
    opacity: int,
) -> None:
    """`keys` has a key for each sample, in the same place as the sample."""
    for line in range(first, last):
        for at in range(0, size, 64):
            here, there, target, room = (
                a + line * a_step + at,
                b + line * b_step + at,
                out + line * step + at,
                size - at,
            )
            prefetch(here + a_step)
            prefetch(there + b_step)
            prefetch(target + step)
            key = load_within(keys + line * key_step + at, WORDS, room)
            words = _mixed(
                load_within(here, WORDS, room),
                load_within(there, WORDS, room),
                _weight(key & 1023, opacity),
                _weight(key >> 10 & 1023, opacity),
                _weight(key >> 20 & 1023, opacity),
            )
            store_within(target, words, room)


def key(
    first: int,
    last: int,
    a: int,
    a_step: int,
    b: int,
    b_step: int,
    keys: int,
    key_step: int,
    out: int,
    step: int,
    size: int,
    key_size: int,
    opacity: int,
) -> None:
    """`keys` is the key of a v210a grain."""
    for line in range(first, last):
        for at in range(0, size, BYTES):
            here, there, target = a + line * a_step + at, b + line * b_step + at, out + line * step + at
            place = keys + line * key_step + at // 2
            prefetch(place + AHEAD)
            fetch_ahead(here)
            fetch_ahead(there)
            fetch_ahead(target)
            key = load_within(place, KEY_BLOCK, key_size - at // 2)
            words = _mixed(
                view(load(here, BLOCK), int32),
                view(load(there, BLOCK), int32),
                _weight(cast(_first_key(key), int32), opacity),
                _weight(cast(_second_key(key), int32), opacity),
                _weight(cast(_third_key(key), int32), opacity),
            )
            store(target, words)
