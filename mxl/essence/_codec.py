"""v210 to and from FFmpeg's frames. Its codec is many times faster than shifts in numpy."""

import threading
from fractions import Fraction
from functools import lru_cache
from typing import Literal, cast

import av
import numpy as np
import numpy.typing as npt
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

PLANAR, VIDEO_RANGE = "yuv422p10le", ColorRange.MPEG
_EXACT = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT  # else 3 levels dark
_FEWEST_LINES = 4  # given fewer, the decoder silently decodes nothing
_MATRICES = {"BT601": Colorspace.ITU601, "BT2020": Colorspace.BT2020, "BT2100": Colorspace.BT2020}


def matrix(colorspace: str) -> Colorspace:
    return _MATRICES.get(colorspace, Colorspace.ITU709)


@lru_cache(16)
def _context(mode: Literal["r", "w"], width: int, height: int, thread: int) -> VideoCodecContext:
    context = av.CodecContext.create("v210", mode)
    context.width, context.height, context.pix_fmt = width, height, PLANAR
    context.thread_count = 1
    if mode == "w":
        context.time_base = Fraction(1, 50)
    return context


@lru_cache(16)
def _scaler(purpose: str, thread: int) -> VideoReformatter:
    """Setting one up costs more than using it."""
    return VideoReformatter()


def _bytes(buffer: object) -> npt.NDArray[np.uint8]:
    return np.frombuffer(cast(bytes, buffer), np.uint8)


def new_frame(width: int, height: int) -> av.VideoFrame:
    return av.VideoFrame(width, height, PLANAR)


def planes_of(frame: av.VideoFrame) -> list[npt.NDArray[np.uint16]]:
    return [_bytes(each).view(np.uint16).reshape(each.height, -1)[:, : each.width] for each in frame.planes]


def decode(picture: npt.NDArray[np.uint8], width: int) -> av.VideoFrame:
    if len(picture) < _FEWEST_LINES:
        frame = new_frame(width + width % 2, len(picture))
        for target, plane in zip(
            planes_of(frame), planes_of(decode(np.tile(picture, (_FEWEST_LINES, 1)), width)), strict=True
        ):
            target[:] = plane[: len(picture)]
        return frame
    packet = av.Packet(picture.size)  # a copy: the decoder reads a little past the end, and a ring has no padding
    _bytes(packet).reshape(picture.shape)[:] = picture
    return _context("r", width + width % 2, len(picture), threading.get_ident()).decode(packet)[0]


def encode(frame: av.VideoFrame) -> npt.NDArray[np.uint8]:
    frame.pts = None
    packet = _context("w", frame.width, frame.height, threading.get_ident()).encode(frame)[0]
    return _bytes(packet).reshape(frame.height, -1)


def scale(frame: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
    return _scaler("size", threading.get_ident()).reformat(frame, width, height, threads=1)


def to_rgb(frame: av.VideoFrame, colorspace: str) -> npt.NDArray[np.uint8]:
    rgb = _scaler("to RGB", threading.get_ident()).reformat(
        frame,
        format="rgb24",
        src_colorspace=matrix(colorspace),
        src_color_range=ColorRange.MPEG,
        interpolation=_EXACT,
        threads=1,
    )
    return cast(npt.NDArray[np.uint8], rgb.to_ndarray())


def from_rgb(rgb: npt.NDArray[np.uint8], colorspace: str) -> av.VideoFrame:
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), format="rgb24")
    return _scaler("from RGB", threading.get_ident()).reformat(
        frame,
        format=PLANAR,
        dst_colorspace=matrix(colorspace),
        dst_color_range=ColorRange.MPEG,
        interpolation=_EXACT,
        threads=1,
    )
