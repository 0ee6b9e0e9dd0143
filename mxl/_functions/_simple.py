"""The built-in functions that take a few lines each."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._formats import VideoFormat
from .._media import Block, Grain
from .._stream import Stream
from .._workers._receiving import Receiver
from ..essence import Timecode
from ..essence._sine import sine

_MEASURE_EVERY = 10  # grains


def tone(stream: Stream[Block], frequencies: Sequence[float], level: float) -> None:
    """Channels beyond the last frequency start again from the first."""
    for block in stream:
        waves = sine(frequencies, level, block.index, block.count, block.format.rate)
        block.samples[:] = waves[np.arange(block.format.channels) % len(frequencies)]


def timecode(stream: Stream[Grain]) -> None:
    for grain in stream:
        rate = grain.format.rate
        grain.set_packets([Timecode.of_frame(grain.index, rate).to_packet(rate)])


def forward(stream: Iterable[object]) -> None:
    """A relay or channel map with no transform: the stream has done the work."""
    for _ in stream:
        pass


def monitor(stream: Receiver) -> None:
    """The stream counts, and meters audio. This adds a look inside some of the grains."""
    phase = os.getpid()  # so that the monitors of a host do not all look at once
    for item in stream:
        if isinstance(item, Grain) and ((item.index + phase) % _MEASURE_EVERY == 0 or not stream.measurements):
            stream.measurements = _picture(item) if isinstance(item.format, VideoFormat) else _ancillary(item)


def _picture(grain: Grain) -> dict[str, Any]:
    """Luma from a grid over the picture: the first pixel of each group of six, on 32 or more lines."""
    words = grain.lines()[:: max(1, grain.format.slices // 32)].view(np.uint32)
    luma = words[:, : -(-grain.video.width // 6) * 4 : 4] >> 10 & 0x3FF
    return {"luma": {"min": int(luma.min()), "mean": round(float(luma.mean())), "max": int(luma.max())}}


def _ancillary(grain: Grain) -> dict[str, Any]:
    try:
        packets = grain.packets()
    except ValueError as error:
        return {"anc_error": str(error)}
    timecodes = [found for packet in packets if (found := Timecode.from_packet(packet, grain.format.rate))]
    return {"packets": len(packets)} | ({"timecode": str(timecodes[0])} if timecodes else {})
