"""Transitions between two pictures. `out` may be one of them. Keys go with their pictures, if `out` has one."""

from collections.abc import Iterator

from .. import _kernels
from .._media import Grain
from .._ring import Bytes
from ._grains import check, check_share, key_of
from ._spans import copy_span


def mix(a: Grain, b: Grain, amount: float, *, out: Grain) -> None:
    """A dissolve: `a` where `amount` is 0, and `b` where it is 1."""
    check_share("the amount of a mix", amount)
    for first, second, result, _ in _parts(a, b, out):
        if amount not in (0, 1):
            _kernels.mix(first, second, amount, result)
        elif out is not (b if amount else a):
            result[:] = second if amount else first


def wipe(a: Grain, b: Grain, amount: float, *, out: Grain) -> None:
    """`b` comes in over `a` from the left, behind a hard edge, and covers `amount` of the width."""
    check_share("the amount of a wipe", amount)
    width = out.video.width
    edge = 2 * round(amount * ((width + 1) // 2))
    for first, second, result, samples in _parts(a, b, out):
        end = result.shape[1] // 4 * 3
        copy_span(second, result, 0, min(edge * samples, end))
        copy_span(first, result, min(edge * samples, end), end)


def _parts(a: Grain, b: Grain, out: Grain) -> Iterator[tuple[Bytes, Bytes, Bytes, int]]:
    """The pictures and then the keys, with the samples that each has for a pixel."""
    video = check(out, a=a, b=b)
    yield a.lines(), b.lines(), out.lines(), 2
    if video.alpha:
        yield key_of(a), key_of(b), key_of(out), 1
