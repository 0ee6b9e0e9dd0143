"""The workers' arithmetic, with the time as an argument."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mxl
from mxl._reader import Cursor
from mxl.runtime import Cue
from mxl.runtime._worker.alignment import Alignment, LoopDelay, SteadyLag
from mxl.runtime._worker.timing import Pacer, Tick, spans, value_at
from tests.support.flows import B, write, write_ramp
from tests.support.media import SMALL, STEREO, definition, ramp

START, MS = 1_800_000_000 * 10**9, 10**6


@given(
    st.lists(st.sampled_from([0, 1, 15, 70, 900]), max_size=40),
    st.sampled_from([(Fraction(60000, 1001), 1, 9), (Fraction(48000), 480, 9728)]),
)
def test_a_pacer_writes_or_counts_every_index_and_never_early(delays, kind):
    rate, step, slack = kind
    time, pacer = START, Pacer(rate, step, START, blocks=step > 1)
    first, written = pacer.index, 0
    for delay in delays:
        while (wait := pacer.wait_ns(time, slack)) > 0:
            time += wait
        assert 0 <= time - mxl.time_of(pacer.index + (step if step > 1 else 0), rate) <= mxl.time_of(slack + step, rate)
        pacer.advance()
        time, written = time + delay * MS, written + step
    assert pacer.index - first == written + pacer.skipped


def test_a_pacer_follows_a_clock_that_steps_back():
    pacer = Pacer(Fraction(50), 1, START, blocks=False)
    assert pacer.wait_ns(START - 37_000 * MS, 9) <= 0
    assert pacer.index == START // (20 * MS) - 1850


@given(st.lists(st.integers(0, 40)).map(sorted), st.integers(0, 40), st.integers(1, 20))
def test_spans_give_each_index_the_last_cue_at_or_before_it(times, index, count):
    cues = [Cue(at * 10**9, number, tentative=True) for number, at in enumerate(times)]
    found = [
        (n, value)
        for start, length, value in spans(cues, index, count, Fraction(1))
        for n in range(start, start + length)
    ]
    assert found == [
        (n, max((k for k, at in enumerate(times) if at <= n), default=None)) for n in range(index, index + count)
    ]


def test_what_has_happened_stays_in_effect_when_the_clock_steps_back_and_what_is_scheduled_waits():
    cues = [Cue(0, "first"), Cue(START, "routed"), Cue(START + 5000 * MS, "scheduled", tentative=True)]
    index = START // (20 * MS)
    assert [value_at(cues, index + each, Fraction(50)) for each in (-1000, -1, 0, 249, 250)] == [
        "routed",
        "first",
        "routed",
        "routed",
        "scheduled",
    ]


@given(st.sampled_from(["30000/1001", "60000/1001", "24000/1001", "25", "50"]), st.integers(0, 2**36))
def test_the_samples_of_each_grain_begin_where_those_of_the_last_end(rate, index):
    rate, each = Fraction(rate), 48000 / Fraction(rate)
    (first, count), (following, _) = (Tick.of(index + n, 1, rate).samples(Fraction(48000)) for n in (0, 1))
    assert first + count == following and abs(count - each) < 1 and abs(first - index * each) <= Fraction(51, 100)


def test_a_loop_gets_a_delay_at_its_third_miss_and_is_doubted_ever_more_seldom():
    loop = LoopDelay(100 * MS)
    for time in (0, 5000, 10_000, 10_100):  # misses that are far apart are not a loop
        loop.missed(START + time * MS, 1)
    assert (loop.indices, loop.is_doubted(START + 20_000 * MS)) == (0, False)
    loop.missed(START + 10_200 * MS, 1)
    doubts = [time for time in range(10_200, 20_000, 100) if loop.is_doubted(START + time * MS)]
    assert (loop.indices, doubts) == (1, [10_700, 11_700, 13_700, 17_700])


def offsets(lags, unit=1):
    alignment = Alignment(Fraction(50), behind=5, ahead=6, unit=unit)
    return [alignment.head_moved(clock, clock - lag) or alignment.shift for clock, lag in enumerate(lags, B)]


def test_another_clock_gets_one_fixed_offset_at_once_and_loses_it_when_it_is_ours_again():
    assert offsets([-1850, -1849, -1851, -1847, 0]) == [1850, 1850, 1850, 1850, 0]
    assert offsets([1851], unit=2) == [-1852]  # fields keep their order


def test_a_hiccup_gets_no_offset_but_lasting_lateness_does():
    assert set(offsets([0, 9, 8, 7, 6, 5, 0, 0])) == {0}
    assert offsets([9] * 30)[-1] == -9


def drain(cursor, reader):
    take = cursor.grain if isinstance(reader, mxl.GrainReader) else cursor.block
    return [item for _ in range(30) if (item := take(reader, 0)) is not None]


def test_a_cursor_counts_each_grain_that_it_misses_and_follows_the_head_both_ways(domain):
    with mxl.open_writer(domain, definition(SMALL)) as writer:
        write(writer, B)
        cursor, reader = Cursor(B + 1), mxl.open_reader(domain, writer.definition.id)
        assert drain(cursor, reader) == []
        for written, taken, lost in (
            ([1, 2, 5], [1, 2, 5], 2),
            (range(6, 40), [39], 35),
            ([-500], [-500], 35),
            ([-499], [-499], 35),
        ):
            for offset in written:
                write(writer, B + offset)
            assert ([each.index - B for each in drain(cursor, reader)], cursor.lost) == (taken, lost)


def test_after_an_overrun_audio_has_one_counted_gap_and_is_exact_again(domain):
    with mxl.open_writer(domain, definition(STEREO)) as writer:
        write_ramp(writer, B - 480, 480)
        cursor, reader = Cursor(B), mxl.open_reader(domain, writer.definition.id)
        for index in range(B, B + 24_000, 4800):
            write_ramp(writer, index, 4800)
        assert (drain(cursor, reader), cursor.lost) == ([], 24_000)
        for index in range(B + 24_000, B + 72_000, 4800):
            write_ramp(writer, index, 4800)
            assert np.array_equal(
                np.concatenate([each.samples[0] for each in drain(cursor, reader)]), ramp(0, 0, index, 4800)
            )
        assert cursor.lost == 24_000


def test_readers_can_be_iterated_until_their_writer_goes(domain):
    with mxl.open_writer(domain, definition(SMALL)) as video, mxl.open_writer(domain, definition(STEREO)) as audio:
        write(video, B)
        write_ramp(audio, B - 480, 480)
        grains, blocks = (iter(mxl.open_reader(domain, each.definition.id)) for each in (video, audio))
        for index in (B + 1, B + 2, B + 4):
            write(video, index)
        write_ramp(audio, B, 960)
    assert [each.index - B for each in grains] == [1, 2, 4]
    assert np.array_equal(np.concatenate([each.samples[0] for each in blocks]), ramp(0, 0, B, 960))


def test_a_lag_counts_once_it_has_lasted_and_does_not_follow_jitter():
    steady, seen = SteadyLag(), []
    for look, ms in enumerate([1] + [900] * 18 + [1] + [400] * 10 + [410] * 10 + [2] * 10):
        assert steady.is_due(look * 0.11)
        steady.note(look * 0.11, ms * 1_000_000)
        seen.append(steady.ns // 1_000_000)
    assert seen[9::10] == [0, 0, 400, 400, 2] and not steady.is_due(look * 0.11 + 0.05)
