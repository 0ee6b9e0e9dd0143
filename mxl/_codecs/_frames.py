"""Grains as FFmpeg's frames."""

import av
import numpy as np

from .. import essence
from .._formats import VideoFormat
from .._media import Grain
from .._ring import Bytes
from ._filters import words_of
from ._tags import VIDEO_RANGE, Colour

_ALPHA_LEVELS = np.rint(np.interp(np.arange(1024), (essence.CLEAR, essence.OPAQUE), (0, 1023))).astype(np.uint16)

Indexed = tuple[av.VideoFrame, int]
"""A frame, and the index of one of its grains."""


class Frames:
    """Copies grains into tagged frames. Fields are woven, and one whose partner is missing stands for both."""

    def __init__(self, format: VideoFormat, with_key: bool) -> None:
        self._format, self._with_key = format, with_key
        self._woven: list[Bytes] = []
        self._half: int | None = None  # the index of a first field that waits for its second

    def add(self, grain: Grain) -> list[Indexed]:
        """The frames that this grain completes. One that was overwritten while it was read is left out."""
        format = self._format
        parts = [grain.lines(), *([essence.key_lines(grain.data, format)] if self._with_key else [])]
        if not format.interlaced:
            frame = self._frame(parts)
            return [(frame, grain.index)] if grain.intact else []
        if self._half == grain.index - 1:
            frames = []
            for woven, field in zip(self._woven, parts, strict=True):
                woven[format.lines_of(grain.index)] = field
        else:
            frames = self.rest()
            self._woven = [np.repeat(each, 2, axis=0) for each in parts]
        self._half = grain.index if grain.intact else None
        return frames + self.rest() if grain.index % 2 else frames

    def rest(self) -> list[Indexed]:
        """The frame that is begun, if there is one."""
        half, self._half = self._half, None
        return [] if half is None else [(self._frame(self._woven), half)]

    def _frame(self, parts: list[Bytes]) -> av.VideoFrame:
        frame = essence.to_frame(parts[0], self._format.width)
        if self._with_key:
            fill, frame = frame, av.VideoFrame(frame.width, frame.height, "yuva422p10le")
            alpha = _ALPHA_LEVELS.take(essence.to_key(parts[1], self._format.width))
            for target, plane in zip(words_of(frame), [*words_of(fill), alpha], strict=True):
                target[:, : plane.shape[1]] = plane
        frame.color_range = VIDEO_RANGE
        Colour.of_format(self._format).tag(frame)
        return frame
