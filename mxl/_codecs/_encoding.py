"""Grains and blocks to packets, in a thread, so that a slow frame or a slow disk does not hold up a function."""

import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import av
import numpy as np
from av.container import OutputContainer

from .._clock import index_at, time_of
from .._formats import AudioFormat, VideoFormat
from .._media import Block, Grain
from .._ring import Samples
from ._filters import Filters
from ._frames import Frames
from ._packets import Packet
from ._tracks import Track

_BACKLOG_BYTES, _FEWEST_WAITING, _MOST_WAITING = 200_000_000, 4, 16


@dataclass(frozen=True)
class Programme:
    """What is encoded, and as which tracks: the picture's first, if there is one.

    With `gapless`, the last frame stands in for any that are missing, for a container that only counts them.
    """

    video: VideoFormat | None
    audio: AudioFormat | None
    tracks: Sequence[Track]
    gapless: bool = False


class Encoder:
    """Time starts at `first`, or at its frame. Packets go to the container, or to `write` in its place.

    An error stops the encoding, and is then in `error`. `written` says whether any packet got out.
    """

    def __init__(
        self,
        programme: Programme,
        first: Grain | Block,
        container: OutputContainer,
        write: Callable[[Packet], None] | None = None,
    ) -> None:
        self.programme, self.written = programme, False
        self.error: Exception | None = None
        self._container, self._write = container, write or container.mux_one
        self._streams = [each.add_to(container) for each in programme.tracks]
        video, audio = programme.video, programme.audio
        self.first = first.index - (first.index % 2 if video and video.interlaced else 0)
        self._frames = Frames(video, with_key="yuva" in self._streams[0].pix_fmt) if video else None
        self._filters: Filters | None = None
        self._last: tuple[av.VideoFrame, int] | None = None
        start = time_of(self.first, first.format.index_rate)
        self._first_sample = self._next_sample = index_at(start, audio.rate) if audio else 0
        room = _BACKLOG_BYTES // (video.width * video.height * 4) if video else _MOST_WAITING
        self._work: queue.Queue[Callable[[], None] | None] = queue.Queue(min(max(room, _FEWEST_WAITING), _MOST_WAITING))
        self._finishing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_full(self) -> bool:
        """Whether adding a grain and its sound might have to wait."""
        return self._work.qsize() + 2 > self._work.maxsize

    def add(self, item: Grain | Block) -> None:
        """It is copied. A gap in the sound becomes silence, since not every container can express one."""
        if isinstance(item, Grain):
            assert self._frames is not None
            for frame, index in self._frames.add(item):
                self._work.put(partial(self._encode_frame, frame, index))
            return
        if (samples := item.samples[:, max(self._next_sample - item.index, 0) :]).size:
            gap = max(item.index - self._next_sample, 0)
            self._work.put(partial(self._encode_samples, np.pad(samples, ((0, 0), (gap, 0))), self._next_sample))
            self._next_sample = item.index + item.count

    def finish(self, *, abandon: bool = False) -> None:
        """Have the thread encode what is waiting, unless that is to be abandoned, and close the container."""
        if abandon:
            self.error = self.error or EOFError("it was abandoned")
        self._finishing.set()
        with contextlib.suppress(queue.Full):
            self._work.put_nowait(None)

    def wait(self, timeout: float | None = None) -> bool:
        """Whether it has finished."""
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not (self._finishing.is_set() and self._work.empty()):
            if (work := self._work.get()) is not None and self.error is None:
                self._attempt(work)
        if self.error is None:
            self._attempt(self._flush)
        self._attempt(self._container.close)

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self.error = self.error or error

    def _flush(self) -> None:
        for frame, index in self._frames.rest() if self._frames else ():
            self._encode_frame(frame, index)
        for stream in self._streams:
            self._encode(stream, None)

    def _encode_frame(self, frame: av.VideoFrame, index: int) -> None:
        video, stream = self.programme.video, self._streams[0]
        assert video is not None
        self._filters = self._filters or _conversion(frame, video, self.programme.tracks[0])
        frame, number = self._filters(frame)[0], (index - self.first) // (2 if video.interlaced else 1)
        before, next_number = self._last or (frame, 0)
        for each in range(next_number if self.programme.gapless else number, number + 1):
            shown = frame if each == number else before
            shown.pts, shown.time_base, shown.duration = each, 1 / video.rate, 1
            shown.pict_type = av.video.frame.PictureType.NONE  # the v210 decoder marks each as a key frame
            self._encode(stream, shown)
        self._last = frame, number + 1

    def _encode_samples(self, samples: Samples, index: int) -> None:
        assert self.programme.audio is not None
        streams, rate = self._streams[bool(self.programme.video) :], round(self.programme.audio.rate)
        for stream, rows in zip(streams, np.split(samples, len(streams)), strict=True):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(rows.T).reshape(1, -1), "flt", stream.layout)
            frame.sample_rate, frame.pts, frame.time_base = rate, index - self._first_sample, Fraction(1, rate)
            self._encode(stream, frame)

    def _encode(self, stream: Any, frame: av.VideoFrame | av.AudioFrame | None) -> None:
        for packet in stream.encode(frame):
            self._write(packet)
            self.written = True


def _conversion(like: av.VideoFrame, format: VideoFormat, track: Track) -> Filters:
    """To the encoder's chroma, field by field if it is interlaced, and with the marks that encoders read in a frame."""
    settings, aspect = track.settings, track.settings["sample_aspect_ratio"]
    size = settings["width"], settings["height"]
    return Filters(
        like,
        f"pad={size[0]}:{size[1]}" if size != (like.width, like.height) else "null",
        f"setfield={format.interlace_mode.removeprefix('interlaced_') if format.interlaced else 'prog'}",
        f"scale=interl={int(format.interlaced)}:flags=bilinear",
        f"format={settings['pix_fmt']}",
        f"setsar={aspect.numerator}/{aspect.denominator}:max=10000",
    )
