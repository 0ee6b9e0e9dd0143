"""Changing a picture's size."""

import numpy as np

from .. import _kernels
from .._media import Grain
from .._ring import Bytes
from ._grains import Box, check, checked_box, key_of, opaque_line, rows_of
from ._spans import copy_span


def scale(source: Grain, *, out: Grain, box: Box | None = None) -> None:
    """Stretch a picture over `out`, or over `box`: its left, top, width and height in a frame of `out`.

    The rest of `out` stays as it is. If `out` has a key, it takes that of the source, or is opaque.
    A field is scaled by itself, and its lines keep their place in the frame.
    """
    have, want = source.video, check(out)
    left, top, width, height = checked_box(box, want)
    rows, band = rows_of(out, top, height)
    if rows.start == rows.stop:
        return
    axis = _lines(source, range(height)[band], height)
    unchanged = (have.width, left, width) == (want.width, 0, want.width) and axis[1:4] == (axis.have, 0, 1)

    def place(lines: Bytes, target: Bytes, is_key: bool) -> None:
        if unchanged:
            target[:] = lines
        else:
            lines = lines.copy() if np.may_share_memory(lines, target) else lines
            _kernels.scale(lines, have.width, axis, target, left, width, is_key=is_key)

    place(source.lines(), out.lines()[rows], False)
    if want.alpha and have.alpha:
        place(key_of(source), key_of(out)[rows], True)
    elif want.alpha:
        copy_span(opaque_line(want.width), key_of(out)[rows], left, left + width)


def _lines(source: Grain, wanted: range, height: int) -> _kernels.Axis:
    """Where the `wanted` lines of a frame of that height lie among the source's."""
    have = source.video
    held, ratio = range(have.height)[have.lines_of(source.index)], have.height / height
    origin = ((wanted.start + 0.5) * ratio - 0.5 - held.start) / held.step
    pitch = ratio * wanted.step / held.step
    # A field that is made from a frame is that frame's lines, as a camera would give them, and so keeps its detail.
    return _kernels.Axis(len(held), len(wanted), origin, pitch, pitch if have.interlaced else ratio)
