"""Changing a picture's size."""

import numpy as np

from .._media import Grain
from ..essence import Planes, fill_opaque, from_planes, key_lines, resize, to_planes


def scale(source: Grain, *, out: Grain, box: tuple[int, int, int, int] | None = None) -> None:
    """Stretch a picture over `out`, or over `box`: its left, top, width and height in a frame of `out`.

    The rest of `out` stays as it is. If `out` has a key, it takes that of the source, or is opaque.
    """
    have, want = source.video, out.video
    if box is None:
        out.lines()[:] = _resized(source, out, want.width, want.height)
        if want.alpha and not have.alpha:
            fill_opaque(out.data, want)
        elif want.alpha and (have.width, have.slices) == (want.width, want.slices):
            key_lines(out.data, want)[:] = key_lines(source.data, have)
        elif want.alpha:
            out.set_key(_key(source, want.width, want.slices))
        return
    left, top, width, height = box
    fields = want.height // want.slices
    if not (0 <= left < left + width <= want.width and 0 <= top < top + height <= want.height):
        raise ValueError(f"the box {box} is not inside {want.width} x {want.height}; give left, top, width and height")
    if left % 2 or width % 2 or top % fields or height % fields:
        raise ValueError(f"the box {box} needs an even left and width, and in interlaced video an even top and height")
    rows = slice(top // fields, (top + height) // fields)
    band, part = to_planes(out.lines()[rows], want.width), to_planes(_resized(source, out, width, height), width)
    merged = Planes(*(each.copy() for each in band))
    for plane, new, share in zip(merged, part, (1, 2, 2), strict=True):
        plane[:, left // share : (left + width) // share] = new
    out.lines()[rows] = from_planes(merged)
    if want.alpha:
        key = out.key()
        key[rows, left : left + width] = _key(source, width, height // fields) if have.alpha else 1023
        out.set_key(key)


def _resized(source: Grain, out: Grain, width: int, height: int) -> np.ndarray:
    """The lines that `out` carries of a frame of that size. A field is scaled to its like as a field."""
    field = out.video.lines_of(out.index)
    if source.video.lines_of(source.index) == field:
        return resize(source.lines(), source.video.width, width, len(range(height)[field]))
    return resize(source.lines(), source.video.width, width, height)[field]


def _key(source: Grain, width: int, lines: int) -> np.ndarray:
    rows, columns = np.arange(lines) * source.video.slices // lines, np.arange(width) * source.video.width // width
    return source.key()[np.ix_(rows, columns)]
