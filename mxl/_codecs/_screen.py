"""Fitting decoded pictures to a flow's format, and drawing them in its grains."""

from fractions import Fraction

import av
import numpy as np

from .. import essence
from .._formats import VideoFormat
from .._media import Grain
from .._ring import Bytes
from ._decoding import Picture
from ._filters import Filters, kind_of, words_of
from ._light import light_steps
from ._tags import Colour, display_aspect

_EXACT = "flags=bicubic+accurate_rnd+full_chroma_int"  # without these, a change of matrix darkens the picture
_KEY_LEVELS = np.rint(np.linspace(essence.CLEAR, essence.OPAQUE, 1024)).astype(np.uint16)


class Screen:
    """Holds the last picture that it was shown. With none it is black, and its key is clear."""

    def __init__(self, format: VideoFormat) -> None:
        self._format = format
        self._fitting: tuple[object, _Fitting] | None = None
        self._picture: Picture | None = None
        self._second_field = False
        self._fill: Bytes | None = None
        self._key: Bytes | None = None

    def show(self, picture: Picture | None, second_field: bool = False) -> None:
        """Each picture is converted once, however often it is shown."""
        if picture is None:
            self._fill = self._key = None
        elif picture is not self._picture:
            frame = picture.frame
            Colour.of_frame(frame, Colour.of_format(self._format)).tag(frame)
            kind = kind_of(frame), frame.rotation, picture.aspect, picture.top_first is None
            if self._fitting is None or self._fitting[0] != kind:
                self._fitting = kind, _Fitting(picture, self._format)
            self._fill, self._key = self._fitting[1](frame)
        self._picture, self._second_field = picture, second_field

    def draw(self, out: Grain) -> None:
        """Write the whole grain."""
        format = self._format
        if self._fill is None:
            essence.fill_black(out.data, format)
            if format.alpha:
                essence.fill_clear(out.data, format)
            return
        rows = self._rows(out.index)
        out.lines()[:] = self._fill[rows]
        if self._key is not None:
            essence.key_lines(out.data, format)[:] = self._key[rows]
        elif format.alpha:
            essence.fill_opaque(out.data, format)

    def _rows(self, index: int) -> slice | list[int]:
        """A field that is due in the other field's lines is moved up by one, and so keeps its turn."""
        assert self._picture is not None
        rows, top_first = self._format.lines_of(index), self._picture.top_first
        if top_first is None or rows.start in (None, due := int(top_first == self._second_field)):
            return rows
        return slice(1, None, 2) if due else [*range(2, self._format.height, 2), self._format.height - 2]


class _Fitting:
    """Turns upright, scales to fit with the shape kept, converts the colour, and pads with black that is clear."""

    def __init__(self, like: Picture, format: VideoFormat) -> None:
        frame, colour = like.frame, Colour.of_format(format)
        turns = round(frame.rotation / 90) % 4
        aspect = Fraction(frame.width, frame.height) * like.aspect
        shape = (1 / aspect if turns % 2 else aspect) / display_aspect(format)
        fields = like.top_first is not None and format.interlaced and not turns
        step = 2 if fields else 1
        width = min(format.width, max(2, round(format.width * shape / 2) * 2))
        height = min(format.height, max(step, round(format.height / shape / step) * step))
        left, top = (format.width - width) // 4 * 2, (format.height - height) // (2 * step) * step
        upright = ["transpose=cclock"] * turns
        scale = f"scale={width}:{height}:interl={int(fields)}:{_EXACT}"
        coding = f"out_range=tv:out_color_matrix={colour.matrix}"
        light = light_steps(Colour.of_frame(frame, colour), colour)
        self._fill = Filters(
            frame,
            *upright,
            *([scale, *light, f"scale={_EXACT}:{coding}"] if light else [f"{scale}:{coding}"]),
            "format=yuv422p10le",
            f"pad={format.width}:{format.height}:{left}:{top}"
            if (width, height) != (format.width, format.height)
            else "null",
        )
        self._alpha: Filters | None = None
        if format.alpha and (frame.format.has_palette or any(each.is_alpha for each in frame.format.components)):
            self._alpha = Filters(
                frame, "alphaextract", *upright, f"{scale}:in_range=pc:out_range=pc", "format=gray10le"
            )
            self._key = np.full((format.height, format.width), essence.CLEAR, np.uint16)
            self._window = self._key[top : top + height, left : left + width]

    def __call__(self, frame: av.VideoFrame) -> tuple[Bytes, Bytes | None]:
        """The packed lines of the fill, and of the key if there is one."""
        fill = essence.from_frame(self._fill(frame)[0])
        if self._alpha is None:
            return fill, None
        self._window[:] = _KEY_LEVELS.take(words_of(self._alpha(frame)[0])[0], mode="clip")
        return fill, essence.from_key(self._key)
