"""A file's picture or sound at any place, in a flow's format."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av

from .._errors import MxlError
from .._formats import AudioFormat, VideoFormat
from .._media import Block, Grain
from .._ring import Samples
from ._clip import Clip
from ._decoding import ROUNDING
from ._pictures import Pictures
from ._screen import Screen
from ._sound import Sound

_SEEK_BEYOND = 3  # seconds; anything nearer is reached by decoding


class Playback:
    """Places count from the file's start, and go round and round it. It seeks when they do not follow each other.

    Raises `MxlError` for a file that cannot be played. Damage within one costs only what is damaged.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._screen: Screen | None = None
        self._pictures: tuple[Pictures, float] | None = None  # each with the place that it has reached
        self._sound: tuple[Sound, int] | None = None
        with self._explained():
            self.clip = Clip(path)

    def refresh(self) -> bool:
        """Take up the file that has replaced this one, if one has and it can be played yet. Says whether it did."""
        if self.clip.is_replaced():
            with contextlib.suppress(MxlError, av.FFmpegError):
                self.clip, self._pictures, self._sound = Clip(self._path), None, None
                return True
        return False

    def prepare(self, format: VideoFormat, seconds: Fraction) -> Screen:
        """Decode and convert the picture at a place, so that drawing it takes no time."""
        self._screen = screen = self._screen or Screen(format)
        if not self.clip.has_pictures:
            screen.show(None)
            return screen
        position = 0 if self.clip.is_still else float((seconds + Fraction(ROUNDING)) % self.clip.length) - ROUNDING
        with self._explained():
            pictures = self._pictures_from(position, format)
            if showing := pictures.at(self.clip.start + position):
                screen.show(*showing)
            elif first := pictures.first():
                screen.show(first)
            elif position < 1:
                raise MxlError(f"{self._path} has no picture that can be decoded")
        return screen

    def draw(self, out: Grain, seconds: Fraction) -> None:
        """Write the picture at a place."""
        self.prepare(out.video, seconds).draw(out)

    def fill(self, out: Block, first: int, until: Fraction | None = None) -> None:
        """Write the samples from the one numbered `first` into a silent block, as far as the end of a turn."""
        length, index, end = self.clip.length * out.format.rate, first, first + out.count
        while self.clip.has_sound and index < end and (until is None or index < until * out.format.rate):
            turn = index // length
            origin, limit = (-(-each * length // 1) for each in (turn, turn + 1))
            count = min(end, limit) - index
            with self._explained():
                self._read(index - origin, out.samples[:, index - first :][:, :count], out.format)
            index += count

    def _pictures_from(self, position: float, format: VideoFormat) -> Pictures:
        pictures, reached = self._pictures or (None, 0)
        if pictures is None or not 0 <= position - reached < _SEEK_BEYOND:
            pictures = self.clip.pictures(position, format)
        self._pictures = pictures, position
        return pictures

    def _read(self, position: int, target: Samples, format: AudioFormat) -> None:
        sound, reached = self._sound or (None, 0)
        if sound is None or not 0 <= position - reached < _SEEK_BEYOND * format.rate:
            sound = self.clip.sound(float(position / format.rate), format)
        self._sound = sound, position
        sound.read(position, target)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise MxlError(f"cannot play {self._path}: {error.strerror}") from error
