"""A multiviewer. Text is drawn once, as an overlay, and again only when it changes."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import mxl

State = Literal["ok", "lost", "black", "frozen"]
Box = tuple[int, int, int, int]

_BLACK, _GRID, _SHADE, _ALARM = (0, 0, 0), (64, 64, 64), (0, 0, 0, 190), (200, 0, 0, 255)
_ZONES = ((-60, -18, (0, 200, 0)), (-18, -9, (230, 200, 0)), (-9, 0, (230, 0, 0)))  # of a meter, in dBFS
_FLOOR, _FALL = -60.0, 20.0  # dBFS, and dB a second
_MOST_METERS, _SMALLEST_TILE = 16, 32
_LOOKS = 5  # a second, for black and frozen pictures
_BLACK_BELOW = 80


@dataclass(frozen=True)
class Tiles:
    states: list[State]


class Multiviewer:
    """Shows its inputs in a grid, with labels, meters, a clock, and a mark on any that is lost, black or frozen."""

    def __init__(self, context: mxl.Context, alarm_after: Annotated[float, Field(ge=0)] = 2) -> None:
        """A picture is marked once it has been black or frozen for `alarm_after` seconds. With 0 it never is."""
        video = context.formats["out"]
        assert isinstance(video, mxl.VideoFormat)
        count = max(sum(name.startswith(each) for name in context.formats) for each in ("input", "sound"))
        side = max(math.ceil(math.sqrt(count)), 1)
        if min(video.width, video.height) // side < _SMALLEST_TILE:
            raise mxl.FunctionError(f"{video} has no room for {side} by {side} tiles; use fewer, or a larger format")
        xs, ys = ([2 * (length // 2 * n // side) for n in range(side + 1)] for length in (video.width, video.height))
        cells = [(xs[x], ys[y], xs[x + 1] - xs[x], ys[y + 1] - ys[y]) for y in range(side) for x in range(side)]
        self._tiles = [_Tile(video, each, alarm_after) for each in cells[:count]]
        self._empty = cells[count:]
        self._clock = _Caption(video, (0, 0, video.width, video.height), 0, video.height // 24, _SHADE)
        mxl.pixels.text("0", 8)  # the first text finds the fonts, which would make the first grain late

    def __call__(
        self,
        input: Annotated[list[mxl.VideoIn], mxl.Port(own_size=True)],
        sound: Annotated[list[mxl.AudioIn], mxl.Port(own_size=True)],
        out: mxl.VideoOut,
    ) -> Tiles:
        for place, tile in enumerate(self._tiles):
            tile.draw(input[place] if place < len(input) else None, sound[place] if place < len(sound) else None, out)
        for cell in self._empty:
            mxl.pixels.fill(_BLACK, out=out, box=cell)
        frame = out.index // 2 if out.video.interlaced else out.index
        self._clock.draw(str(mxl.essence.Timecode.of_frame(frame, out.video.rate))[:8], out)
        return Tiles([each.state for each in self._tiles])


class _Tile:
    def __init__(self, video: mxl.VideoFormat, cell: Box, alarm_after: float) -> None:
        self.state: State = "ok"
        self._cell, self._period = cell, float(1 / video.index_rate)
        self._watch = _Watch(video, alarm_after)
        self._label = _Caption(video, cell, 0.97, cell[3] // 18, _SHADE)
        self._mark = _Caption(video, cell, 0.5, cell[3] // 10, _ALARM)
        self._levels = np.zeros(0)

    def draw(self, picture: mxl.Grain | None, sound: mxl.Block | None, out: mxl.Grain) -> None:
        shown = picture if picture is not None and picture.present else None
        box = _fitted(shown.video, self._cell) if shown else None
        if box != self._cell:
            mxl.pixels.fill(_BLACK, out=out, box=self._cell)
        if shown and box:
            mxl.pixels.scale(shown, out=out, box=box)
            self.state = self._watch.look(out, box)
        else:
            self._watch.forget()
            self.state = "ok" if picture is None and sound and sound.present else "lost"
        left, top, width, height = self._cell
        for edge in [(left, top, 2, height)] * (left > 0) + [(left, top, width, 2)] * (top > 0):
            mxl.pixels.fill(_GRID, out=out, box=edge)
        if sound is not None:
            self._meter(sound, out)
        self._label.draw((picture and picture.label) or (sound and sound.label) or "", out)
        self._mark.draw("" if self.state == "ok" else self.state.upper(), out)

    def _meter(self, sound: mxl.Block, out: mxl.Grain) -> None:
        """A bar for each channel, of its peak. It rises at once and falls slowly."""
        left, top, width, height = self._cell
        bar, tall = max(width // 200 * 2, 2), height * 3 // 4
        samples = sound.samples[: min(_MOST_METERS, width // 2 // (bar + 2))]
        levels = 20 * np.log10(np.fmin(np.fmax(np.abs(samples).max(axis=1), 10 ** (_FLOOR / 20)), 1))
        if len(levels) == len(self._levels):
            levels = np.maximum(levels, self._levels - _FALL * self._period)
        self._levels, span = levels, len(levels) * (bar + 2) + 2
        left, top = left + width - span - bar, top + height // 8
        mxl.pixels.fill((24, 24, 24), out=out, box=(left, top, span, tall))
        for channel, level in enumerate(levels.tolist()):
            for low, high, colour in _ZONES:
                upper, lower = (round(tall * each / _FLOOR) for each in (min(level, high), low))
                if upper < lower:
                    box = left + 2 + channel * (bar + 2), top + upper, bar, lower - upper
                    mxl.pixels.fill(colour, out=out, box=box)


class _Watch:
    """It looks at the tile and not at the input: that is smaller, and every pixel of the input has a part in it."""

    def __init__(self, video: mxl.VideoFormat, alarm_after: float) -> None:
        self._every = 2 * max(round(video.index_rate / _LOOKS / 2), 1)  # even, so that it is always the same field
        self._patience = alarm_after * video.index_rate
        self.forget()

    def forget(self) -> None:
        self._state: State = "ok"
        self._seen = np.zeros((0, 0), np.uint32)
        self._changed = self._lit = 0

    def look(self, out: mxl.Grain, box: Box) -> State:
        if out.index % self._every or not self._patience:
            return self._state
        left, top, width, height = box
        fields = out.video.height // out.video.slices
        groups = slice(4 * -(-left // 6), 4 * ((left + width) // 6))  # of six pixels in four words
        words = out.lines().view(np.uint32)[top // fields : (top + height) // fields, groups]
        if words.shape != self._seen.shape:
            self._seen, self._changed, self._lit = words.copy(), out.index, out.index
        elif not np.array_equal(words, self._seen):
            self._seen[:], self._changed = words, out.index
        if (words[::4, ::2] >> 10 & 0x3FF).max(initial=0) >= _BLACK_BELOW:
            self._lit = out.index
        black, frozen = (out.index - since > self._patience for since in (self._lit, self._changed))
        self._state = "black" if black else "frozen" if frozen else "ok"
        return self._state


class _Caption:
    """A line of text in the middle of a box's width. `place` is how far down, from 0 to 1."""

    def __init__(self, video: mxl.VideoFormat, box: Box, place: float, size: int, background: Box) -> None:
        self._video, self._box, self._place, self._size, self._background = video, box, place, max(size, 8), background
        self._words = ""
        self._overlay: mxl.pixels.Overlay | None = None

    def draw(self, words: str, out: mxl.Grain) -> None:
        if words != self._words:
            self._words, self._overlay = words, self._prepared(words) if words else None
        if self._overlay is not None:
            self._overlay.draw(out)

    def _prepared(self, words: str) -> mxl.pixels.Overlay:
        left, top, width, height = self._box
        image = mxl.pixels.text(words[:100], self._size, background=self._background)[:height, :width]
        left, top = left + (width - image.shape[1]) // 2, top + round((height - len(image)) * self._place)
        return mxl.pixels.Overlay(image, self._video, left, top)


def _fitted(video: mxl.VideoFormat, cell: Box) -> Box:
    """The largest box of the picture's shape in the cell. Pixels are taken to be square."""
    left, top, width, height = cell
    factor = min(width / video.width, height / video.height)
    wide, high = (max(2 * round(each * factor / 2), 2) for each in (video.width, video.height))
    if width - wide <= 2 and height - high <= 2:
        return cell
    return left + (width - wide) // 4 * 2, top + (height - high) // 4 * 2, wide, high
