"""The samples of a container's audio tracks, laid side by side in a flow's channels."""

from collections import deque
from collections.abc import Sequence
from typing import cast

import av
import numpy as np
from av.audio.stream import AudioStream

from .._formats import AudioFormat
from .._ring import Samples
from ._decoding import Decoder, on_grid
from ._packets import Packet, Supply, decoding_time

_TOLERANCE = 0.012  # seconds by which a timestamp may be off without being a gap. Less than any lost packet.
_INTERLEAVE = 2.0  # seconds by which one track may come after another in the container
_DOWNMIXES = {1: "mono", 2: "stereo", 6: "5.1"}


def tracks_for(streams: Sequence[AudioStream], format: AudioFormat) -> list[tuple[AudioStream, slice]]:
    """The tracks that there is room for, each with its channels. The last has all that are left, in case it grows."""
    playable = [each for each in streams if each.codec_context is not None]
    tracks, first = [], 0
    for stream in playable:
        end = format.channels if stream is playable[-1] else first + (stream.codec_context.channels or 2)
        if first < format.channels:
            tracks.append((stream, slice(first, min(end, format.channels))))
        first = end
    return tracks


class Sound:
    """Positions count samples from the time `origin`, and only go forward. What is missing is left as it is."""

    def __init__(self, streams: Sequence[AudioStream], supply: Supply, format: AudioFormat, origin: float = 0) -> None:
        self._supply, self._rate, self._origin = supply, round(format.rate), origin
        self._tracks = {
            stream.index: _Track(stream, rows, self._rate, origin, alone=len(streams) == 1)
            for stream, rows in tracks_for(streams, format)
        }
        self._read_to = float("-inf")

    @property
    def decoders(self) -> list[Decoder]:
        """One for each track."""
        return [each.decoder for each in self._tracks.values()]

    def read(self, position: int, target: Samples) -> None:
        """Write the samples from `position` on."""
        end, tracks = position + target.shape[1], self._tracks
        limit = self._origin + end / self._rate + _INTERLEAVE
        while self._read_to < limit and not all(each.reaches(end) for each in tracks.values()):
            if (packet := self._supply()) is None:
                break
            if (track := tracks.get(packet.stream_index)) is not None:
                self._read_to = decoding_time(packet) or self._read_to
                track.add(packet)
        for track in tracks.values():
            track.copy(position, target[track.rows])


class _Track:
    """Mono goes to every channel if it is `alone`. Surround is mixed down to fit. Other channels keep their order."""

    def __init__(self, stream: AudioStream, rows: slice, rate: int, origin: float, alone: bool) -> None:
        self.decoder, self.rows = Decoder(stream.codec_context), rows
        self._rate, self._origin, self._alone = rate, origin, alone
        self._chunks: deque[tuple[int, Samples]] = deque()
        self._kind: object = None
        self._resampler = av.AudioResampler()
        self._mixing = False
        self._next: int | None = None  # where the resampler's next output goes
        self._due: float | None = None  # the time of its next input

    def reaches(self, end: int) -> bool:
        return self._next is not None and self._next >= end

    def add(self, packet: Packet) -> None:
        lost = self.decoder.failed
        for frame in self.decoder.decode(packet):
            kind, time = (frame.format.name, frame.layout.name, frame.sample_rate), frame.time
            jumped = time is not None and (lost or self._due is None or abs(time - self._due) > _TOLERANCE)
            if jumped or kind != self._kind:
                self._resample(None)
                self._begin(frame)
                self._kind = kind
            if jumped:
                self._jump(time, frame.samples / frame.sample_rate)
            if self._due is not None:
                self._due, lost = self._due + frame.samples / frame.sample_rate, False
                self._resample(frame)
        if not packet.size:
            self._resample(None)

    def copy(self, position: int, target: Samples) -> None:
        chunks, end = self._chunks, position + target.shape[1]
        while chunks and chunks[0][0] + chunks[0][1].shape[1] <= position:
            chunks.popleft()
        for start, samples in chunks:
            low, high = max(start, position), min(start + samples.shape[1], end)
            if low < high:
                rows = slice(None) if len(samples) == 1 and self._alone else slice(min(len(samples), len(target)))
                target[rows, low - position : high - position] = samples[rows, low - start : high - start]

    def _jump(self, time: float, duration: float) -> None:
        self._due = on_grid(time, self._due, duration)
        self._next = round((self._due - self._origin) * self._rate)

    def _begin(self, frame: av.AudioFrame) -> None:
        room = self.rows.stop - self.rows.start
        self._mixing = room in _DOWNMIXES and frame.layout.nb_channels > room and _is_mixable(frame.layout)
        layout = _DOWNMIXES[room] if self._mixing else None
        self._resampler = av.AudioResampler("flt", layout, self._rate, options={"rematrix_maxval": "1"}, threads=1)

    def _resample(self, frame: av.AudioFrame | None) -> None:
        if self._kind is None or self._next is None:
            return
        try:
            parts = self._resampler.resample(frame)
        except av.FFmpegError:  # damage has made a layout or a rate that makes no sense
            self._due = self._kind = None
            return
        for part in filter(None, parts):
            samples = cast(Samples, part.to_ndarray()).reshape(part.samples, -1).T
            self._chunks.append((self._next, np.clip(samples, -1, 1) if self._mixing else samples))
            self._next += part.samples


def _is_mixable(layout: av.AudioLayout) -> bool:
    """A pair is stereo. More are surround only if they are named, and not by the guess that FFmpeg makes for 16."""
    names = [each.name for each in layout.channels]
    return len(names) == 2 or (names[0] == "FL" and (len(names) <= 8 or "LFE" in names))
