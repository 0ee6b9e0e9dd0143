"""Inputs that are read in step with a function's calls, and given to it in their port's format."""

import copy
from abc import abstractmethod
from dataclasses import replace
from fractions import Fraction

import numpy as np
import numpy.typing as npt

from ..._backend import Backend
from ..._clock import now
from ..._formats import AudioFormat, Format, GrainFormat, VideoFormat
from ..._media import Block, Grain, blank_grain
from ..._reader import GrainReader
from ...essence import fill_clear
from .._orders import Feed, Plan, PortJob
from .._status import PortStatus
from .ports import Port
from .scaling import scale_input
from .source import Source
from .tap import Tap
from .timing import Tick

Channels = npt.NDArray[np.intp]


class Input(Port):
    """Waiting is kept apart from the work, so that it does not count towards a function's load."""

    @abstractmethod
    def fetch(self, tick: Tick) -> None:
        """Wait for the tick's media."""

    @abstractmethod
    def give(self, tick: Tick) -> Grain | Block:
        """What was fetched, read-only."""

    def used(self) -> None:
        """The function has returned."""


class ConnectedInput(Input):
    """One that a receiver connects to one flow at a time."""

    def __init__(self, job: PortJob, backend: Backend, latency_ns: int) -> None:
        super().__init__(job)
        self._source = Source(backend, latency_ns)
        self._late = 0

    def replan(self, plan: Plan, *, strict: bool) -> None:
        feed = plan.inputs.get(self.name)
        self._source.replan(feed if isinstance(feed, Feed) else Feed(), strict=strict)

    def status(self) -> PortStatus:
        return replace(self._source.status(), count=self.count, lost=self.lost, late=self._late, levels=self._levels)

    def _missed(self, tap: Tap, count: int) -> None:
        """A flow that is not being written has nothing to lose."""
        if count and tap.follower.state[0] == "receiving":
            self.lost += count
            self._late += count * tap.overdue


class GrainInput(ConnectedInput):
    def __init__(self, job: PortJob, format: GrainFormat, backend: Backend, latency_ns: int) -> None:
        super().__init__(job, backend, latency_ns)
        self._format = format
        self._tap: Tap | None = None
        self._fetched: Grain | None = None
        self._judged: object = None  # formats are compared once for each flow, not for each grain
        self._target = format
        self._as_it_is = True
        self._ratio: Fraction | None = None  # of the flow's rate to ours, unless they are equal
        self._absent: Grain | None = None
        self._converted: Grain | None = None

    def fetch(self, tick: Tick) -> None:
        self._source.poll(tick.start if tick.skew else now())
        self._tap = tap = self._source.tap_at(tick.index, tick.rate)
        self._fetched = None
        if tap is None or not isinstance(reader := tap.reader, GrainReader):
            self._judged = None  # or it would keep the memory of a flow that is gone
            return
        if reader is not self._judged:
            self._judge(tap, reader, tick.rate)
        index = tick.index if self._ratio is None else tick.index * self._ratio // 1
        self._fetched = tap.grain(index, tick.start + tick.skew)
        if self._fetched is None:
            self._missed(tap, 1)

    def give(self, tick: Tick) -> Grain:
        if (grain := self._fetched) is None:
            self._absent = grain = self._absent or _read_only(_transparent(blank_grain(self._format)))
            grain.present = False
        elif not self._as_it_is:
            grain = self._convert(grain, tick.index)
        elif grain.format is not self._target:
            grain.format = self._target
            grain.data = grain.data[: self._target.grain_size]  # without a key that was not asked for
        grain.index, grain.label = tick.index, self._tap.label if self._tap else ""
        return grain

    def used(self) -> None:
        if self._fetched is not None:
            if self._fetched.intact:
                self.count += 1
            else:
                self.lost += 1
        self._fetched = None

    def _judge(self, tap: Tap, reader: GrainReader, rate: Fraction) -> None:
        have, want = reader.format, self._format
        self._judged, self._ratio = reader, None if have.index_rate == rate else have.index_rate / rate
        self._target, self._as_it_is = have if have == want else want, True
        if isinstance(have, VideoFormat) and isinstance(want, VideoFormat):
            if self.wants.own_size:
                self._target = want = replace(have, alpha=want.alpha)
            same_fields = (have.interlace_mode == want.interlace_mode) and not (have.interlaced and self._ratio)
            same_size = (have.width, have.height) == (want.width, want.height)
            self._as_it_is = same_size and same_fields and have.alpha >= want.alpha
            tap.remark = _colour_remark(have, self._format)

    def _convert(self, grain: Grain, index: int) -> Grain:
        if self._converted is None or self._converted.format != self._target:
            self._converted = blank_grain(self._target)
        self._converted.index = index
        scale_input(grain, self._converted)
        return _read_only(self._converted)


