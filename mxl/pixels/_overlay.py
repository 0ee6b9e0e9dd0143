"""A graphic that is converted once, and then drawn over any number of pictures."""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .. import _kernels
from .._formats import VideoFormat
from .._media import Grain
from .._ring import Bytes
from ..essence import CLEAR, OPAQUE, from_key
from ._grains import check, check_share, key_of, opaque_line, rows_of

if TYPE_CHECKING:
    from PIL.Image import Image

_GROUP = 6  # pixels that fill whole words, of the picture and of its key


class Overlay:
    """An RGBA image with its top left corner at a place in frames of one format. Drawing costs only its own area.

    The image is an array of uint8 or uint16 shaped (height, width, 4) with straight alpha, or a Pillow image in RGBA.
    Whatever lies outside the frame is left out.
    """

    def __init__(self, image: "npt.NDArray[Any] | Image", format: VideoFormat, left: int = 0, top: int = 0) -> None:
        rgba, left, top = np.asarray(image), operator.index(left), operator.index(top)
        if rgba.dtype not in (np.uint8, np.uint16) or rgba.ndim != 3 or rgba.shape[2] != 4:
            raise ValueError(
                f"an overlay is RGBA, as uint8 or uint16 shaped (height, width, 4), not {rgba.dtype} {rgba.shape}"
            )
        self._format, self._height = format, 0
        rgba = rgba[max(-top, 0) : max(format.height - top, 0), max(-left, 0) : max(format.width - left, 0)]
        rows, columns = (np.flatnonzero(rgba[..., 3].any(axis=axis)).tolist() for axis in (1, 0))
        if not rows:
            return
        rgba = rgba[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        left, self._top, self._height = max(left, 0) + columns[0], max(top, 0) + rows[0], len(rgba)
        # Chroma spreads a pixel to either side.
        right = left + rgba.shape[1]
        first, last = max(left - 1, 0) // _GROUP, -(-min(right + 1, format.width) // _GROUP)
        rgba = np.pad(rgba, ((0, 0), (left - first * _GROUP, last * _GROUP - right), (0, 0)))
        self._columns, self._key_columns = slice(16 * first, 16 * last), slice(8 * first, 8 * last)
        self._fill, self._weights, self._key = _packed(rgba, format.colorspace)

    def draw(self, out: Grain, opacity: float = 1) -> None:
        """Draw over what `out` holds. If it has a key, the image's alpha is added to that."""
        check_share("the opacity", opacity)
        video, made = check(out), self._format
        if (video.width, video.height, video.colorspace) != (made.width, made.height, made.colorspace):
            raise ValueError(
                f"the overlay is for {made} in {made.colorspace}, and out is {video} in {video.colorspace}"
            )
        if not self._height or not opacity:
            return
        rows, band = rows_of(out, self._top, self._height)
        if not len(under := out.lines()[rows, self._columns]):
            return
        _kernels.blend(under, self._fill[band], self._weights[band], opacity, under)
        if video.alpha:
            under, opaque = key_of(out)[rows, self._key_columns], opaque_line(video.width)[:, self._key_columns]
            _kernels.blend(under, opaque, self._key[band, : under.shape[1]], opacity, under)


def _packed(rgba: npt.NDArray[Any], colorspace: str) -> tuple[Bytes, Bytes, Bytes]:
    """The picture, a key for each of its samples, and a key for each pixel."""
    white = np.iinfo(rgba.dtype).max
    matrix, alpha = _kernels.from_rgb_matrix(colorspace, white).astype(np.float32), rgba[..., 3] / np.float32(white)
    y, cb, cr = (rgba[..., :3] @ row[:3] + row[3] for row in matrix)
    # Chroma is filtered in proportion to alpha, so that the colour of clear pixels does not show at the edges.
    shared = _halved(alpha)
    fill, weights = np.empty((2, len(rgba), 2 * rgba.shape[1]), np.float32)
    fill[:, 1::2], weights[:, 1::2], weights[:, ::2] = y, alpha, shared.repeat(2, axis=1)
    fill[:, 0::4], fill[:, 2::4] = (_halved(each * alpha) / np.maximum(shared, 1e-9) for each in (cb, cr))
    return _words(fill), _words(CLEAR + weights * (OPAQUE - CLEAR)), _words(CLEAR + alpha * (OPAQUE - CLEAR))


def _halved(plane: npt.NDArray[Any]) -> npt.NDArray[Any]:
    before = np.concatenate([plane[:, :1], plane[:, 1:-1:2]], axis=1)
    halved: npt.NDArray[Any] = (before + 2 * plane[:, ::2] + plane[:, 1::2]) / 4
    return halved


def _words(samples: npt.NDArray[Any]) -> Bytes:
    return from_key(np.rint(samples).astype(np.uint16))
