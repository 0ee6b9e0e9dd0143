"""Recording to a file that is playable at every moment: it is flushed twice a second and needs no index."""

import contextlib
import itertools
import logging
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from av.audio.stream import AudioStream
from av.video.stream import VideoStream

from .._clock import index_at, now, time_of
from .._errors import MxlError, translated
from .._formats import AudioFormat, Format, VideoFormat
from .._media import Block, Grain
from .._ring import Bytes, Samples
from .._workers._receiving import Receiver
from .._workers._router import copy_channels
from ..essence import _codec

log = logging.getLogger("mxl.record")

_MATROSKA = {"cluster_time_limit": "500"}
_FRAGMENTS = {"movflags": "empty_moov+default_base_moof", "frag_duration": "500000"}
_CONTAINERS = {  # the muxer, its options and the audio codec
    ".mkv": ("matroska", _MATROSKA, "pcm_f32le"),
    ".mka": ("matroska", _MATROSKA, "pcm_f32le"),
    ".mov": ("mov", _FRAGMENTS, "pcm_f32le"),
    ".mp4": ("mp4", _FRAGMENTS, "aac"),
    ".wav": ("wav", {"rf64": "auto"}, "pcm_f32le"),
}
_CODECS = {  # the encoder, its pixel format and its options
    "h264": ("libx264", "yuv420p", {"preset": "ultrafast", "tune": "zerolatency", "crf": "18"}),
    "ffv1": ("ffv1", _codec.PLANAR, {"level": "3"}),
}
_LONGEST_GAP = 5  # seconds. After a longer one, a step back, or a change of format, a new file begins.


def record(stream: Receiver, path: str, codec: str, sound: AudioFormat | None = None) -> None:
    """With `sound`, a picture's file also takes the plan's one input, in that format unless it is connected."""
    file: _File | None = None
    try:
        for item in stream:
            if file is None or not file.continues_with(item):
                if file is not None:
                    file.close()
                file = _File(Path(path), codec, item, _sound_format(stream, sound))
                stream.measurements["file"] = str(file.path)
            if isinstance(item, Block):
                file.add_samples(item)
            else:
                file.add_grain(item)
                if file.sound is not None:
                    _add_sound(stream, file, file.sound, time_of(item.index, item.format.index_rate))
    except av.FFmpegError as error:
        raise MxlError(f"cannot record to {file.path if file else path}: {error.strerror}") from error
    finally:
        if file is not None:
            file.close()


def _sound_format(stream: Receiver, declared: AudioFormat | None) -> AudioFormat | None:
    stream.inputs.poll(now())
    tap = stream.inputs.tap_at(now())
    connected = tap.follower.reader.format if tap and tap.follower.reader else None
    return connected if isinstance(connected, AudioFormat) else declared


def _add_sound(stream: Receiver, file: "_File", format: AudioFormat, until: int) -> None:
    """The picture's own time is the clock, so sound from the same machine lines up even if ours disagrees."""
    stream.inputs.poll(until)
    tap = stream.inputs.tap_at(now())
    channels, end = np.arange(format.channels), index_at(until, format.rate)
    while (count := min(end - file.next_sample, 4 * format.batch)) > 0:
        block = Block(file.next_sample, format, np.zeros((format.channels, count), np.float32))
        if tap is not None:
            copy_channels(tap, block, block.index, count, now(), channels, channels)
        file.add_samples(block)


class _File:
    def __init__(self, wanted: Path, codec: str, first: Grain | Block, sound: AudioFormat | None) -> None:
        muxer, options, audio_codec = _CONTAINERS[wanted.suffix.lower()]
        self._format: Format = first.format
        self._first = self._last = first.index
        self.sound = first.format if isinstance(first, Block) else sound
        self.path = _reserve(wanted)
        self._container = av.open(f"file:{self.path}", "w", muxer, container_options=options | {"flush_packets": "1"})
        self._empty = True
        if isinstance(first.format, VideoFormat):
            self._first -= first.index % 2 if first.format.interlaced else 0
            self._video = self._add_video(first.format, codec)
            self._woven: Bytes | None = None
        if self.sound is not None:
            rate, layout = round(self.sound.rate), f"{self.sound.channels}c"
            self._layout = layout if self.sound.channels <= 8 else f"{self.sound.channels} channels"
            self._audio = cast(AudioStream, self._container.add_stream(audio_codec, rate, layout=self._layout))
            start = time_of(self._first, first.format.index_rate)
            self._first_sample = self.next_sample = index_at(start, self.sound.rate)
        log.info("recording to %s", self.path)

    def continues_with(self, item: Grain | Block) -> bool:
        gap, self._last = item.index - self._last, item.index
        return item.format == self._format and 0 < gap < _LONGEST_GAP * item.format.index_rate

    def add_grain(self, grain: Grain) -> None:
        format, lines, number = grain.video, grain.lines(), grain.index - self._first
        if format.interlaced:
            if self._woven is None:
                self._woven = np.repeat(lines, 2, axis=0)
            self._woven[format.lines_of(grain.index)] = lines
            if grain.index % 2 == 0:
                return
            lines, number = self._woven, number // 2
        video = self._video
        frame = _codec.scale(_codec.decode(lines, format.width), video.width, video.height, video.pix_fmt or "")
        frame.pts, frame.time_base = number, 1 / format.rate
        frame.pict_type = av.video.frame.PictureType.NONE  # the decoder marks each as a key frame
        if grain.intact:
            self._write(video.encode(frame))

    def add_samples(self, block: Block) -> None:
        """A gap becomes silence, since not every container can express one."""
        if (gap := block.index - self.next_sample) > 0:
            self._encode(np.zeros((block.format.channels, gap), np.float32))
        if (samples := block.samples[:, max(-gap, 0) :]).size:
            self._encode(samples)

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError, ValueError):  # out of space: what was flushed still plays
            for stream in self._container.streams:
                self._write(cast(VideoStream, stream).encode(None))
        with contextlib.suppress(av.FFmpegError):
            self._container.close()
        with contextlib.suppress(FileNotFoundError):
            if self._empty or not self.path.stat().st_size:
                self.path.unlink()

    def _add_video(self, format: VideoFormat, codec: str) -> VideoStream:
        encoder, pixels, options = _CODECS[codec]
        video = cast(VideoStream, self._container.add_stream(encoder, format.rate, options))
        video.width, video.height = format.width + format.width % 2, format.height + format.height % 2
        video.pix_fmt = pixels
        context = video.codec_context
        context.gop_size = round(format.rate)
        context.colorspace, context.color_range = _codec.matrix(format.colorspace), 1
        return video

    def _encode(self, samples: Samples) -> None:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples.T).reshape(1, -1), "flt", self._layout)
        frame.sample_rate = self._audio.rate
        frame.pts, frame.time_base = self.next_sample - self._first_sample, Fraction(1, self._audio.rate)
        self.next_sample += samples.shape[1]
        self._write(self._audio.encode(frame))

    def _write(self, packets: "list[av.Packet[Any]]") -> None:
        self._container.mux(packets)
        self._empty = self._empty and not packets


def _reserve(wanted: Path) -> Path:
    """Create the file, with a number added to its name if that is taken."""
    with translated("create", wanted):
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count():
            path = wanted.with_stem(f"{wanted.stem}-{number}") if number else wanted
            with contextlib.suppress(FileExistsError):
                path.touch(exist_ok=False)
                return path
    raise AssertionError("unreachable")
