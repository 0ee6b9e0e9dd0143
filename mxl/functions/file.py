"""Playing a file in a loop.

The place in the file is the time of day modulo its length. Two senders that play the same file are
therefore in step without knowing of each other, whenever each was started.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Annotated, cast

import av
import numpy as np
import numpy.typing as npt
from av.container import InputContainer
from av.filter import Graph
from av.stream import Disposition
from pydantic import AfterValidator

import mxl

_ROUNDING = Fraction(3, 2000)  # some containers round their timestamps to the millisecond
_SEEK_BEYOND = 3  # seconds; anything nearer is reached by decoding
_PREROLL = Fraction(1, 2)  # audio decoders need some history before their output is right
_MATRICES = {"BT601": "bt601", "BT2020": "bt2020", "BT2100": "bt2020"}


Bytes = npt.NDArray[np.uint8]
Samples = npt.NDArray[np.float32]
_Out = Annotated[mxl.AnyOut, mxl.Port(adaptable=True, external=True, kinds=("video", "audio"))]


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}; a relative path counts from the configuration's folder")
    return path


class File:
    """Plays a file in a loop."""

    def __init__(self, context: mxl.Context, path: Annotated[Path, AfterValidator(_existing)]) -> None:
        self._path, format = path, context.formats["out"]
        with self._explained():
            clip = _Clip(str(path))
            if isinstance(format, mxl.VideoFormat):
                self._pictures = _Pictures(clip, format)
                for _ in range(2):  # to find the place, and to catch up with it, before any grain is due
                    self._pictures.at(mxl.index_at(mxl.now(), format.index_rate))
            elif isinstance(format, mxl.AudioFormat):
                self._sound = _Sound(clip, format)

    def __call__(self, out: _Out) -> None:
        with self._explained():
            if isinstance(out, mxl.Block):
                self._sound.fill(out)
            else:
                out.lines()[:] = self._pictures.at(out.index)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise mxl.MxlError(f"cannot play {self._path}: {error.strerror}") from error


class _Clip:
    """A file's start and length in seconds. Where it has moving pictures, they decide both."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.container = self._open()
        moving = [each for each in self.container.streams.video if not each.disposition & Disposition.attached_pic]
        if (lead := next(iter([*moving, *self.container.streams.audio]), None)) is None or not lead.time_base:
            raise mxl.MxlError(f"{path} holds neither pictures nor sound")
        self.start = (lead.start_time or 0) * lead.time_base
        if self.container.duration and self.container.duration > _SEEK_BEYOND * av.time_base:
            self.container.seek(int(self.start * av.time_base) + self.container.duration - _SEEK_BEYOND * av.time_base)
        ends = [each.pts + (each.duration or 0) for each in self.container.demux(lead) if each.pts is not None]
        self.length = max(ends, default=0) * lead.time_base - self.start
        if moving and (rate := moving[0].guessed_rate):
            self.length = max(1, round(self.length * rate)) / Fraction(rate)
        if not ends or self.length <= 0:
            raise mxl.MxlError(f"{path} has no timestamps; put the stream in a container such as Matroska")

    def seek(self, position: Fraction) -> InputContainer:
        if position < 1:  # not every format can seek to its very first frame
            self.container.close()
            self.container = self._open()
        else:
            self.container.seek(int((self.start + position) * av.time_base))
        return self.container

    def time_of(self, frame: av.VideoFrame | av.AudioFrame) -> Fraction:
        return (frame.pts or 0) * (frame.time_base or Fraction(0)) - self.start

    def _open(self) -> InputContainer:
        return av.open(f"file:{self.path}", options={"pattern_type": "none"})


