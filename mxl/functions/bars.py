"""75% colour bars over a ramp, with a label, the timecode and a moving block.

A slot of the ring keeps its picture, so the still part is drawn once in each. After that only the block
and the digits that differ from the slot's last are drawn, which is about a hundredth of the frame.
"""

import unicodedata
import weakref
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import numpy.typing as npt
from PIL import Image, ImageDraw, ImageFont

import mxl
from mxl.essence import Planes, Timecode, from_planes

Bytes = npt.NDArray[np.uint8]

_COLOURS = ((1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0))
_WEIGHTS = {"BT601": (0.299, 0.114), "BT2020": (0.2627, 0.0593), "BT2100": (0.2627, 0.0593)}  # of red and blue
_BT709 = (0.2126, 0.0722)
_GROUP, _GROUP_BYTES = 6, 16  # v210 packs six pixels together, so everything is placed on that grid
_SWEEP_SECONDS = 2
_CLOCK_LENGTH = len("00:00:00:00")


@dataclass(frozen=True)
class _Patch:
    top: int
    rows: Bytes

    def paste(self, lines: Bytes, field: slice, left: int = 0) -> None:
        """`left` counts groups."""
        start, step = field.start or 0, field.step or 1
        skip = (start - self.top) % step
        rows, top, left = self.rows[skip::step], (self.top + skip) // step, left * _GROUP_BYTES
        lines[top : top + len(rows), left : left + rows.shape[1]] = rows


@dataclass
class _Drawn:
    """What a slot holds."""

    field: slice
    clock: str = " " * _CLOCK_LENGTH
    block_left: int = 0


class Bars:
    """75% colour bars, a ramp, a text or else the sender's label, the time of day and a moving block."""

    def __init__(self, text: str | None = None) -> None:
        self._text = text
        self._painter: Painter | None = None

    def __call__(self, out: Annotated[mxl.VideoOut, mxl.Port(adaptable=True)]) -> None:
        self._painter = self._painter or Painter(out.video, self._text or out.label)
        self._painter.paint(out)


class Painter:
    def __init__(self, format: mxl.VideoFormat, label: str) -> None:
        self._format = format
        width, height = format.width, format.height
        self._groups = width // _GROUP
        ramp_top, track_top = height * 2 // 3, height * 19 // 20
        text_top = height * 29 // 40
        black, white = (_grey(np.full((1, width), level)) for level in (0, 255))
        self._still = [
            _band(0, ramp_top, _colour_line(format)),
            _band(ramp_top, text_top, _grey(np.linspace(0, 255, width)[None])),
            _band(text_top, height, black),
        ]
        block_groups = min(max(1, self._groups // 24), self._groups)
        self._block, self._gap = (
            _band(track_top, height, each[:, : block_groups * _GROUP_BYTES]) for each in (white, black)
        )
        self._travel, self._period = self._groups - block_groups, round(_SWEEP_SECONDS * format.index_rate)
        self._drawn: dict[int, _Drawn] = {}
        self._glyphs: dict[str, _Patch] = {}
        size = min((track_top - text_top) * 3 // 5, width // 10)
        if size >= 8:
            self._write_label(label, text_top, (track_top - text_top) - size)
            self._make_clock(track_top - size, size)

    def paint(self, grain: mxl.Grain) -> None:
        format, lines = self._format, grain.lines()
        field = format.lines_of(grain.index)
        drawn = self._drawn.get(id(grain.data))
        if drawn is None:  # another ring's slot may come to have the same id
            weakref.finalize(grain.data, self._drawn.pop, id(grain.data))
        if drawn is None or drawn.field != field:
            drawn = self._drawn[id(grain.data)] = _Drawn(field)
            for patch in self._still:
                patch.paste(lines, field)
        if self._glyphs:
            clock = str(Timecode.of_frame(grain.index // 2 if format.interlaced else grain.index, format.rate))
            for left, old, new in zip(self._cells, drawn.clock, clock, strict=False):
                if new != old:
                    self._glyphs[new].paste(lines, field, left)
            drawn.clock = clock
        self._gap.paste(lines, field, drawn.block_left)
        drawn.block_left = grain.index % self._period * self._travel // self._period
        self._block.paste(lines, field, drawn.block_left)

    def _write_label(self, label: str, top: int, height: int) -> None:
        plain = "".join(each for each in unicodedata.normalize("NFKD", label[:100]) if not unicodedata.combining(each))
        text = " ".join(plain.split())  # the built-in font has no accents, and there is room for one line
        self._still.append(_Patch(top, _text(text, self._groups * _GROUP, height, height * 3 // 4)))

    def _make_clock(self, top: int, size: int) -> None:
        cell = max(1, min(round(size * 0.6 / _GROUP), self._groups // _CLOCK_LENGTH))
        self._cells = [(self._groups - _CLOCK_LENGTH * cell) // 2 + place * cell for place in range(_CLOCK_LENGTH)]
        self._glyphs = {each: _Patch(top, _text(each, cell * _GROUP, size, size * 9 // 10)) for each in "0123456789:;"}


def _band(top: int, bottom: int, line: Bytes) -> _Patch:
    return _Patch(top, np.broadcast_to(line, (bottom - top, line.shape[1])))


def _colour_line(format: mxl.VideoFormat) -> Bytes:
    red, blue = _WEIGHTS.get(format.colorspace, _BT709)
    rgb = 0.75 * np.array(_COLOURS)[np.arange(format.width) // 2 * 2 * len(_COLOURS) // format.width]
    y = rgb @ (red, 1 - red - blue, blue)
    cb, cr = (rgb[:, 2] - y) / (2 - 2 * blue), (rgb[:, 0] - y) / (2 - 2 * red)
    planes = (64 + 876 * y, 512 + 896 * cb[::2], 512 + 896 * cr[::2])
    return from_planes(Planes(*(np.rint(each).astype(np.uint16)[None] for each in planes)))


def _grey(levels: np.ndarray) -> Bytes:
    """Levels from 0 to 255 as v210, without the padding at the end of each line."""
    y = np.rint(64 + levels * (876 / 255)).astype(np.uint16)
    chroma = np.full((len(y), (y.shape[1] + 1) // 2), 512, np.uint16)
    return from_planes(Planes(y, chroma, chroma))[:, : -(-y.shape[1] // _GROUP) * _GROUP_BYTES]


def _text(text: str, width: int, height: int, size: int) -> Bytes:
    image = Image.new("L", (width, height))
    font = ImageFont.load_default(max(size, 1))
    ImageDraw.Draw(image).text((width / 2, height / 2), text, fill=255, font=font, anchor="mm")
    return _grey(np.asarray(image))
