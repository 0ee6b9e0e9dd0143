"""A sound mixer."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

import mxl

_OFF = -100  # dB


@dataclass(frozen=True)
class Levels:
    """Of the output. The peak is the highest sample of the last 400 ms, in dBFS, and the rest are in LUFS."""

    peak: float
    momentary: float
    short_term: float
    integrated: float


class AudioMixer:
    """Adds its inputs, each with a gain in dB, a mute and a pan, and measures the peak and loudness of the sum."""

    def __init__(self) -> None:
        self._gains: dict[int, np.ndarray] = {}  # of each channel of each input, as the last block ended
        self._meter: mxl.essence.Loudness | None = None
        self._refused: dict[int, mxl.AudioFormat] = {}

    def __call__(
        self,
        input: Annotated[list[mxl.AudioIn], mxl.Port(own_size=True)],
        out: mxl.AudioOut,
        gain: Annotated[Sequence[Annotated[float, Field(ge=_OFF, le=24)]], mxl.Each("input")] = (0,),
        mute: Annotated[Sequence[bool], mxl.Each("input")] = (False,),
        pan: Annotated[Sequence[Annotated[float, Field(ge=-1, le=1)]], mxl.Each("input")] = (0,),
        measuring: Annotated[bool, Field(description="Turn it off and on to start the loudness afresh.")] = True,
    ) -> Levels | None:
        out.samples[:] = 0
        along = out.ramp(mxl.Ramp(0, 1))
        for place, block in enumerate(input):
            if not block.present or not self._takes(place, block, out):
                self._gains[place] = np.zeros((out.format.channels, 1), np.float32)
                continue
            decibels, position, muted = (_value(each, place) for each in (gain, pan, mute))
            level = 0 if muted or decibels <= _OFF else 10 ** (decibels / 20)
            end = level * _panned(position, block.format.channels, out.format.channels)
            # Every change is spread over the block, since a step in the gain is a click.
            start, self._gains[place] = self._gains.get(place, end), end
            samples = np.nan_to_num(block.samples[: out.format.channels], posinf=0, neginf=0)
            fed = out.format.channels if len(samples) == 1 else len(samples)
            out.samples[:fed] += samples * (start + (end - start) * along)[:fed]
        if not measuring:
            self._meter = None
            return None
        self._meter = meter = self._meter or mxl.essence.Loudness(out.format)
        if not meter.add(out.samples):
            return None
        return Levels(*(round(each, 2) for each in (meter.peak, meter.momentary, meter.short_term, meter.integrated)))

    def _takes(self, place: int, block: mxl.Block, out: mxl.Block) -> bool:
        if block.format.rate != out.format.rate and self._refused.get(place) != block.format:
            self._refused[place] = block.format
            logging.warning("input%d is left out: it is %s, and the mixer is %s", place + 1, block.format, out.format)
        return block.format.rate == out.format.rate


def _value(values: Sequence[float], place: int) -> float:
    """Where it is at the end of the block."""
    value = values[place % len(values)]
    return value.end if isinstance(value, mxl.Ramp) else value


def _panned(position: float, have: int, want: int) -> np.ndarray:
    """A gain for each channel of the output. Mono moves between the first two at one power; more are balanced."""
    gains = np.full((want, 1), have > 1 or want == 1, np.float32)
    if want > 1 and have == 1:
        gains[:2, 0] = math.cos((position + 1) * math.pi / 4), math.sin((position + 1) * math.pi / 4)
    elif want > 1:
        gains[:2, 0] = min(1 - position, 1), min(1 + position, 1)
    return gains
