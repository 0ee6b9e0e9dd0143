"""A clip player."""

import logging
import math
import os
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

import mxl

from .._codecs import Playback, Screen
from ..text import suggestion

log = logging.getLogger("mxl.player")

State = Literal["empty", "cued", "playing", "paused", "ended"]


def _existing(path: Path) -> Path:
    if not os.path.exists(path):
        raise ValueError(f"there is no folder or file {path}; a relative path counts from the configuration's folder")
    return path


_Clips = Annotated[
    list[Annotated[Path, AfterValidator(_existing)]],
    Field(min_length=1),
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
]


@dataclass(frozen=True)
class Transport:
    """Times are in seconds. `clips` are the names to choose from, and `problem` says why it is `empty`."""

    state: State
    clip: str
    position: float
    remaining: float
    duration: float
    clips: list[str]
    problem: str


class Player:
    """Cues a clip on its first frame, and plays its picture and sound when it is told."""

    def __init__(self, context: mxl.Context, clips: _Clips) -> None:
        video = context.formats["video"]
        assert isinstance(video, mxl.VideoFormat)
        self._places, self._black = clips, Screen(video)
        self._clips: dict[str, Path] = {}
        self._deck: _Deck | None = None
        self._chosen: tuple[str, int] | None = None
        self._second, self._problem = 0, ""

    def __call__(
        self,
        video: Annotated[mxl.VideoOut, mxl.Port(external=True)],
        audio: Annotated[mxl.AudioOut, mxl.Port(external=True)],
        clip: Annotated[str, Field(description="A name from the reading `clips`. Empty is the first.")] = "",
        playing: bool = False,
        loop: bool = False,
        cue: Annotated[int, Field(description="Change it to go back to the first frame.")] = 0,
    ) -> Transport:
        second, changed = video.index // video.format.index_rate, (clip, cue) != self._chosen
        try:
            if changed or second != self._second:
                self._chosen, self._second, self._clips = (clip, cue), second, _list(self._places)
                if changed or self._deck is None:
                    self._deck = _Deck(_find(clip, self._clips))
                self._deck.refresh()
            if (deck := self._deck) is not None:
                state, position = deck.play(video, audio, playing, loop)
                at, left, length = (round(float(each), 3) for each in (position, deck.length - position, deck.length))
                self._problem = ""
                return Transport(state, deck.name, at, left, length, list(self._clips), "")
        except mxl.MxlError as error:  # it stays on air, in black, and tries again each second
            if str(error) != self._problem:
                log.warning("%s", error)
            self._deck, self._problem = None, str(error)
        self._black.draw(video)
        return Transport("empty", "", 0, 0, 0, list(self._clips), self._problem)


class _Deck:
    """One clip. Its time runs on through every turn of a loop, so that no rounding adds up."""

    def __init__(self, path: Path) -> None:
        self.name, self._playback = _name(path.name), Playback(path)
        self._seconds, self._end = Fraction(0), self.length
        self._sample, self._ended = 0, False
        self._running_at: int | None = None  # the index of the last grain, if it was playing then

    @property
    def length(self) -> Fraction:
        return self._playback.clip.length

    def refresh(self) -> None:
        """A clip that is replaced on disk is taken up while it is cued, or as it starts again."""
        if not self._seconds and self._playback.refresh():
            self._end = self.length

    def play(self, video: mxl.Grain, audio: mxl.Block, playing: bool, loop: bool) -> tuple[State, Fraction]:
        """Write one grain and its sound. Gives the state, and the grain's place in the clip."""
        period = 1 / video.format.index_rate
        steps = 0 if self._running_at is None else video.index - self._running_at
        again = playing and self._seconds >= self._end and (not steps or (loop and self._ended))
        turning = playing and loop and self._seconds % self.length < period
        if ((again or turning) and self._playback.refresh()) or again:
            self._seconds, self._end, steps = Fraction(0), self.length, 0
        if 1 < steps < 5 / period:  # calls were dropped, and it stays on time. More than that is a step of the clock.
            self._seconds += (steps - 1) * period
        if steps != 1:
            self._sample = round(self._seconds * audio.format.rate)
        if loop and playing:
            self._end = math.ceil((self._seconds + period) / self.length) * self.length
        seconds, self._running_at = self._seconds, video.index if playing else None
        self._ended = seconds >= self._end
        if self._ended:
            self._playback.draw(video, self.length - min(period, self.length) / 4)
            return "ended", self.length
        self._playback.draw(video, seconds)
        if not playing:
            return "paused" if seconds else "cued", seconds % self.length
        self._playback.fill(audio, self._sample, until=self._end)
        self._seconds, self._sample = seconds + period, self._sample + audio.count
        return "playing", seconds % self.length


def _list(places: list[Path]) -> dict[str, Path]:
    """The files, and those in the folders, by name. Of two with one name, the first counts."""
    clips: dict[str, Path] = {}
    for place in places:
        try:
            with os.scandir(place) as entries:
                found = sorted(Path(each) for each in entries if each.is_file() and not each.name.startswith("."))
        except NotADirectoryError:
            found = [place]
        except OSError:  # it may come back
            found = []
        for path in found:
            clips.setdefault(_name(path.name), path)
    return clips


def _name(text: str) -> str:
    """The same however a file system stores an accent, and fit for JSON whatever bytes it has."""
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def _find(wanted: str, clips: dict[str, Path]) -> Path:
    """The name comes over HTTP, so it is only ever compared with those of the clips, and never made into a path."""
    wanted = _name(wanted)
    if path := clips.get(wanted):
        return path
    for name, path in clips.items():
        if wanted.strip().casefold() in ("", name.casefold(), Path(name).stem.casefold()):
            return path
    raise mxl.MxlError(f"there is no clip {wanted!r:.80}; {suggestion(wanted[:80], clips)}")
