"""A look inside a flow."""

import os
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import mxl

_MEASURE_EVERY = 10  # grains


@dataclass(frozen=True)
class Luma:
    min: int
    mean: int
    max: int


@dataclass(frozen=True)
class Found:
    luma: Luma | None = None
    packets: int | None = None
    timecode: str | None = None
    anc_error: str | None = None


class Monitor:
    """Takes every grain and sample. It samples luma and decodes ancillary data on every tenth grain."""

    def __init__(self) -> None:
        self._phase = os.getpid()  # so that the monitors of a host do not all look at once
        self._measured: object = None  # the format of the flow that it last looked at

    def __call__(self, input: Annotated[mxl.AnyIn, mxl.Port(follow=True)]) -> Found | None:
        if isinstance(input, mxl.Block):
            return None
        if (input.index + self._phase) % _MEASURE_EVERY and input.format is self._measured:
            return None
        self._measured = input.format
        return _picture(input) if isinstance(input.format, mxl.VideoFormat) else _ancillary(input)


def _picture(grain: mxl.Grain) -> Found:
    """Luma from a grid over the picture: the first pixel of each group of six, on 32 or more lines."""
    words = grain.lines()[:: max(1, grain.format.slices // 32)].view(np.uint32)
    luma = words[:, : -(-grain.video.width // 6) * 4 : 4] >> 10 & 0x3FF
    return Found(Luma(int(luma.min()), round(float(luma.mean())), int(luma.max())))


def _ancillary(grain: mxl.Grain) -> Found:
    try:
        packets = grain.packets()
    except ValueError as error:
        return Found(anc_error=str(error))
    timecodes = (mxl.essence.Timecode.from_packet(each, grain.format.rate) for each in packets)
    return Found(packets=len(packets), timecode=next((str(each) for each in timecodes if each), None))
