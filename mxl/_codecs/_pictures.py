"""Which picture of a stream is showing at a time."""

from collections import deque
from dataclasses import replace

from .._formats import VideoFormat
from ._decoding import ROUNDING, Picture, PictureDecoder
from ._filters import Filters, kind_of
from ._packets import Supply, decoding_time

_FIELD = 1001 / 60000  # the shorter of the two that there are, which serves for both
_UNSEEN = 0.2  # seconds; a picture that is this far past is not worth de-interlacing


class Pictures:
    """Decodes no further than it must. For a progressive `format`, each field of interlaced material becomes a frame.

    Time only goes forward: an earlier one gives the same picture again.
    """

    def __init__(self, decoder: PictureDecoder, supply: Supply, format: VideoFormat) -> None:
        self.decoder, self._supply, self._format = decoder, supply, format
        self._showing: Picture | None = None
        self._coming: deque[Picture] = deque()
        self._deinterlacer: _Deinterlacer | None = None
        self._ended = False

    def at(self, time: float, most: int | None = None) -> tuple[Picture, bool] | None:
        """The picture, and whether its second field is due. None if none has come, or `most` packets fall short."""
        time, fed = time + ROUNDING, 0
        while True:
            while self._coming and self._coming[0].time <= time:
                self._showing = self._coming.popleft()
            if self._coming:
                break
            if fed == most:
                return None
            if not self._feed(time):
                break
            fed += 1
        if (showing := self._showing) is None:
            return None
        period = self._coming[0].time - showing.time if self._coming else 2 * _FIELD
        return showing, time >= showing.time + min(period / 2, 0.02)

    def first(self) -> Picture | None:
        """The next picture that there is, whatever its time."""
        while not self._coming and not self._ended:
            self._feed(float("-inf"))
        return self._coming[0] if self._coming else None

    def _feed(self, time: float) -> bool:
        """False if there is nothing more to be had for now."""
        if (packet := self._supply()) is None:
            return False
        for picture in self.decoder.pictures(packet):
            self._add(picture, seen=picture.time > time - _UNSEEN)
        if not packet.size:
            self._ended = True
            self._drain()
        return not self.decoder.failed or (decoding_time(packet) or time) <= time

    def _add(self, picture: Picture, seen: bool) -> None:
        if picture.top_first is None or self._format.interlaced or not seen:
            self._drain()
            self._coming.append(picture)
            return
        if self._deinterlacer is None or not self._deinterlacer.takes(picture):
            self._drain()
            self._deinterlacer = _Deinterlacer(picture, both_fields=self._format.rate > 30)
        self._coming += self._deinterlacer.add(picture)

    def _drain(self) -> None:
        if self._deinterlacer is not None:
            self._coming += self._deinterlacer.add(None)
            self._deinterlacer = None


class _Deinterlacer:
    """It gives a picture's frames once it has the next one."""

    def __init__(self, like: Picture, both_fields: bool) -> None:
        self._kind = kind_of(like.frame), like.top_first
        step = f"yadif=mode={int(both_fields)}:parity={int(not like.top_first)}"
        # Above eight bits, yadif writes past the end of a line, and so spoils the first line of another thread.
        self._filters = Filters(like.frame, step, threaded=like.frame.format.components[0].bits <= 8)
        self._held: Picture | None = None

    def takes(self, picture: Picture) -> bool:
        return (kind_of(picture.frame), picture.top_first) == self._kind

    def add(self, picture: Picture | None) -> list[Picture]:
        frames = self._filters(picture.frame if picture else None)
        held, self._held = self._held, picture
        if held is None:
            return []
        field = min((picture.time - held.time) / 2, 0.02) if picture else _FIELD
        return [replace(held, frame=each, time=held.time + n * field, top_first=None) for n, each in enumerate(frames)]
