"""Recording to files that are playable at every moment: they are flushed twice a second and need no index."""

import contextlib
import itertools
import logging
import os
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal

import av
import numpy as np
from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from .._clock import index_at, time_of
from .._errors import MxlError
from .._formats import AudioFormat, VideoFormat
from .._media import Block, Grain
from . import _matroska
from ._encoding import Encoder, Programme
from ._tags import is_anamorphic
from ._tracks import audio_tracks, video_track

log = logging.getLogger("mxl.record")

_LONGEST_GAP = 5  # seconds
_FRAGMENTS = {"movflags": "empty_moov+default_base_moof", "frag_duration": "500000"}
_MXF_RATES = tuple(Fraction(each) * scale for each in (24, 30, 48, 60) for scale in (1, Fraction(1000, 1001)))


@dataclass(frozen=True)
class _Container:
    muxer: str
    options: dict[str, str]
    audio: str
    codecs: tuple[str, ...] = ()


_CONTAINERS = {
    ".mkv": _Container("matroska", _matroska.OPTIONS, "pcm_f32le", ("h264", "ffv1", "prores", "dnxhr")),
    ".mka": _Container("matroska", _matroska.OPTIONS, "pcm_f32le"),
    ".mov": _Container("mov", _FRAGMENTS, "pcm_f32le", ("h264", "prores", "dnxhr")),
    ".mp4": _Container("mp4", _FRAGMENTS, "aac", ("h264",)),
    ".mxf": _Container("mxf", {}, "pcm_s24le", ("h264", "prores", "dnxhr")),
    ".wav": _Container("wav", {"rf64": "auto"}, "pcm_f32le"),
}


def _suitable(path: Path, info: ValidationInfo) -> Path:
    context, suffix = info.context or {}, path.suffix.lower()
    codec, media = context.get("options", {}).get("codec"), context.get("media", {})
    suffixes = [name for name, each in _CONTAINERS.items() if codec in (None, "h264", *each.codecs)]
    if suffix not in suffixes:
        raise ValueError(f"the name must end in {' or '.join(suffixes)}")
    if "video" in media and not _CONTAINERS[suffix].codecs:
        raise ValueError("that kind of file holds no pictures; use .mkv, .mov, .mp4 or .mxf")
    if suffix == ".mxf" and list(media) == ["audio"]:
        raise ValueError("MXF needs a picture; use .wav or .mka")
    if isinstance(video := media.get("video"), VideoFormat) and (reason := _refusal(video, suffix)):
        raise ValueError(reason)
    return path


def _refusal(video: VideoFormat, suffix: str) -> str | None:
    if suffix == ".mxf" and video.rate not in (25, 50, *_MXF_RATES):
        return f"MXF cannot hold the frame rate of {video}; use .mov or .mkv"
    return None


def _codec_for(video: VideoFormat, wanted: str) -> str:
    """A recording in another codec is better than none, or than one whose fields or shape are not marked."""
    raster = video.width, video.height
    usual = raster == (1920, 1080) or not (video.interlaced or is_anamorphic(video))
    if wanted == "dnxhr" and not (usual and video.width >= 256 and video.height >= 120):
        log.warning("DNxHR cannot hold %s, so it is recorded as ProRes", video)
        return "prores"
    return wanted


RecordingCodec = Annotated[
    Literal["h264", "ffv1", "prores", "dnxhr"], BeforeValidator(lambda given: str(given).strip().lower())
]
RecordingPath = Annotated[Path, AfterValidator(_suitable)]
"""An option that must come after `codec`, which it is checked against."""


