"""A file: what is in it, how long it lasts, and its packets from any place."""

import contextlib
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Discard, Stream

from .._errors import MxlError
from .._formats import AudioFormat, VideoFormat
from ._decoding import PictureDecoder
from ._packets import Packet, Splicer, Supply, decoding_time, demux, moving_pictures
from ._pictures import Pictures
from ._sound import Sound, tracks_for

_TAIL = 3  # seconds that are read to find the end
_PREROLL = 0.5  # seconds until an audio decoder's output is right, and the times of frames that have none
_JOINABLE = ("mpegts", "mpeg")  # files that can be joined end to end, timestamps and all
_SOUNDINGS = 16
_MAKE_UP_TIMES = 1  # FFmpeg's genpts, which PyAV sets, and which is wrong for reordered frames


class Clip:
    """Positions are seconds from its `start`. Where it has moving pictures, they decide that and its `length`."""

    def __init__(self, path: Path) -> None:
        self.path, self._version = path, _version(path)
        self._timed, self._joined = True, False
        with self._open() as container:
            video, self.has_sound = moving_pictures(container), bool(container.streams.audio)
            self.has_pictures = bool(container.streams.video)
            if (lead := video or next(iter(container.streams.audio), None)) is None or not lead.time_base:
                raise MxlError(f"{path} holds neither pictures nor sound")
            if lead.codec_context is None:
                raise MxlError(f"{path} is in a codec that this FFmpeg cannot decode")
            self._lead, rate = lead.index, video and video.guessed_rate
            self.start = self._find_start(container, lead)
            tail = (container.duration or 0) / av.time_base - _TAIL
            self._joined = container.format.name in _JOINABLE and _has_breaks(container, lead)
        if (end := self._find_end(tail) or self._find_end(0)) is None or end <= self.start:
            raise MxlError(f"{path} has no timestamps; put the stream in a container such as Matroska")
        length = Fraction(end - self.start).limit_denominator(1_000_000)
        whole = math.ceil if self._joined else round  # after a break, frames are off the grid of the first
        self.length = max(1, whole(length * rate)) / Fraction(rate) if rate else length
        self.is_still = video is None or self.length * (rate or 0) == 1  # as is the cover of a piece of music

    def is_replaced(self) -> bool:
        """Whether another file is at its path now, or it has been written to."""
        return _version(self.path) not in (self._version, None)

    def pictures(self, position: float, format: VideoFormat) -> Pictures:
        """From the key frame before `position`."""
        position -= 0 if self._timed else _PREROLL
        container, packets = self._read(position, lambda each: [moving_pictures(each) or each.streams.video[0]])
        decoder = PictureDecoder(moving_pictures(container) or container.streams.video[0], self._timed)
        return Pictures(decoder, packets, format)

    def sound(self, position: float, format: AudioFormat) -> Sound:
        """From a little before `position`."""
        container, packets = self._read(
            position - _PREROLL, lambda each: [stream for stream, _ in tracks_for(each.streams.audio, format)]
        )
        return Sound(container.streams.audio, packets, format, self.start)

    def _open(self, position: float = 0) -> InputContainer:
        """Each reading has a container of its own, since not every format can seek back to its first frame."""
        container = av.open(f"file:{self.path}", options={"pattern_type": "none"}, metadata_errors="ignore")
        container.flags &= ~_MAKE_UP_TIMES
        if position > 0 and not self._joined:
            with contextlib.suppress(av.FFmpegError):  # then it is read from the start
                container.seek(int((self.start + position) * av.time_base))
        return container

    def _packets(self, container: InputContainer, streams: Sequence[Stream]) -> Iterator[Packet]:
        wanted = {each.index for each in streams}
        if self._joined:
            mended = map(Splicer().mend, demux(container, [*container.streams.video, *container.streams.audio]))
            return (each for each in mended if each.stream_index in wanted)
        for each in container.streams:
            each.discard = Discard.default if each.index in wanted else Discard.all
        return demux(container, streams)

    def _read(
        self, position: float, choose: Callable[[InputContainer], Sequence[Stream]]
    ) -> tuple[InputContainer, Supply]:
        """A seek may land after the key frame that is needed, so it is tried from further and further back."""
        back = 0.0
        while True:
            container = self._open(position - back)
            if not (streams := choose(container)) or streams[0].codec_context is None:
                raise MxlError(f"{self.path} is in a codec that this FFmpeg cannot decode")
            packets = self._packets(container, streams)
            found, head = self._from_key(packets, streams[0], self.start + position) if position > 0 else (True, [])
            if found or back >= position or self._joined:
                whole = itertools.chain(head, packets, map(_end_of, streams))
                return container, lambda: next(whole, None)  # noqa: B023
            container.close()
            back = max(1, 4 * back)

    def _from_key(self, packets: Iterator[Packet], lead: Stream, time: float) -> tuple[bool, list[Packet]]:
        """Read up to a time. Says whether a key frame came by then, and gives the packets from the last one on."""
        found, head = False, list["Packet"]()
        for packet in packets:
            head.append(packet)
            if packet.stream_index != lead.index:
                continue
            if packet.is_keyframe and (shown := self._shown(packet)) is not None and shown <= time:
                others = [each for each in head if each.stream_index != lead.index]
                found, head = True, [*(each for each in others if (self._shown(each) or 0) > shown - 1), packet]
            elif (decoding_time(packet) or time) > time:
                break
        return found, head

    def _shown(self, packet: Packet) -> float | None:
        stamp = packet.pts if self._timed or packet.dts is None else packet.dts
        return None if stamp is None else float(stamp * packet.time_base)

    def _find_start(self, container: InputContainer, lead: Stream) -> float:
        """A file that was cut out of a stream starts at its first key frame."""
        declared = float((lead.start_time or 0) * (lead.time_base or 0))
        keys = (each for each in itertools.islice(demux(container, [lead]), 1000) if each.is_keyframe)
        if lead.type != "video" or (key := next(keys, None)) is None:
            return declared
        self._timed = key.pts is not None and not (key.pts == key.dts and key.stream.codec_context.has_b_frames)
        return max(declared, self._shown(key) or declared)

    def _find_end(self, position: float) -> float | None:
        """A program stream leaves out some times, such as that of the last frame, which is decoded before others."""
        end, untimed = None, 0.0
        with self._open(position) as container:
            lead = container.streams[self._lead]
            usual = float(1 / lead.guessed_rate) if lead.type == "video" and lead.guessed_rate else 0
            for packet in self._packets(container, [lead]):
                duration = float((packet.duration or 0) * packet.time_base) or usual
                if (shown := self._shown(packet)) is not None:
                    end, untimed = max(shown + duration, end or shown), untimed * (packet.pts == packet.dts)
                else:
                    untimed = duration if packet.dts is not None else untimed + duration
        return end and end + untimed


def _version(path: Path) -> tuple[int, ...] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


def _end_of(stream: Stream) -> Packet:
    packet: Packet = av.Packet()
    packet.stream, packet.time_base = stream, stream.time_base or Fraction(1)
    return packet


def _has_breaks(container: InputContainer, lead: Stream) -> bool:
    """Whether its timestamps fail to rise steadily, judged at a few places. If so it must be read from its start."""
    times: list[float] = []
    for place in range(_SOUNDINGS):
        container.seek((container.size or 0) * place // _SOUNDINGS, unsupported_byte_offset=True)
        stamped = (decoding_time(each) for each in itertools.islice(demux(container, [lead]), 50))
        times += itertools.islice((each for each in stamped if each is not None), 1)
    steps = sorted(after - before for before, after in itertools.pairwise(times))
    return bool(steps) and (steps[0] < -0.5 or steps[-1] > 10 * steps[len(steps) // 2] + 10)
