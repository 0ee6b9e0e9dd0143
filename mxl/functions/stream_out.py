"""Picture and sound, sent out of MXL as a live stream."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, PlainValidator

import mxl

from .._codecs import Programme, audio_tracks, video_track
from .._network import OutputUrl, Transmission

_LEAST, _MOST = 100_000, 500_000_000  # bits a second
_BITS_A_PIXEL = 0.1


def _bits(given: object) -> int:
    found = re.fullmatch(r"([0-9]{1,12}(?:[.,][0-9]{1,9})?) ?([km]?)(?:b|bps|b/s|bit/s)?", str(given).strip().lower())
    bits = float(found[1].replace(",", ".")) * {"": 1, "k": 1e3, "m": 1e6}[found[2]] if found else 0
    if not _LEAST <= bits <= _MOST:
        raise ValueError("give the bits a second, from 100k to 500M, as in 8M or 2500k")
    return round(bits)


_Word = BeforeValidator(lambda given: str(given).strip().lower())
_Preset = Literal["ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow"]


@dataclass(frozen=True)
class Sending:
    """`dropped` counts the grains that the encoder or the far end had no time for."""

    state: Literal["waiting", "sending"]
    address: str
    problem: str
    connections: int
    dropped: int


class StreamOut:
    """Sends picture and sound by UDP, RTP, SRT, RTSP or RTMP."""

    def __init__(
        self,
        context: mxl.Context,
        url: OutputUrl,
        codec: Annotated[Literal["h264", "mpeg2"], _Word] = "h264",
        bitrate: Annotated[int, PlainValidator(_bits)] | None = None,
        preset: Annotated[_Preset, _Word] = "ultrafast",
    ) -> None:
        video, audio = context.formats["video"], context.formats["audio"]
        assert isinstance(video, mxl.VideoFormat) and isinstance(audio, mxl.AudioFormat)
        bitrate = bitrate or max(round(video.width * video.height * video.rate * _BITS_A_PIXEL), 5 * _LEAST)
        sound = audio_tracks(audio, "aac")
        if url.protocol == "rtmp" and codec != "h264":
            raise mxl.FunctionError("RTMP cannot carry that codec; use h264", "options", "codec")
        if url.protocol == "rtmp" and len(sound) > 1:
            raise mxl.FunctionError(f"RTMP carries up to 8 channels, and this is {audio}; give fewer", "audio")
        self._transmission = Transmission(
            url, Programme(video, audio, [video_track(video, codec, bitrate, preset), *sound])
        )

    def __call__(
        self,
        video: Annotated[mxl.VideoIn, mxl.Port(external=True)],
        audio: Annotated[mxl.AudioIn, mxl.Port(external=True)],
    ) -> Sending:
        self._transmission.send(video, audio)
        link, dropped = self._transmission.link, self._transmission.dropped
        return Sending("sending" if link.connected else "waiting", link.place, link.problem, link.connections, dropped)

    def close(self) -> None:
        self._transmission.close()
