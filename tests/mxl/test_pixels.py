"""Operations on pictures, and the grains, blocks and streams that they are tested with."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl
from mxl import pixels, testing
from mxl.essence import Planes


def noise(format, seed, index=0):
    grain, chance = testing.grain(format, index=index), np.random.default_rng(seed)
    lines, width = grain.video.slices, grain.video.width
    grain.set_planes(Planes(*(chance.integers(4, 1020, (lines, width // n), np.uint16) for n in (1, 2, 2))))
    return grain


@given(st.integers(1, 60), st.floats(0, 1))
def test_a_mix_is_within_a_level_of_the_exact_one(half_width, amount):
    a, b, out = (noise(f"{2 * half_width}x4p50", seed) for seed in range(3))
    pixels.mix(a, b, amount, out=out)
    for first, second, mixed in zip(a.planes(), b.planes(), out.planes(), strict=True):
        assert abs(first * (1 - amount) + second * amount - mixed).max() < 1


def test_a_picture_is_scaled_into_a_box_and_the_rest_stays():
    source, out = testing.grain("96x54p50"), noise("192x108p50", 1)
    before = out.planes().y.copy()
    pixels.scale(source, out=out, box=(10, 20, 40, 30))
    before[20:50, 10:50] = 64
    assert np.array_equal(out.planes().y, before)


def test_an_array_or_a_grain_of_the_wrong_size_is_refused_in_words():
    small, field = testing.grain("96x54p50"), testing.grain("1080i25")
    with pytest.raises(ValueError, match=r"takes \(540, 1920, 3\), since a grain is one field"):
        field.set_rgb(np.zeros((1080, 1920, 3), np.uint8))
    with pytest.raises(ValueError, match=r"the Cb plane is shaped \(54, 96\)"):
        small.set_planes(Planes(*[np.zeros((54, 96), np.uint16)] * 3))
    with pytest.raises(ValueError, match=r"the key is shaped \(54, 95\)"):
        testing.grain(replace(small.video, alpha=True)).set_key(np.zeros((54, 95), np.uint16))
    with pytest.raises(ValueError, match="scale it first"):
        pixels.mix(small, field, 0.5, out=small)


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
