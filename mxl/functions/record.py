"""Recording to a file that is playable at every moment: it is flushed twice a second and needs no index."""

import contextlib
import itertools
import logging
import os
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, cast

import av
import numpy as np
import numpy.typing as npt
from av.audio.stream import AudioStream
from av.video.reformatter import VideoReformatter
from av.video.stream import VideoStream
from pydantic import AfterValidator, BeforeValidator, ValidationInfo

import mxl

Bytes = npt.NDArray[np.uint8]
Samples = npt.NDArray[np.float32]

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
    "ffv1": ("ffv1", "yuv422p10le", {"level": "3"}),
}
_LONGEST_GAP = 5  # seconds. After a longer one, a step back, or a change of format, a new file begins.


def _container(path: Path, info: ValidationInfo) -> Path:
    context = info.context or {}
    suffixes = (".mkv",) if context.get("options", {}).get("codec") == "ffv1" else tuple(_CONTAINERS)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"the name must end in {' or '.join(suffixes)}")
    if "video" in context.get("media", ()) and path.suffix.lower() in (".wav", ".mka"):
        raise ValueError("that kind of file holds no pictures; use .mkv, .mov or .mp4")
    return path


_Codec = Annotated[Literal["h264", "ffv1"], BeforeValidator(lambda given: str(given).strip().lower())]
_Input = Annotated[mxl.AnyIn, mxl.Port(follow=True, external=True, kinds=("video", "audio"))]
_Sound = Annotated[mxl.AudioIn, mxl.Port(own_size=True)]


@dataclass(frozen=True)
class Recording:
    file: str


class Record:
    """Writes what it receives to a file. `audio` adds sound to a picture, in the format that it has at the start."""

    def __init__(self, *, codec: _Codec = "h264", path: Annotated[Path, AfterValidator(_container)]) -> None:
        self._path, self._codec = path, codec
        self._file: _File | None = None

    def __call__(self, input: _Input, audio: _Sound | None = None) -> Recording:
        try:
            if self._file is None or not self._file.continues_with(input):
                self.close()
                self._file = _File(self._path, self._codec, input, audio.format if audio else None)
            if isinstance(input, mxl.Block):
                self._file.add_samples(input)
            else:
                self._file.add_grain(input)
                if audio is not None and audio.format.rate == cast(mxl.AudioFormat, self._file.sound).rate:
                    self._file.add_samples(audio)
        except av.FFmpegError as error:
            where = self._file.path if self._file else self._path
            raise mxl.MxlError(f"cannot record to {where}: {error.strerror}") from error
        return Recording(str(self._file.path))

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()


class _File:
    def __init__(self, wanted: Path, codec: str, first: mxl.Grain | mxl.Block, sound: mxl.AudioFormat | None) -> None:
        muxer, options, audio_codec = _CONTAINERS[wanted.suffix.lower()]
        self._format: mxl.Format = first.format
        self._first = self._last = first.index
        self.sound = first.format if isinstance(first, mxl.Block) else sound
        self.path = _reserve(wanted)
        self._container = av.open(f"file:{self.path}", "w", muxer, container_options=options | {"flush_packets": "1"})
        self._empty = True
        if isinstance(first.format, mxl.VideoFormat):
            self._first -= first.index % 2 if first.format.interlaced else 0
            self._video = self._add_video(first, codec)
            self._scaler = VideoReformatter()
            self._woven: Bytes | None = None
        if self.sound is not None:
            rate, layout = round(self.sound.rate), f"{self.sound.channels}c"
            self._layout = layout if self.sound.channels <= 8 else f"{self.sound.channels} channels"
            self._audio = cast(AudioStream, self._container.add_stream(audio_codec, rate, layout=self._layout))
            start = mxl.time_of(self._first, first.format.index_rate)
            self._first_sample = self.next_sample = mxl.index_at(start, self.sound.rate)
        log.info("recording to %s", self.path)

    def continues_with(self, item: mxl.Grain | mxl.Block) -> bool:
        gap, self._last = item.index - self._last, item.index
        return item.format == self._format and 0 < gap < _LONGEST_GAP * item.format.index_rate

    def add_grain(self, grain: mxl.Grain) -> None:
        format, lines, number = grain.video, grain.lines(), grain.index - self._first
        if format.interlaced:
            if self._woven is None:
                self._woven = np.repeat(lines, 2, axis=0)
            self._woven[format.lines_of(grain.index)] = lines
            if grain.index % 2 == 0:
                return
            lines, number = self._woven, number // 2
        video = self._video
        frame = mxl.essence.to_frame(lines, format.width)
        frame = self._scaler.reformat(frame, video.width, video.height, video.pix_fmt, threads=1)
        frame.pts, frame.time_base = number, 1 / format.rate
        frame.pict_type = av.video.frame.PictureType.NONE  # the decoder marks each as a key frame
        if grain.intact:
            self._write(video.encode(frame))

    def add_samples(self, block: mxl.Block) -> None:
        """A gap becomes silence, since not every container can express one."""
        channels = cast(mxl.AudioFormat, self.sound).channels
        if (gap := block.index - self.next_sample) > 0:
            self._encode(np.zeros((channels, gap), np.float32))
        if (samples := block.samples[:channels, max(-gap, 0) :]).size:
            self._encode(np.pad(samples, ((0, channels - len(samples)), (0, 0))))

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError, ValueError):  # out of space: what was flushed still plays
            for stream in self._container.streams:
                self._write(cast(VideoStream, stream).encode(None))
        with contextlib.suppress(av.FFmpegError):
            self._container.close()
        with contextlib.suppress(FileNotFoundError):
            if self._empty or not self.path.stat().st_size:
                self.path.unlink()

    def _add_video(self, first: mxl.Grain, codec: str) -> VideoStream:
        format = first.video
        encoder, pixels, options = _CODECS[codec]
        video = cast(VideoStream, self._container.add_stream(encoder, format.rate, options))
        video.width, video.height = format.width + format.width % 2, format.height + format.height % 2
        video.pix_fmt = pixels
        context = video.codec_context
        context.gop_size = round(format.rate)
        sample = mxl.essence.to_frame(first.lines()[:4], format.width, format.colorspace)
        context.colorspace, context.color_range = sample.colorspace, sample.color_range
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
    try:
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count():
            path = wanted.with_stem(f"{wanted.stem}-{number}") if number else wanted
            with contextlib.suppress(FileExistsError):
                path.touch(exist_ok=False)
                return path
    except OSError as error:
        raise mxl.MxlError(
            f"cannot create {error.filename or wanted} as uid {os.geteuid()}: {error.strerror}"
        ) from error
    raise AssertionError("unreachable")
