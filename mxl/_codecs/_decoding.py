"""Packets to frames, each with its time."""

import contextlib
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.codec.context import CodecContext
from av.video.stream import VideoStream

from ._filters import Filters, kind_of
from ._packets import Packet

ROUNDING = 0.0015  # some containers round their timestamps to the millisecond
_LONGEST_REORDERING = 10  # seconds from decoding a frame to showing it; more is a damaged timestamp
_SMALL_STEP_BACK = 0.5
_THREADS = 4
_KEYED_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own leave the alpha out


def on_grid(time: float, earlier: float | None, period: float) -> float:
    """A whole number of periods after the earlier time, if only a container's rounding keeps it from being so."""
    exact = time if earlier is None else earlier + round((time - earlier) / period) * period
    return exact if abs(time - exact) < ROUNDING else time


class Decoder:
    """A damaged packet gives no frame, and the next is tried. `fruitless` counts the packets since the last frame."""

    def __init__(self, context: CodecContext) -> None:
        self.fruitless, self.failed = 0, False
        self._context: Any = context

    def decode(self, packet: Packet) -> list[Any]:
        """The frames that this packet completes. An empty packet gives those that are left."""
        frames: list[Any] = []
        self.failed = True
        try:
            frames, self.failed = self._context.decode(packet), False
        except BlockingIOError:  # an error has left frames in it, which PyAV has no way to take out
            self._context.flush_buffers()
        except av.FFmpegError:
            pass
        self.fruitless = 0 if frames else self.fruitless + 1
        return frames


@dataclass(frozen=True, eq=False)
class Picture:
    """`time` is in seconds, and `aspect` is the shape of a pixel. `top_first` is None for a progressive frame."""

    frame: av.VideoFrame
    time: float
    aspect: Fraction
    top_first: bool | None


class PictureDecoder(Decoder):
    """`timed` is false for a container that says when each frame is decoded, but not when it is shown."""

    def __init__(self, stream: VideoStream, timed: bool = True) -> None:
        context = stream.codec_context
        declared = stream.sample_aspect_ratio
        self._fixed_aspect = declared if declared != context.sample_aspect_ratio else None  # the container overrules
        self._aspect = declared or Fraction(1)
        keyed = {key.lower(): value for key, value in stream.metadata.items()}.get("alpha_mode") == "1"
        if keyed and context.name in _KEYED_DECODERS:
            with contextlib.suppress(ValueError):
                context = av.CodecContext.create(_KEYED_DECODERS[context.name], "r")  # type: ignore[assignment]
        context.thread_type, context.thread_count = "AUTO", _THREADS
        super().__init__(context)
        self.period = float(1 / (stream.guessed_rate or Fraction(25)))
        self._slots: deque[int] | None = None if timed else deque(maxlen=64)
        self._last: float | None = None
        self._order: tuple[object, Filters] | None = None

    @property
    def lookahead(self) -> float:
        """How many seconds before a picture's time its packet is needed, by the threads and to de-interlace."""
        return _THREADS * self.period

    def pictures(self, packet: Packet) -> list[Picture]:
        """Those that this packet completes, in the order in which they are shown."""
        if self._slots is not None and packet.dts is not None:
            packet.pts = packet.dts
            self._slots.append(packet.dts)
        elif packet.pts and packet.dts and abs(packet.pts - packet.dts) * packet.time_base > _LONGEST_REORDERING:
            packet.pts = None
        return [
            Picture(each, self._time_of(each), self._aspect_of(each), self._order_of(each))
            for each in self.decode(packet)
        ]

    def _time_of(self, frame: av.VideoFrame) -> float:
        stamp, last = self._slot_of(frame) if self._slots else frame.pts, self._last
        time = None if stamp is None else float(stamp * (frame.time_base or 0))
        if last is not None and (time is None or 0 <= last - time + ROUNDING < _SMALL_STEP_BACK):
            time = last + self.period
        self._last = None if time is None else on_grid(time, last, self.period)
        return self._last or 0

    def _slot_of(self, frame: av.VideoFrame) -> int:
        """Frames come out in order, and take their packets' times in turn, less those of frames that were lost."""
        slots = self._slots
        assert slots
        while frame.pts is not None and frame.pts in slots and slots.index(frame.pts) > self._context.reorder_depth:
            slots.popleft()
        return slots.popleft()

    def _aspect_of(self, frame: av.VideoFrame) -> Fraction:
        """The decoder knows of a new shape some frames before the key frame that has it."""
        if frame.key_frame:
            self._aspect = self._fixed_aspect or self._context.sample_aspect_ratio or self._aspect
        return self._aspect

    def _order_of(self, frame: av.VideoFrame) -> bool | None:
        """PyAV does not show a frame's field order, but a filter can choose frames by it."""
        if not frame.interlaced_frame:
            return None
        if self._order is None or self._order[0] != kind_of(frame):
            self._order = kind_of(frame), Filters(frame, "select=eq(interlace_type,TOPFIRST)")
        return bool(self._order[1](frame))