class Recording:
    """Files named after `path`, one after another. It never overwrites, and raises `MxlError` when it cannot write.

    A new file begins at a change of format, a step back, a gap of 5 s, and after each `seconds` if that is given.
    """

    def __init__(self, path: Path, codec: str, seconds: float | None = None) -> None:
        self._wanted, self._codec, self._seconds = path, codec, seconds
        self._file: _File | None = None
        self._closing: list[_File] = []

    def add(self, item: Grain | Block, sound: Block | None = None) -> tuple[Path, float]:
        """Record a grain with its sound, or a block. Gives the file, and how many seconds are in it."""
        file = self._file
        if file is None or not file.continues_with(item, sound, self._seconds):
            self.stop()
            self._file = file = _File(self._wanted, self._codec, item, sound)
        file.add(item, sound)
        self.tidy()
        return file.path, float((item.index + 1 - file.encoder.first) / item.format.index_rate)

    def stop(self) -> None:
        """End the file, which is completed in the background."""
        if self._file is not None:
            self._file.encoder.finish()
            self._closing.append(self._file)
            self._file = None

    def tidy(self, timeout: float | None = 0) -> bool:
        """Put away the files that are complete. Says whether all that have ended are."""
        for file in [each for each in self._closing if each.encoder.wait(timeout)]:
            self._closing.remove(file)
            file.put_away()
        return not self._closing

    def close(self) -> None:
        """End the file, and wait until all are complete."""
        self.stop()
        self.tidy(None)


class _File:
    def __init__(self, wanted: Path, codec: str, first: Grain | Block, sound: Block | None) -> None:
        suffix = wanted.suffix.lower()
        kind, video = _CONTAINERS[suffix], first.video if isinstance(first, Grain) else None
        if video is not None and (reason := _refusal(video, suffix)):
            raise MxlError(f"cannot record to {wanted}: {reason}")
        audio = first.format if isinstance(first, Block) else _expected(sound) if sound else None
        mxf = kind.muxer == "mxf"
        tracks = [video_track(video, _codec_for(video, codec))] if video else []
        tracks += audio_tracks(audio, kind.audio, apart=mxf, rate=48000 if mxf else None) if audio else []
        self.path = _reserve(wanted)
        container = av.open(
            f"file:{self.path}", "w", kind.muxer, container_options=kind.options | {"flush_packets": "1"}
        )
        self.encoder = Encoder(Programme(video, audio, tracks, gapless=mxf), first, container)
        self._shapeless = video if kind.muxer == "matroska" else None
        if self._shapeless:
            _matroska.make_room(container)
        self._format, self._last, self._told = first.format, first.index, False
        log.info("recording to %s", self.path)

    def continues_with(self, item: Grain | Block, sound: Block | None, seconds: float | None) -> bool:
        if item.format != self._format or (sound and sound.present and sound.format != self.encoder.programme.audio):
            return False
        format = item.format
        if seconds is not None:
            grains = max(round(seconds * format.rate), 1) * format.index_rate / format.rate  # whole frames
            if item.index - self.encoder.first >= grains:
                return False
        return 0 < item.index - self._last < _LONGEST_GAP * format.index_rate

    def add(self, item: Grain | Block, sound: Block | None) -> None:
        if self.encoder.error is not None:
            self._told = True
            raise MxlError(self._complaint()) from self.encoder.error
        self._last = item.index
        self.encoder.add(item)
        if sound is not None and (audio := self.encoder.programme.audio) is not None:
            self.encoder.add(sound if sound.format == audio else _silence_for(item, audio))

    def put_away(self) -> None:
        if self.encoder.error is not None and not self._told:
            log.error("%s", self._complaint())
        with contextlib.suppress(OSError):
            if not self.encoder.written or not self.path.stat().st_size:
                self.path.unlink()
            elif self._shapeless:
                _matroska.write_shape(self.path, self._shapeless)

    def _complaint(self) -> str:
        return f"cannot record to {self.path}: {getattr(self.encoder.error, 'strerror', None) or self.encoder.error}"


def _expected(sound: Block) -> AudioFormat:
    """Sound that has not come yet is as wide as its receiver allows. If that is anything at all, stereo is likelier."""
    return sound.format if sound.present or sound.format.channels < 64 else AudioFormat(2, sound.format.rate)


def _silence_for(item: Grain | Block, format: AudioFormat) -> Block:
    rate = item.format.index_rate
    first, end = (index_at(time_of(item.index + each, rate), format.rate) for each in (0, 1))
    return Block(first, format, np.zeros((format.channels, end - first), np.float32))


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
        raise MxlError(f"cannot create {error.filename or wanted} as uid {os.geteuid()}: {error.strerror}") from error
    raise AssertionError("unreachable")
