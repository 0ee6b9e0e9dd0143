"""Packets out of a container, whatever damage and breaks in its timestamps there are."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

Packet: TypeAlias = "av.Packet[Any]"
Supply: TypeAlias = "Callable[[], Packet | None]"
"""Gives the next packet, or None while there is none. An empty packet ends its stream."""

_MOST_ERRORS = 100  # in a row
_DOUBTFUL = 1.1  # seconds from one packet of a stream to the next
_BACK, _AHEAD = 0.5, 5.0  # seconds by which timestamps may jump without being a break


def moving_pictures(container: InputContainer) -> VideoStream | None:
    """The first video stream that is not cover art."""
    return next((each for each in container.streams.video if not each.disposition & Disposition.attached_pic), None)


def demux(container: InputContainer, streams: Sequence[Stream]) -> Iterator[Packet]:
    """The packets that can be read, and no empty one. A timestamp that is far from both its neighbours is removed."""
    last: dict[int, float] = {}
    doubted: dict[int, tuple[Packet, float]] = {}
    for packet in _readable(container, streams):
        stream, time = packet.stream_index, decoding_time(packet)
        if stream in doubted:
            held, stamped = doubted.pop(stream)
            if (
                time is not None
                and 0 <= time - last[stream] < abs(time - stamped)
                and not last[stream] < stamped < time
            ):
                held.pts = held.dts = None
            else:
                last[stream] = stamped
            yield held
        if time is not None and abs(time - last.setdefault(stream, time)) > _DOUBTFUL:
            doubted[stream] = packet, time
            continue
        if time is not None:
            last[stream] = time
        yield packet
    yield from (held for held, _ in doubted.values())


def _readable(container: InputContainer, streams: Sequence[Stream]) -> Iterator[Packet]:
    errors = 0
    while errors < _MOST_ERRORS:
        try:
            for packet in container.demux(list(streams)):
                if packet.size:
                    errors = 0
                    yield packet
            return
        except IndexError:  # PyAV's, at the end, if a stream has appeared since it opened the container
            return
        except (av.InvalidDataError, av.error.PatchWelcomeError):
            errors += 1


def decoding_time(packet: Packet) -> float | None:
    """In seconds. A packet that does not say is taken to be decoded when it is shown."""
    stamp = packet.pts if packet.dts is None else packet.dts
    return None if stamp is None else float(stamp * packet.time_base)


class Splicer:
    """Makes timestamps run on across a break. All streams are moved alike, so they stay in step."""

    def __init__(self) -> None:
        self.breaks = 0
        self._shift = 0.0
        self._last: dict[int, float] = {}
        self._newest: float | None = None

    def mend(self, packet: Packet, waited: float = 0) -> Packet:
        """`waited` is how long a live stream has been silent, for which its timestamps may have run on."""
        if (stamped := decoding_time(packet)) is not None:
            time, stream = stamped + self._shift, packet.stream_index
            newest = time if self._newest is None else self._newest + waited
            if time < self._last.get(stream, newest - _AHEAD) - _BACK or time > newest + _AHEAD:
                self.breaks, self._shift, time = self.breaks + 1, newest - stamped, newest
            self._last[stream] = time
            self._newest = max(time + float((packet.duration or 0) * packet.time_base), self._newest or time)
        if ticks := round(self._shift / packet.time_base):
            packet.pts, packet.dts = (None if each is None else each + ticks for each in (packet.pts, packet.dts))
        return packet