class SampleInput(ConnectedInput):
    def __init__(self, job: PortJob, format: AudioFormat, backend: Backend, latency_ns: int) -> None:
        super().__init__(job, backend, latency_ns)
        self._format = format
        self._block = silence(format, 0, 0)

    def fetch(self, tick: Tick) -> None:
        self._source.poll(tick.start if tick.skew else now())
        format, label, present = self._format, "", False
        if self.wants.own_size and (tap := self._source.tap_at(tick.end)) and tap.reader:
            format = tap.reader.format if isinstance(tap.reader.format, AudioFormat) else format
        block, channels = silence(format, *tick.samples(format.rate)), np.arange(format.channels)
        for index, count, tap in self._source.spans(block.index, block.count, format.rate):
            if tap is not None and tap.reader is not None:
                taken = copy_channels(tap, block, index, count, tick.end + tick.skew, channels, channels)
                self.count += taken
                self._missed(tap, count - taken)
                label, present = tap.label, present or taken > 0
                tap.remark = _channel_remark(tap.reader.format, format)
        block.samples.flags.writeable = False
        self._block = Block(block.index, format, block.samples, present, label)

    def give(self, tick: Tick) -> Block:
        return self._block

    def used(self) -> None:
        if self._block.present:
            self.meter(self._block)


def silence(format: AudioFormat, index: int, count: int) -> Block:
    return Block(index, format, np.zeros((format.channels, count), np.float32))


def copy_channels(
    tap: Tap, block: Block, index: int, count: int, due: int, sources: Channels, targets: Channels
) -> int:
    """Samples are copied, never computed on. Returns how many of the `count` there were."""
    if (reader := tap.reader) is None:
        return 0
    if not isinstance(reader.format, AudioFormat) or reader.format.rate != block.format.rate:
        tap.complaint = f"it is {reader.format} and this port is {block.format}; the rates must match"
        return 0
    if (found := tap.samples(index, count, due)) is None:
        return 0
    there, at = sources < reader.format.channels, index - block.index
    block.samples[targets[there], at : at + found.count] = found.samples[sources[there]]
    return found.count


def _read_only(grain: Grain) -> Grain:
    view = copy.copy(grain)
    view.data = grain.data.view()
    view.data.flags.writeable = False
    return view


def _transparent(grain: Grain) -> Grain:
    if isinstance(grain.format, VideoFormat) and grain.format.alpha:
        fill_clear(grain.data, grain.format)
    return grain


def _colour_remark(have: VideoFormat, want: GrainFormat) -> str:
    differences = [
        f"its {name} is {getattr(have, name)} and the port's is {getattr(want, name)}"
        for name in ("colorspace", "transfer")
        if getattr(have, name) != getattr(want, name)
    ]
    return f"{', and '.join(differences)}; the colours are not converted" if differences else ""


def _channel_remark(have: Format, want: AudioFormat) -> str:
    more = isinstance(have, AudioFormat) and have.channels > want.channels
    return f"it is {have}, and only the first {want.channels} are taken" if more else ""
