"""An audio input whose channels are routed one by one."""

from dataclasses import dataclass

import numpy as np

from ..._backend import Backend
from ..._clock import now
from ..._formats import AudioFormat
from ..._media import Block
from ...essence import sine
from .._orders import Cue, Feed, Mix, Plan, PortJob, Route, Tone
from .._status import PortStatus
from .inputs import Channels, Input, copy_channels, silence
from .source import Source
from .timing import Tick, spans


@dataclass(frozen=True)
class _Wiring:
    """The channels that one source gives."""

    source: Source | Tone
    sources: Channels
    targets: Channels


class MappedInput(Input):
    def __init__(self, job: PortJob, format: AudioFormat, backend: Backend, latency_ns: int) -> None:
        super().__init__(job)
        self._format, self._backend, self._latency = format, backend, latency_ns
        self._mix: Mix | None = None
        self._sources: dict[str, Source] = {}
        self._retired: list[Source] = []
        self._cues: list[Cue[list[_Wiring]]] = []
        self._block = silence(format, 0, 0)

    def replan(self, plan: Plan, *, strict: bool) -> None:
        if not isinstance(mix := plan.inputs.get(self.name), Mix) or mix == self._mix:
            return
        sources: dict[str, Source] = {}
        for name, feed in mix.sources.items():
            if isinstance(feed, Feed):
                sources[name] = self._sources.get(name) or Source(self._backend, self._latency)
                sources[name].replan(feed)
        origins = {name: each if isinstance(each, Tone) else sources[name] for name, each in mix.sources.items()}
        gone = [each for name, each in self._sources.items() if name not in sources]
        self._mix, self._sources = mix, sources
        self._cues = [Cue(cue.at, _wire(cue.value, origins), cue.tentative) for cue in mix.routes]
        self._retired += gone

    def fetch(self, tick: Tick) -> None:
        while self._retired:
            self._retired.pop().close()
        cues, time, rate = self._cues, now(), self._format.rate
        for source in self._sources.values():
            source.poll(time)
        self._block = block = silence(self._format, *tick.samples(rate))
        for index, count, wirings in spans(cues, block.index, block.count, rate):
            for wiring in wirings or ():
                if isinstance(tone := wiring.source, Tone):
                    frequencies = [tone.frequencies[each % len(tone.frequencies)] for each in wiring.sources]
                    at = index - block.index
                    block.samples[wiring.targets, at : at + count] = sine(frequencies, tone.level, index, count, rate)
                    continue
                for start, length, tap in tone.spans(index, count, rate):
                    if tap is not None:
                        copy_channels(tap, block, start, length, tick.end + tick.skew, wiring.sources, wiring.targets)
        block.samples.flags.writeable = False

    def give(self, tick: Tick) -> Block:
        return self._block

    def status(self) -> PortStatus:
        return PortStatus("receiving", sources={name: each.status() for name, each in self._sources.items()})


def _wire(routes: tuple[Route, ...], origins: dict[str, Source | Tone]) -> list[_Wiring]:
    pairs: dict[str, list[tuple[int, int]]] = {}
    for target, route in enumerate(routes):
        if route is not None and route[0] in origins:
            pairs.setdefault(route[0], []).append((route[1], target))
    return [_Wiring(origins[name], *np.array(each, np.intp).T) for name, each in pairs.items()]