class _Pictures:
    def __init__(self, clip: _Clip, format: mxl.VideoFormat) -> None:
        if not clip.container.streams.video:
            raise mxl.MxlError(f"{clip.path} has no pictures")
        self._clip, self._format = clip, format
        self._graph: tuple[object, Graph] | None = None
        self._lines: Bytes | None = None
        self._next: av.VideoFrame | None = None
        self._position = Fraction(0)
        self._seek(self._position)
        self._still = self._next is None

    def at(self, index: int) -> Bytes:
        position = (index / self._format.index_rate + _ROUNDING) % self._clip.length
        if not self._still and not 0 <= position - self._position < _SEEK_BEYOND:
            self._seek(position)
        self._position = position
        while self._next is not None and self._clip.time_of(self._next) <= position:
            self._frame, self._next, self._lines = self._next, next(self._frames, None), None
        if self._lines is None:
            self._lines = self._convert(self._frame)
        return self._lines[self._format.lines_of(index)]

    def _seek(self, position: Fraction) -> None:
        container = self._clip.seek(position)
        if position < 1:
            container.streams.video[0].thread_type = "AUTO"
        self._frames = container.decode(video=0)
        if (frame := next(self._frames, None)) is not None:
            self._frame, self._lines = frame, None
        elif position < 1:
            raise mxl.MxlError(f"{self._clip.path} has no picture that can be decoded")
        self._next = next(self._frames, None)

    def _convert(self, frame: av.VideoFrame) -> Bytes:
        shape = frame.width, frame.height, frame.format.name
        if self._graph is None or self._graph[0] != shape:
            self._graph = shape, self._fitting(frame)
        self._graph[1].push(frame)
        return mxl.essence.from_frame(cast(av.VideoFrame, self._graph[1].pull()))

    def _fitting(self, frame: av.VideoFrame) -> Graph:
        """Turn upright, scale to fit with the shape kept, and pad with black."""
        width, height = self._format.width, self._format.height
        aspect = Fraction(frame.width, frame.height) * (self._clip.container.streams.video[0].sample_aspect_ratio or 1)
        turns = round(frame.rotation / 90) % 4
        if turns % 2:
            aspect = 1 / aspect
        canvas = Fraction(16, 9) if width == 720 and height <= 576 else Fraction(width, height)  # SD is anamorphic
        fitted = (
            min(width, max(2, round(width * aspect / canvas / 2) * 2)),
            min(height, round(height * canvas / aspect)),
        )
        matrix = _MATRICES.get(self._format.colorspace, "bt709")
        untagged_hd = "bt709" if frame.colorspace == 2 and frame.height > 576 else "auto"
        graph = Graph()
        graph.link_nodes(
            graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 1000)),
            *(graph.add("transpose", "cclock") for _ in range(turns)),
            graph.add(
                "scale",
                f"{fitted[0]}:{max(1, fitted[1])}:in_color_matrix={untagged_hd}:out_color_matrix={matrix}:out_range=tv"
                ":flags=bicubic+accurate_rnd+full_chroma_int",  # without these, a change of matrix darkens the picture
            ),
            graph.add("format", "yuv422p10le"),
            graph.add("pad", f"{width}:{height}:-1:-1"),
            graph.add("buffersink"),
        ).configure()
        return graph


class _Sound:
    """Mono goes to every channel. Surround is mixed down for one or two. Otherwise channels keep their numbers."""

    def __init__(self, clip: _Clip, format: mxl.AudioFormat) -> None:
        if not clip.container.streams.audio:
            raise mxl.MxlError(f"{clip.path} has no sound")
        self._clip, self._format = clip, format
        self._loop = clip.length * format.rate
        self._chunks: Iterator[tuple[int, Samples]] = iter(())
        self._chunk: tuple[int, Samples] | None = None
        self._expected = -1

    def fill(self, block: mxl.Block) -> None:
        index, end = block.index, block.index + block.count
        while index < end:
            turn = index // self._loop
            origin, limit = (-(-each * self._loop // 1) for each in (turn, turn + 1))
            count = min(end, limit) - index
            self._read(index - origin, block.samples[:, index - block.index :][:, :count])
            index += count

    def _read(self, position: int, target: Samples) -> None:
        if self._expected < 0 or not 0 <= position - self._expected < _SEEK_BEYOND * self._format.rate:
            self._chunks = self._decode(position / self._format.rate - _PREROLL)
            self._chunk = next(self._chunks, None)
        self._expected = end = position + target.shape[1]
        while self._chunk is not None and self._chunk[0] < end:
            start, samples = self._chunk
            low, high = max(start, position), min(start + samples.shape[1], end)
            if low < high:
                rows = slice(None) if len(samples) == 1 else slice(min(len(samples), len(target)))
                target[rows, low - position : high - position] = samples[rows, low - start : high - start]
            if start + samples.shape[1] > end:
                break
            self._chunk = next(self._chunks, None)

    def _decode(self, seconds: Fraction) -> Iterator[tuple[int, Samples]]:
        container, format = self._clip.seek(seconds), self._format
        downmix = format.channels <= 2 and container.streams.audio[0].channels > format.channels
        layout = ("mono", "stereo")[format.channels - 1] if downmix else None
        resampler = av.AudioResampler("flt", layout, round(format.rate))
        position: int | None = None
        for frame in itertools.chain(container.decode(audio=0), [None]):
            if frame is not None:
                stamped = round(self._clip.time_of(frame) * format.rate)
                if position is None or stamped - position > format.rate / 25:  # the start, or a gap in the file
                    position = stamped
            for part in resampler.resample(frame):
                samples = cast(Samples, part.to_ndarray()).reshape(part.samples, -1).T
                yield position or 0, samples
                position = (position or 0) + part.samples
