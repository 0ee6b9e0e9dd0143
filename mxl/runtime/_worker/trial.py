"""Trying a job with no flow, to find its mistakes before it is on air."""

import inspect
import threading
from collections.abc import Iterator

from ..._clock import index_at, now
from ..._errors import FunctionError
from ..._formats import AudioFormat
from ..._media import Block, Grain, blank_grain
from ..._stream import ItemStream
from .._orders import Job, PortJob
from .function import Function
from .inputs import silence
from .loading import explain, find
from .timing import Tick


def try_out(job: Job, *, thorough: bool) -> None:
    """A constructor may open a device or a file, and a function with no output may well act on the world."""
    if inspect.isclass(target := find(job.code)) and not thorough and not target.__module__.startswith("mxl."):
        return
    function = Function(job)
    declared = [each.declaration for each in job.ports]
    outputs = [place for place, each in enumerate(declared) if each.direction == "out" and not each.direct]
    try:
        if outputs and (job.code.call or (job.loop and thorough)):
            beat = job.beat
            step = beat.batch if isinstance(beat, AudioFormat) else 1
            tick = Tick.of(index_at(now(), beat.index_rate), step, beat.index_rate)
            items = [_stand_in(each, tick) for each in job.ports]
            function(items, function.defaults())
            if function.loop is not None:
                function.loop(_stream_of(job.name, items[outputs[0]]))
    except (Exception, SystemExit) as error:
        raise FunctionError(f"{job.loop or job.code} failed on its first grain: {explain(error)}") from error
    finally:
        function.close()


def _stream_of(name: str, item: Grain | Block) -> ItemStream:
    stop = threading.Event()

    def items() -> Iterator[Grain | Block]:
        yield item
        stop.set()

    return ItemStream(name, stop, items())


def _stand_in(port: PortJob, tick: Tick) -> Grain | Block:
    assert port.format is not None
    is_output = port.declaration.direction == "out"
    if isinstance(port.format, AudioFormat):
        block = silence(port.format, *tick.samples(port.format.rate))
        block.samples.flags.writeable = is_output
        return Block(block.index, block.format, block.samples, is_output)
    grain = blank_grain(port.format)
    grain.index, grain.present, grain.data.flags.writeable = tick.index, is_output, is_output
    return grain
