"""Outputs. One that is disabled is given ordinary memory, which nobody reads."""

from abc import abstractmethod
from dataclasses import replace
from fractions import Fraction

from ..._backend import Backend
from ..._formats import AudioFormat, Format, GrainFormat, VideoFormat
from ..._media import Block, Grain, blank_grain
from ...essence import fill_black
from .._orders import Plan, PortJob
from .._status import PortStatus
from .inputs import silence
from .ports import Port
from .rings import Ring, Rings
from .timing import Tick


class OutputPort(Port):
    def __init__(self, job: PortJob, format: Format, backend: Backend) -> None:
        super().__init__(job)
        self.format, self.rings = format, Rings(backend)
        self._ring: Ring | None = None

    def replan(self, plan: Plan, *, strict: bool) -> None:
        self.rings.replan(plan.outputs.get(self.name, ()), strict=strict)

    def status(self) -> PortStatus:
        return replace(self.rings.status(), count=self.count, lost=self.lost, levels=self._levels)

    def attend(self) -> None:
        super().attend()
        self.rings.mend()

    def close(self) -> None:
        self.rings.close()

    def choose(self, tick: Tick) -> Ring | None:
        """The ring that `open` will use for this tick."""
        self._ring = self.rings.at(tick)
        return self._ring

    def skipped(self, seconds: Fraction) -> None:
        if self._ring is not None:
            self.lost += round(seconds * self.format.index_rate)

    @abstractmethod
    def open(self, tick: Tick) -> Grain | Block: ...

    @abstractmethod
    def commit(self) -> None: ...


class GrainOutput(OutputPort):
    """`calls` is 2 for ancillary data at the frame rate beside interlaced video: both fields' calls fill one grain."""

    format: GrainFormat

    def __init__(self, job: PortJob, format: GrainFormat, backend: Backend, calls: int) -> None:
        super().__init__(job, format, backend)
        self._calls = calls
        self._spare: Grain | None = None

    def open(self, tick: Tick) -> Grain:
        index, call = divmod(tick.index, self._calls)
        if call + 1 < self._calls:
            self._ring = None
        ring = self._ring
        grain: Grain | None = ring.open(index) if ring else None
        if ring is None or grain is None:
            self._ring, self._spare = None, (grain := self._spare or blank_grain(self.format))
            grain.index = index
        else:
            grain.label = ring.output.definition.label
        if not isinstance(self.format, VideoFormat):
            grain.data[:] = self._spare.data if call and self._spare else 0
        elif self._ring is not None and id(grain.data) not in self._ring.blanked:
            self._ring.blanked.add(id(grain.data))  # from then on the slot holds what the function last drew there
            fill_black(grain.data, self.format)
        return grain

    def commit(self) -> None:
        if self._ring is not None:
            self._ring.commit()
            self.count += 1


class SampleOutput(OutputPort):
    format: AudioFormat

    def __init__(self, job: PortJob, format: AudioFormat, backend: Backend) -> None:
        super().__init__(job, format, backend)
        self._block: Block | None = None

    def open(self, tick: Tick) -> Block:
        place, ring = tick.samples(self.format.rate), self._ring
        block: Block | None = ring.open(*place) if ring else None
        if ring is None or block is None:
            self._block = None
            return silence(self.format, *place)
        self._block = Block(block.index, block.format, block.samples, label=ring.output.definition.label)
        return self._block

    def commit(self) -> None:
        block, self._block = self._block, None
        if self._ring is not None and block is not None:
            self._ring.commit()
            self.count += block.count
            self.meter(block)
