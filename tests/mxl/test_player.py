"""The player's rules, one call at a time."""

import os
from fractions import Fraction

import numpy as np
import pytest

import mxl
from mxl.functions.player import Player
from tests.support.media import counting_clip, frame_number

FORMAT = mxl.VideoFormat(48, 16, 25)


class Desk:
    """Calls a player for one grain after another, and keeps the frames' numbers and the samples."""

    def __init__(self, *clips, format=FORMAT):
        self.player = Player(mxl.Context("test", {"video": format}), list(clips))
        self.format, self.index, self.parameters = format, 90_000_000_001, {}

    def run(self, count, **parameters):
        self.parameters |= parameters
        numbers, blocks, rate = [], [], self.format.index_rate
        for self.index in range(self.index + 1, self.index + 1 + count):  # noqa: B020
            first, end = (mxl.index_at(mxl.time_of(self.index + n, rate), Fraction(48000)) for n in (0, 1))
            grain, block = (
                mxl.testing.grain(self.format, index=self.index),
                mxl.testing.block(2, end - first, index=first),
            )
            self.reading = self.player(grain, block, **self.parameters)
            numbers.append(frame_number(grain.data))
            blocks.append(block.samples[0])
        self.samples = np.concatenate(blocks)
        return numbers


@pytest.fixture
def desk(tmp_path):
    counting_clip(tmp_path / "a.mov", 5)
    counting_clip(tmp_path / "Café 2.mov", 3, first=20)
    return Desk(tmp_path)


def test_a_clip_is_cued_plays_pauses_and_holds_its_last_frame(desk):
    assert desk.run(2, clip="a.mov") == [1, 1] and not desk.samples.any()
    assert (desk.reading.state, desk.reading.remaining, desk.reading.clips) == ("cued", 0.2, ["Café 2.mov", "a.mov"])
    assert desk.run(2, playing=True) == [1, 2] and desk.samples.tolist() == list(range(1, 3841))
    assert (desk.reading.state, desk.reading.position, desk.reading.remaining) == ("playing", 0.04, 0.16)
    assert desk.run(3, playing=False) == [3] * 3 and not desk.samples.any() and desk.reading.state == "paused"
    assert desk.run(5, playing=True) == [3, 4, 5, 5, 5] and desk.samples.tolist() == [*range(3841, 9601), *[0] * 3840]
    assert (desk.reading.state, desk.reading.position, desk.reading.remaining) == ("ended", 0.2, 0)
    assert desk.run(1, playing=False) == [5] and desk.run(2, playing=True) == [1, 2] and desk.samples[0] == 1
    assert desk.run(2, playing=False, cue=1) == [1, 1] and desk.reading.state == "cued"
    assert desk.run(2, clip="cafe\u0301 2", playing=True) == [20, 21]


def test_a_loop_loses_no_frame_or_sample_and_ends_with_its_turn(desk):
    assert desk.run(15, clip="a", playing=True, loop=True) == [1, 2, 3, 4, 5] * 3
    assert desk.samples.tolist() == list(range(1, 9601)) * 3
    assert desk.run(2) == [1, 2] and desk.run(5, loop=False) == [3, 4, 5, 5, 5] and desk.reading.state == "ended"
    assert desk.run(5, loop=True) == [1, 2, 3, 4, 5] and desk.run(2, loop=False) == [5, 5]


def test_sound_runs_on_at_a_rate_with_no_whole_number_of_samples_in_a_grain(tmp_path):
    rate = Fraction(30000, 1001)
    desk = Desk(counting_clip(tmp_path / "a.mov", 10, rate=rate), format=mxl.VideoFormat(48, 16, rate))
    assert desk.run(30, playing=True, loop=True) == list(range(1, 11)) * 3
    assert desk.samples.tolist() == list(range(1, 16017)) * 3


def test_it_stays_on_time_when_calls_are_dropped_and_runs_on_when_the_clock_is_stepped(desk):
    assert desk.run(1, clip="a", playing=True) == [1]
    desk.index += 2
    assert desk.run(1) == [4] and desk.samples[0] == 3 * 1920 + 1
    desk.index -= 1000
    assert desk.run(1) == [5]


@pytest.mark.parametrize("name", ["b.mov", "../outside.mov", "{folder}/outside.mov", "notes.txt", "\0", "\ud800"])
def test_a_name_that_is_no_clip_gives_black_and_says_why(tmp_path, name):
    (clips := tmp_path / "clips").mkdir()
    (clips / "notes.txt").write_text("not a film")
    counting_clip(tmp_path / "outside.mov", 2)
    desk = Desk(clips)
    assert desk.run(2, clip=name.format(folder=tmp_path), playing=True) == [0, 0] and desk.reading.state == "empty"
    assert ("cannot play" if name == "notes.txt" else "there is no clip") in desk.reading.problem


def test_a_clip_that_arrives_or_is_replaced_is_cued(tmp_path):
    desk = Desk(tmp_path)
    assert desk.run(1, clip="a.mov") == [0]
    counting_clip(tmp_path / "a.mov", 2)
    assert desk.run(26)[-1] == 1
    os.replace(counting_clip(tmp_path / "new.mov", 4, first=30), tmp_path / "a.mov")
    assert desk.run(26)[-1] == 30 and desk.run(4, playing=True) == [30, 31, 32, 33]
    assert desk.run(2, loop=True, cue=1) == [30, 31]
    os.replace(counting_clip(tmp_path / "new.mov", 6, first=40), tmp_path / "a.mov")
    assert desk.run(9) == [32, 33, 40, 41, 42, 43, 44, 45, 40]
