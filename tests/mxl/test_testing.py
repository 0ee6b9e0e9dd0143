"""The blocks and streams that functions are tested with."""

import mxl
from mxl import testing


def test_a_block_spreads_a_ramp_over_its_samples():
    block = testing.block(1, 4)
    assert (block.ramp(mxl.Ramp(0, 1)).tolist(), block.ramp(0.5).tolist()) == ([0, 0.25, 0.5, 0.75], [0.5] * 4)


def test_a_stream_gives_its_items_until_it_is_stopped():
    stream, seen = testing.stream([testing.block(index=n) for n in range(5)]), []
    for block in stream:
        seen.append(block.index)
        if block.index == 2:
            stream.stop.set()
    assert seen == [0, 1, 2]
