"""The tables that the scaling kernel works by: a Catmull-Rom filter, widened by as much as the picture shrinks."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

_ONE = 1 << 14
Table = npt.NDArray[Any]


class Axis(NamedTuple):
    """`made` samples come of `have`. Sample `n` lies at `origin + n * pitch` among those.

    The filter is `width` times as wide as one that only interpolates.
    """

    have: int
    made: int
    origin: float
    pitch: float
    width: float


@dataclass(frozen=True)
class Down:
    """For each line: the first of the source that it is made of, and an even number of weights."""

    tops: Table
    weights: Table


@dataclass(frozen=True)
class Across:
    """For `size` bytes of a line from `offset` on: the bits to write, and where each run of taps starts in a row.

    A row is an unpacked line of the source, of `row_size` bytes. Each sample has `runs` of eight weights, and
    `choices` says which set of them each 16 words take. If the picture is `halved`, that is its new width, and the
    weights are just eight for luma and eight for chroma.
    """

    offset: int
    size: int
    masks: Table
    starts: Table
    weights: Table
    choices: Table
    runs: int
    halved: int
    row_size: int


def _taps(axis: Axis) -> tuple[Table, Table]:
    """Each sample's first tap, and its weights. Those that fall outside the picture go to its edge."""
    centres, reach = axis.origin + np.arange(axis.made) * axis.pitch, 2 * max(axis.width, 1)
    places = np.floor(centres - reach).astype(int)[:, None] + 1 + np.arange(int(np.ceil(2 * reach - 1e-9)))
    x = np.minimum(np.abs(places - centres[:, None]) * 2 / reach, 2)
    exact = np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)
    taps = min(places.shape[1], axis.have)
    firsts = np.clip(places[:, 0], 0, axis.have - taps)
    columns = np.clip(places, 0, axis.have - 1) - firsts[:, None] + taps * np.arange(axis.made)[:, None]
    folded = np.bincount(columns.ravel(), exact.ravel(), axis.made * taps).reshape(-1, taps)
    # Rounding the running sum makes the weights add up to exactly one, so that a flat picture stays as it is.
    sums = np.rint(np.cumsum(folded, axis=1) / folded.sum(axis=1, keepdims=True) * _ONE)
    return firsts, np.diff(sums, axis=1, prepend=0).astype(np.int16)


@lru_cache(512)
def down(axis: Axis) -> Down:
    tops, weights = _taps(axis)
    return Down(tops.astype(np.int32), np.pad(weights, ((0, 0), (0, weights.shape[1] % 2))))


@lru_cache(512)
def across(have: int, left: int, width: int, is_key: bool) -> Across:
    """For `have` pixels that become `width` pixels, from `left` on."""
    ratio, blocks = have / width, -(-have // 48)
    luma = Axis(have, width, (ratio - 1) / 2, ratio, ratio)
    chroma = Axis((have + 1) // 2, (width + 1) // 2, luma.origin / 2, ratio, ratio)  # sited on the even pixels
    # Each plane's place in a row, its first sample in the packed line, and the step to its next.
    planes = [(luma, 0, left, 1)]
    if not is_key:
        planes = [
            (luma, 0, 2 * left + 1, 2),
            (chroma, 48 * blocks, 2 * left, 4),
            (chroma, 72 * blocks, 2 * left + 2, 4),
        ]
    first_word = min(first for _, _, first, _ in planes) // 3
    words = max(first + (axis.made - 1) * step for axis, _, first, step in planes) // 3 + 1 - first_word
    filters, samples = [_taps(axis) for axis, *_ in planes], -(-words // 16) * 48
    runs = -(-filters[0][1].shape[1] // 8)
    masks, starts = np.zeros(samples, np.int32), np.zeros(samples, np.int32)
    weights = np.zeros((samples, 8 * runs), np.int16)
    for (axis, place, first, step), (firsts, taps) in zip(planes, filters, strict=True):
        chosen = first - 3 * first_word + step * np.arange(axis.made)
        masks[chosen], starts[chosen], weights[chosen, : taps.shape[1]] = 1023, 2 * (place + firsts), taps
    # The kernel makes the first samples of 16 words, then their second and third. It takes the 16 as 4 by 4, turned.
    weights = weights.reshape(-1, 4, 4, 3, runs, 8).transpose(0, 3, 4, 2, 1, 5).copy()
    # At a simple ratio the weights repeat, and kept once they stay in the fastest cache.
    distinct: dict[bytes, int] = {}
    choices = np.array([distinct.setdefault(each.tobytes(), len(distinct)) for each in weights], np.int32)
    weights = np.frombuffer(b"".join(distinct), np.int16)
    if halved := have == 2 * width and not (is_key or left % 6 or width % 2):
        weights = np.concatenate([_taps(Axis(8, 1, 3 + each.origin, 2, 2))[1] for each in (luma, chroma)])
    return Across(
        4 * first_word,
        4 * words,
        (masks.reshape(-1, 3) << (0, 10, 20)).sum(axis=1).astype(np.int32),
        (starts.reshape(-1, 16, 3, 1) + 16 * np.arange(runs, dtype=np.int32)).transpose(0, 2, 3, 1).copy(),
        weights,
        choices,
        runs,
        width if halved else 0,
        -(-blocks * (96 if is_key else 192) // 128) * 128,
    )
