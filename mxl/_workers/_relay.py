"""Filling a sender's grains from a receiver's flow."""

import numpy as np

from .._clock import now, time_of
from .._formats import Format, GrainFormat, VideoFormat
from .._media import Grain
from ..essence import _codec, fill_black, key_lines
from ._tap import Inputs


class Relay:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._judged: Format | None = None  # formats are compared once for each flow, not for each grain
        self._same = self._usable = False

    def fill(self, grain: Grain) -> None:
        if (source := self._source(grain)) is not None:
            if self._same:
                grain.data[:] = source.data
            else:
                _convert(source, grain)
            if source.intact:
                return
        if isinstance(grain.format, VideoFormat):
            fill_black(grain.data, grain.format)
        else:
            grain.data.fill(0)

    def _source(self, grain: Grain) -> Grain | None:
        inputs, rate = self._inputs, grain.format.index_rate
        inputs.poll(now())
        tap = inputs.tap_at(grain.index, rate)
        if tap is None or tap.follower.reader is None:
            return None
        if (found := tap.follower.reader.format) is not self._judged:
            self._judged, self._same, self._usable = found, found == grain.format, _convertible(found, grain.format)
        if not self._usable:
            tap.complaint = f"it is {found} and this sender is {grain.format}; a relay changes neither rate nor scan"
            return None
        return tap.grain(grain.index, time_of(grain.index, rate))


def _convertible(source: Format, target: GrainFormat) -> bool:
    if isinstance(source, VideoFormat) and isinstance(target, VideoFormat):
        return (source.rate, source.interlace_mode) == (target.rate, target.interlace_mode)
    return source == target


def _convert(source: Grain, target: Grain) -> None:
    have, want = source.video, target.video
    if (have.width, have.height) == (want.width, want.height):
        target.lines()[:] = source.lines()
    else:
        target.lines()[:] = _codec.encode(
            _codec.scale(_codec.decode(source.lines(), have.width), want.width, want.slices)
        )
    if want.alpha and have.alpha:
        rows = np.arange(want.slices) * have.slices // want.slices
        target.set_key(source.key()[np.ix_(rows, np.arange(want.width) * have.width // want.width)])
    elif want.alpha:
        key_lines(target.data, want).view(np.uint32).fill(0x3FFFFFFF)
