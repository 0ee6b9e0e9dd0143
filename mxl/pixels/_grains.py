"""What the operations ask of their grains, and the parts of a grain that they share."""

import operator
from functools import lru_cache

import numpy as np

from .._formats import VideoFormat
from .._media import Grain
from .._ring import Bytes
from ..essence import OPAQUE, from_key, key_lines

Box = tuple[int, int, int, int]
"""Left, top, width and height, in the pixels of a whole frame."""


def check(out: Grain, **inputs: Grain) -> VideoFormat:
    """The format of `out`, if it can be written and the inputs are of its size."""
    video = out.video
    if not out.data.flags.writeable:
        raise ValueError("out is an input, and cannot be changed; draw in an output instead")
    for name, each in inputs.items():
        if (each.video.width, each.video.slices) != (video.width, video.slices):
            raise ValueError(f"{name} is {each.video} and out is {video}; scale it first, with mxl.pixels.scale")
    return video


def check_share(what: str, share: float) -> None:
    if not 0 <= share <= 1:
        raise ValueError(f"{what} is from 0 to 1, not {share}")


def checked_box(box: Box | None, video: VideoFormat) -> Box:
    if box is None:
        return 0, 0, video.width, video.height
    try:
        left, top, width, height = map(operator.index, box)
    except (TypeError, ValueError):
        raise ValueError(f"the box {box} is not four whole numbers; give left, top, width and height") from None
    if not (0 <= left < left + width <= video.width and 0 <= top < top + height <= video.height):
        raise ValueError(
            f"the box {box} is not inside {video.width} x {video.height}; give left, top, width and height"
        )
    if left % 2 or width % 2:
        raise ValueError(f"the box {box} needs an even left and width, since two pixels share their chroma")
    return left, top, width, height


def rows_of(grain: Grain, top: int, height: int) -> tuple[slice, slice]:
    """Of that band of a frame: the grain's lines that are in it, and which of the band's they are."""
    field = grain.video.lines_of(grain.index)
    start, step = field.start or 0, field.step or 1
    skip = (start - top) % step
    first = (top + skip) // step
    return slice(first, first + len(range(skip, height, step))), slice(skip, None, step)


def key_of(grain: Grain) -> Bytes:
    """The lines of its key. A grain without one is opaque."""
    return key_lines(grain.data, grain.video) if grain.video.alpha else opaque_line(grain.video.width)


@lru_cache(64)
def opaque_line(width: int) -> Bytes:
    return from_key(np.full((1, width), OPAQUE, np.uint16))
