"""A live stream, brought into MXL."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

import mxl

from .._network import InputUrl, Reception


@dataclass(frozen=True)
class Receiving:
    """`delay_ms` is how far play is behind the newest packet, and `speed_ppm` how much faster it is than our clock."""

    state: Literal["waiting", "receiving"]
    address: str
    problem: str
    connections: int
    codecs: str = ""
    delay_ms: int = 0
    speed_ppm: int = 0


class StreamIn:
    """Receives picture and sound by UDP, RTP, SRT, RTSP or RTMP."""

    def __init__(
        self, context: mxl.Context, url: InputUrl, buffer_ms: Annotated[float, Field(ge=20, le=10_000)] = 200
    ) -> None:
        video, audio = context.formats["video"], context.formats["audio"]
        assert isinstance(video, mxl.VideoFormat) and isinstance(audio, mxl.AudioFormat)
        self._reception = Reception(url, video, audio, buffer_ms / 1000)

    def __call__(
        self,
        video: Annotated[mxl.VideoOut, mxl.Port(external=True)],
        audio: Annotated[mxl.AudioOut, mxl.Port(external=True)],
    ) -> Receiving:
        self._reception.play(video, audio)
        link, stream = self._reception.link, self._reception.playing
        if stream is None or not link.connected:
            return Receiving("waiting", link.place, link.problem, link.connections)
        delay, speed = round(stream.delay * 1000), round(stream.skew * 1e6)
        return Receiving("receiving", link.place, "", link.connections, stream.contents, delay, speed)

    def close(self) -> None:
        self._reception.close()
