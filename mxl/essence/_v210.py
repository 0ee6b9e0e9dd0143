"""v210 pictures as arrays. A picture is an array of bytes with a row for each line."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import numpy.typing as npt

from .._formats import VideoFormat

if TYPE_CHECKING:
    import av

Bytes = npt.NDArray[np.uint8]
Words = npt.NDArray[np.uint16]

_BLACK = 512 | 64 << 10 | 512 << 20 | (64 | 512 << 10 | 64 << 20) << 32  # two words: Cb Y Cr, Y Cb Y
CLEAR, OPAQUE = 64, 940  # a key has the range of luma
_THRICE = 1 | 1 << 10 | 1 << 20


class Planes(NamedTuple):
    """10-bit video-range samples. The chroma planes are half as wide."""

    y: Words
    cb: Words
    cr: Words


def lines(data: Bytes, format: VideoFormat) -> Bytes:
    """A view of the picture in a grain's payload."""
    return data[: format.slices * format.slice_sizes[0]].reshape(format.slices, -1)


def key_lines(data: Bytes, format: VideoFormat) -> Bytes:
    """A view of the key in a v210a grain's payload."""
    if not format.alpha:
        raise ValueError(f"{format} has no key")
    return data[format.slices * format.slice_sizes[0] :].reshape(format.slices, -1)


def fill_black(data: Bytes, format: VideoFormat) -> None:
    """Make a grain's payload black, and its key opaque."""
    lines(data, format).view(np.uint64).fill(_BLACK)
    if format.alpha:
        fill_opaque(data, format)


def fill_opaque(data: Bytes, format: VideoFormat) -> None:
    """Make the key in a v210a grain's payload opaque."""
    key_lines(data, format).view(np.uint32).fill(OPAQUE * _THRICE)


def fill_clear(data: Bytes, format: VideoFormat) -> None:
    """Make the key in a v210a grain's payload transparent."""
    key_lines(data, format).view(np.uint32).fill(CLEAR * _THRICE)


def to_frame(picture: Bytes, width: int, colorspace: str = "BT709") -> "av.VideoFrame":
    """A copy of the picture as a PyAV frame of `yuv422p10le`, tagged with its matrix and range."""
    from . import _codec  # FFmpeg is loaded only by the processes that need it

    frame = _codec.decode(picture, width)
    frame.colorspace, frame.color_range = _codec.matrix(colorspace), _codec.VIDEO_RANGE
    return frame


def from_frame(frame: "av.VideoFrame") -> Bytes:
    """A PyAV frame of `yuv422p10le` as a picture."""
    from . import _codec

    if frame.format.name != _codec.PLANAR:
        raise ValueError(f"the frame is {frame.format.name}; reformat it to {_codec.PLANAR} first")
    return _codec.encode(frame)


def resize(picture: Bytes, width: int, new_width: int, new_lines: int) -> Bytes:
    """The picture at another size, or itself if it has that size."""
    if (width, len(picture)) == (new_width, new_lines):
        return picture
    from . import _codec

    return _codec.encode(_codec.scale(_codec.decode(picture, width), new_width + new_width % 2, new_lines))


def to_planes(picture: Bytes, width: int) -> Planes:
    """10-bit Y, Cb and Cr, from lines of v210."""
    from . import _codec

    y, cb, cr = _codec.planes_of(_codec.decode(picture, width))
    return Planes(y[:, :width], cb, cr)


def from_planes(planes: Planes) -> Bytes:
    """Values outside 4 to 1019 are reserved in SDI, and are clipped."""
    from . import _codec

    height, width = planes[0].shape
    frame = _codec.new_frame(width + width % 2, height)
    for target, plane in zip(_codec.planes_of(frame), planes, strict=True):
        target[:, : plane.shape[1]] = plane
    return _codec.encode(frame)


def to_rgb(picture: Bytes, width: int, colorspace: str = "BT709") -> Bytes:
    """8-bit RGB shaped (lines, width, 3), from lines of v210."""
    from . import _codec

    rgb = _codec.to_rgb(_codec.decode(picture, width), colorspace)
    return rgb[:, :width]


def from_rgb(rgb: Bytes, colorspace: str = "BT709") -> Bytes:
    """Lines of v210, from 8-bit RGB shaped (lines, width, 3)."""
    from . import _codec

    if rgb.dtype != np.uint8 or rgb.ndim != 3 or rgb.shape[2] != 3:
        raise ValueError(f"RGB must be uint8 and shaped (lines, width, 3), not {rgb.dtype} {rgb.shape}")
    if rgb.shape[1] % 2:
        rgb = np.pad(rgb, ((0, 0), (0, 1), (0, 0)), mode="edge")
    return _codec.encode(_codec.from_rgb(rgb, colorspace))


def to_key(key: Bytes, width: int) -> Words:
    """10-bit levels shaped (lines, width), from the packed lines of a key."""
    words = key.view(np.uint32)
    samples = np.stack([words >> shift & 0x3FF for shift in (0, 10, 20)], axis=2)
    return samples.reshape(len(key), -1)[:, :width].astype(np.uint16)


def from_key(key: Words) -> Bytes:
    """The packed lines of a key, from 10-bit levels shaped (lines, width)."""
    padded = np.pad(key, ((0, 0), (0, -key.shape[1] % 3))).astype(np.uint32) & 0x3FF
    words = padded[:, 0::3] | padded[:, 1::3] << 10 | padded[:, 2::3] << 20
    return np.ascontiguousarray(words, np.uint32).view(np.uint8)
