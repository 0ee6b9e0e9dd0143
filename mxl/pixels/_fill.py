"""Flat colour."""

from functools import lru_cache

import numpy as np

from .. import _kernels
from .._media import Grain
from .._ring import Bytes
from ..essence import from_key
from ._grains import Box, check, checked_box, key_of, opaque_line, rows_of
from ._spans import copy_span


def fill(colour: tuple[int, int, int], *, out: Grain, box: Box | None = None) -> None:
    """Paint `out`, or a `box` of it, in an 8-bit RGB colour. If `out` has a key, it becomes opaque there."""
    video = check(out)
    left, top, width, height = checked_box(box, video)
    rows, _ = rows_of(out, top, height)
    line = _line(tuple(colour), video.colorspace, video.slice_sizes[0])
    copy_span(line, out.lines()[rows], 2 * left, 2 * (left + width + width % 2))
    if video.alpha:
        copy_span(opaque_line(video.width), key_of(out)[rows], left, left + width)


@lru_cache(256)
def _line(colour: tuple[int, ...], colorspace: str, size: int) -> Bytes:
    if len(colour) != 3 or not all(isinstance(each, int | np.integer) and 0 <= each <= 255 for each in colour):
        raise ValueError(f"the colour {colour} is not red, green and blue, each a whole number from 0 to 255")
    y, cb, cr = np.rint(_kernels.from_rgb_matrix(colorspace, 255) @ (*colour, 1))
    return from_key(np.tile(np.array([[cb, y, cr, y]], np.uint16), size * 3 // 16))  # packed alike, three to a word
