"""One spell of a live stream: packets wait here between the thread that receives them and the one that plays them."""

import contextlib
from collections import deque

from av.container import InputContainer

from .._codecs import (
    Packet,
    PictureDecoder,
    Pictures,
    Screen,
    Sound,
    Splicer,
    decoding_time,
    moving_pictures,
    tracks_for,
)
from .._formats import AudioFormat, VideoFormat
from .._media import Block
from ._playout import Playout, resample

_MOST_SECONDS, _MOST_BYTES, _MOST_PACKETS = 10, 128 << 20, 20_000  # that wait, beyond the buffer
_CATCH_UP = 6  # pictures decoded for one grain
_FRUITLESS, _FRUITLESS_AT_FIRST = 100, 1000  # packets. At first a key frame may be far off.


class Incoming:
    """Times are in seconds by our clock. `add` is for the receiving thread, and `play` for the other."""

    def __init__(self, container: InputContainer, video: VideoFormat, audio: AudioFormat, buffer: float, now: float):
        picture = moving_pictures(container)
        picture = picture if picture and picture.codec_context else None
        sounds = [stream for stream, _ in tracks_for(container.streams.audio, audio)]
        self.streams = [*filter(None, [picture]), *sounds]
        self.contents = ", ".join(each.codec_context.name for each in self.streams)
        self.heard, self.delay = now, 0.0
        self._picture_index = picture.index if picture else None
        self._picture_queue, self._sound_queue = _Queue(buffer), _Queue(buffer)
        self._pictures = Pictures(PictureDecoder(picture), self._picture_queue.take, video) if picture else None
        self._sound = Sound(container.streams.audio, self._sound_queue.take, audio)
        self._whole = bool(picture and sounds)
        self._splicer, self._playout = Splicer(), Playout(buffer, now)
        self._newest = 0.0
        self._shown = False

    @property
    def skew(self) -> float:
        """How much faster than our clock it is being played."""
        return self._playout.skew

    @property
    def has_changed(self) -> bool:
        """Whether its streams may no longer be those that were found when it was opened."""
        fruitless = [each.fruitless for each in self._sound.decoders]
        if self._pictures is not None:
            fruitless.append(self._pictures.decoder.fruitless)
        most = _FRUITLESS if self._shown else _FRUITLESS_AT_FIRST
        return max(fruitless) > most or (self._splicer.breaks > 0 and not self._whole)

    def add(self, packet: Packet, now: float) -> None:
        """A packet has come."""
        waited, self.heard = max(now - self.heard, 0), now
        time = decoding_time(self._splicer.mend(packet, waited))
        pictures = self._pictures if packet.stream_index == self._picture_index else None
        if time is not None:
            self._playout.arrived(now, time - (pictures.decoder.lookahead if pictures else 0))
            self._newest = time
        (self._picture_queue if pictures else self._sound_queue).put(packet, self._newest)

    def time_at(self, now: float) -> float | None:
        """The stream's time that is due, or None while it is settling."""
        if (time := self._playout.time_at(now)) is not None:
            self.delay = max(self._newest - time, 0)
        return time

    def play(self, time: float, period: float, screen: Screen, out: Block) -> None:
        """Show the picture that is nearest to a time, unless it comes too late, and write the sound from there."""
        if self._pictures is None:
            screen.show(None)
        else:
            self._picture_queue.skip_to_key(time - 1)
            showing = self._pictures.at(time + period / 2, _CATCH_UP)
            if showing and time - showing[0].time < self._pictures.decoder.period + period / 2:
                screen.show(*showing)
                self._shown = True
        resample(self._sound.read, time * float(out.format.rate), 1 + self.skew, out.samples)


class _Queue:
    """The oldest packets are dropped if it grows too long."""

    def __init__(self, buffer: float) -> None:
        self._packets: deque[tuple[Packet, float, int]] = deque(maxlen=_MOST_PACKETS)  # with the bytes before each
        self._longest, self._bytes = buffer + _MOST_SECONDS, 0

    def put(self, packet: Packet, time: float) -> None:
        self._packets.append((packet, time, self._bytes))
        self._bytes += packet.size
        with contextlib.suppress(IndexError):
            while time - self._packets[0][1] > self._longest or self._bytes - self._packets[0][2] > _MOST_BYTES:
                self._packets.popleft()

    def take(self) -> "Packet | None":
        try:
            return self._packets.popleft()[0]
        except IndexError:
            return None

    def skip_to_key(self, time: float) -> None:
        """Drop what comes before the last key frame that is earlier than `time`."""
        with contextlib.suppress(IndexError):
            if self._packets[0][1] < time:
                keys = [before for each, at, before in self._packets.copy() if each.is_keyframe and at < time]
                while self._packets[0][2] < keys[-1]:
                    self._packets.popleft()
