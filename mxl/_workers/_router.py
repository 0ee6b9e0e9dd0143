"""Filling a sender's samples from its inputs' channels. Samples are copied, never computed on."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from .._clock import now, time_of
from .._formats import AudioFormat
from .._media import Block
from ..essence._sine import sine
from ._jobs import Cue, Plan, Route, Tone
from ._tap import Inputs, Tap, spans


@dataclass(frozen=True)
class _Wiring:
    """The channels that one input gives to the output."""

    input: str
    sources: npt.NDArray[np.intp]
    targets: npt.NDArray[np.intp]


class Router:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._plan: Plan | None = None
        self._cues: list[Cue[list[_Wiring]]] = []

    def fill(self, block: Block) -> None:
        """`block` is silent already, so whatever is unrouted or absent needs nothing done."""
        inputs, rate = self._inputs, block.format.rate
        inputs.poll(now())
        if (plan := inputs.current) is not self._plan:
            self._plan, self._cues = plan, [Cue(cue.at, _wire(cue.value)) for cue in plan.routes]
        due = time_of(block.index + block.count, rate)
        for index, count, wirings in spans(self._cues, block.index, block.count, rate):
            for wiring in wirings or ():
                if isinstance(tone := plan.inputs.get(wiring.input), Tone):
                    frequencies = [tone.frequencies[each % len(tone.frequencies)] for each in wiring.sources]
                    at = index - block.index
                    block.samples[wiring.targets, at : at + count] = sine(frequencies, tone.level, index, count, rate)
                    continue
                for start, length, tap in inputs.spans(wiring.input, index, count, rate):
                    if tap is not None:
                        copy_channels(tap, block, start, length, due, wiring.sources, wiring.targets)


def copy_channels(
    tap: Tap,
    block: Block,
    index: int,
    count: int,
    due: int,
    sources: npt.NDArray[np.intp],
    targets: npt.NDArray[np.intp],
) -> None:
    if (reader := tap.follower.reader) is None:
        return
    if not isinstance(reader.format, AudioFormat) or reader.format.rate != block.format.rate:
        tap.complaint = f"it is {reader.format} and this output is {block.format}; the rates must match"
    elif (found := tap.samples(index, count, due)) is not None:
        there, at = sources < reader.format.channels, index - block.index
        block.samples[targets[there], at : at + found.count] = found.samples[sources[there]]


def _wire(routes: tuple[Route, ...]) -> list[_Wiring]:
    pairs: dict[str, list[tuple[int, int]]] = {}
    for target, route in enumerate(routes):
        if route is not None:
            pairs.setdefault(route[0], []).append((route[1], target))
    return [_Wiring(name, *np.array(each, np.intp).T) for name, each in pairs.items()]
