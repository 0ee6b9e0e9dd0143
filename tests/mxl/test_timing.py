"""The workers' arithmetic, with the time as an argument."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mxl
from mxl._workers import Cue
from mxl._workers._receiving import Cursor
from mxl._workers._sending import Pacer
from mxl._workers._tap import Alignment, spans
from tests.mxl.test_flows import B, write, write_ramp
from tests.support.media import SMALL, STEREO, definition, ramp

START, MS = 1_800_000_000 * 10**9, 10**6


@given(
    st.lists(st.sampled_from([0, 1, 15, 70, 900]), max_size=40),
    st.sampled_from([(Fraction(60000, 1001), 1, 9), (Fraction(48000), 480, 9728)]),
)
def test_a_pacer_writes_or_counts_every_index_and_never_early(delays, kind):
    rate, step, slack = kind
    time, pacer = START, Pacer(rate, step, slack, START, blocks=step > 1)
    first, written = pacer.index, 0
    for delay in delays:
        while (wait := pacer.wait_ns(time)) > 0:
            time += wait
        assert 0 <= time - mxl.time_of(pacer.index + (step if step > 1 else 0), rate) <= mxl.time_of(slack + step, rate)
        pacer.advance()
        time, written = time + delay * MS, written + step
    assert pacer.index - first == written + pacer.skipped


def test_a_pacer_follows_a_clock_that_steps_back():
    pacer = Pacer(Fraction(50), 1, 9, START, blocks=False)
    assert pacer.wait_ns(START - 37_000 * MS) <= 0
    assert pacer.index == START // (20 * MS) - 1850


@given(st.lists(st.integers(0, 40)).map(sorted), st.integers(0, 40), st.integers(1, 20))
def test_spans_give_each_index_the_last_cue_at_or_before_it(times, index, count):
    cues = [Cue(at * 10**9, number) for number, at in enumerate(times)]
    found = [
        (n, value)
        for start, length, value in spans(cues, index, count, Fraction(1))
        for n in range(start, start + length)
    ]
    assert found == [
        (n, max((k for k, at in enumerate(times) if at <= n), default=None)) for n in range(index, index + count)
    ]


def offsets(lags, unit=1):
    alignment = Alignment(Fraction(50), behind=5, ahead=6, unit=unit)
    return [alignment.head_moved(clock, clock - lag) or alignment.offset for clock, lag in enumerate(lags, B)]


def test_another_clock_gets_one_fixed_offset_at_once_and_loses_it_when_it_is_ours_again():
    assert offsets([-1850, -1849, -1851, -1847, 0]) == [1850, 1850, 1850, 1850, 0]
    assert offsets([1851], unit=2) == [-1852]  # fields keep their order


def test_a_hiccup_gets_no_offset_but_lasting_lateness_does():
    assert set(offsets([0, 9, 8, 7, 6, 5, 0, 0])) == {0}
    assert offsets([9] * 30)[-1] == -9


def drain(cursor):
    return [item for _ in range(30) if (item := cursor.take(0)) is not None]


def test_a_cursor_counts_each_grain_that_it_misses_and_follows_the_head_both_ways(domain):
    with mxl.open_writer(domain, definition(SMALL)) as writer:
        write(writer, B)
        cursor = Cursor(mxl.open_reader(domain, writer.definition.id), B)
        assert drain(cursor) == []
        for written, taken, lost in (
            ([1, 2, 5], [1, 2, 5], 2),
            (range(6, 40), [39], 35),
            ([-500], [-500], 35),
            ([-499], [-499], 35),
        ):
            for offset in written:
                write(writer, B + offset)
            assert ([each.index - B for each in drain(cursor)], cursor.lost) == (taken, lost)


def test_after_an_overrun_audio_has_one_counted_gap_and_is_exact_again(domain):
    with mxl.open_writer(domain, definition(STEREO)) as writer:
        write_ramp(writer, B - 480, 480)
        cursor = Cursor(mxl.open_reader(domain, writer.definition.id), B)
        for index in range(B, B + 24_000, 4800):
            write_ramp(writer, index, 4800)
        assert (drain(cursor), cursor.lost) == ([], 24_000)
        for index in range(B + 24_000, B + 72_000, 4800):
            write_ramp(writer, index, 4800)
            assert np.array_equal(np.concatenate([each.samples[0] for each in drain(cursor)]), ramp(0, 0, index, 4800))
        assert cursor.lost == 24_000
