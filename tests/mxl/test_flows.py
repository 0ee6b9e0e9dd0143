"""Readers and writers, on each backend and across them."""

import gc
import os
import shutil
import threading
import uuid
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mxl
from tests.support import wait_for
from tests.support.flows import GRAIN_FORMATS, B, write, write_ramp
from tests.support.media import SMALL, STEREO, definition, pattern, ramp


class Pair:
    def __init__(self, domain, writing, reading):
        self.domain, self._writing, self._reading = domain, writing, reading
        self._opened = []

    def writer(self, format, flow_id=None):
        self._opened.append(mxl.open_writer(self.domain, definition(format, flow_id), backend=self._writing))
        return self._opened[-1]

    def reader(self, writer):
        self._opened.append(mxl.open_reader(self.domain, writer.definition.id, backend=self._reading))
        return self._opened[-1]

    def open(self, format):
        return (writer := self.writer(format)), self.reader(writer)

    def close(self):
        while self._opened:
            self._opened.pop().close()


@pytest.fixture(params=list(product(["embedded", "libmxl"], repeat=2)), ids="-to-".join)
def pair(request, domain):
    library = request.getfixturevalue("libmxl") if "libmxl" in request.param else None
    made = Pair(domain, *(mxl.load_backend(name, library) for name in request.param))
    yield made
    made.close()


@pytest.mark.parametrize("format", GRAIN_FORMATS, ids=str)
def test_grains_arrive_byte_for_byte_as_read_only_views(pair, format):
    writer, reader = pair.open(format)
    assert reader.format == format
    for index in range(B, B + 25):
        write(writer, index)
        grain = reader.read(index)
        assert np.array_equal(grain.data, pattern(index, format.grain_size))
    assert not grain.data.flags.writeable and not grain.data.flags.owndata


def test_an_overwritten_grain_is_never_served_and_says_so_afterwards(pair):
    writer, reader = pair.open(SMALL)
    write(writer, B)
    held = reader.read(B)
    for index in range(B + 1, B + 10):
        write(writer, index)
    assert held.intact
    with writer.open(B + 10):
        assert not held.intact
        with pytest.raises(mxl.MediaLost):
            reader.read(B)


@pytest.mark.parametrize("jump", [4, 1000])
def test_skipped_grains_are_marked_invalid(pair, jump):
    writer, reader = pair.open(SMALL)
    for index in (*range(B - 10, B + 1), B + jump):
        write(writer, index)
    for skipped in range(B + jump - 3, B + jump):
        with pytest.raises(mxl.MediaLost, match="marked invalid"):
            reader.read(skipped)
    write(writer, B + jump + 9)  # a slot that was invalid is good again
    assert reader.read(B + jump + 9).valid_slices == 108


def test_a_half_written_frame_is_given_only_to_a_reader_of_slices(pair):
    writer, reader = pair.open(SMALL)
    write(writer, B - 10)  # the slot starts out full
    write(writer, B - 1)
    with writer.open(B) as grain:
        writer.commit_slices(grain, 40)
        assert reader.read(B, slices=40).valid_slices == 40
        with pytest.raises(mxl.NotReady):
            reader.read(B, 0.02)
    assert reader.read(B).valid_slices == 108


def test_a_grain_whose_scope_fails_is_not_committed(pair):
    writer, reader = pair.open(SMALL)
    write(writer, B)
    with pytest.raises(ZeroDivisionError), writer.open(B + 1):
        raise ZeroDivisionError
    assert reader.head == B
    write(writer, B + 2)
    with pytest.raises(mxl.MediaLost):
        reader.read(B + 1)


@pytest.mark.parametrize("format", [SMALL, STEREO], ids=str)
def test_a_commit_wakes_a_waiting_reader(pair, format, monkeypatch):
    monkeypatch.setattr("mxl._reader._LONGEST_WAIT", 60)  # so that only a wake-up can end the wait
    writer, reader = pair.open(format)
    audio, got = format is STEREO, []
    write_ramp(writer, B - 480, 480) if audio else write(writer, B - 1)
    waiter = threading.Thread(
        target=lambda: got.append(reader.read(B, 480, 60) if audio else reader.read(B, 60)), daemon=True
    )
    waiter.start()
    waiter.join(0.1)
    assert waiter.is_alive()
    write_ramp(writer, B, 480) if audio else write(writer, B)
    waiter.join(10)
    assert got[0].index == B


@settings(max_examples=15)
@given(
    st.integers(1, 10**14),
    st.lists(
        st.tuples(st.sampled_from([0, 0, 0, 7, 5000, 15_000, 90_000]), st.integers(1, 9728)), min_size=3, max_size=12
    ),
)
def test_samples_are_exact_across_wraps_and_gaps_are_silent(pair, index, steps):
    writer, reader = pair.open(STEREO)
    written = []
    for gap, count in steps:
        write_ramp(writer, index + gap, count)
        written.append((index + gap, count))
        index += gap + count
        start = max(written[0][0], index - reader.history)
        expected = np.zeros(index - start, np.float32)
        for at, length in written:
            low = max(at, start)
            expected[low - start : max(at + length, low) - start] = ramp(0, 1, low, max(at + length - low, 0))
        assert np.array_equal(reader.read(start, index - start).samples[1], expected)
    pair.close()


def test_only_half_of_an_audio_ring_is_readable(pair):
    writer, reader = pair.open(STEREO)
    assert reader.ring_length == 19456
    write_ramp(writer, B, 9728)
    block = reader.read(B, 480)
    write_ramp(writer, B + 9728, 1)
    assert not reader.is_intact(block)
    with pytest.raises(mxl.MediaLost):
        reader.read(B, 480)
    with pytest.raises(mxl.NotReady):
        reader.read(B + 9728, 2)


def test_a_live_flow_is_refused_and_a_dead_one_replaced_whatever_its_raster(pair):
    writer, reader = pair.open(SMALL)
    flow_id, larger = writer.definition.id, mxl.VideoFormat.parse("720p50")
    folder = pair.domain.path / f"{flow_id}.mxl-flow"
    with pytest.raises(mxl.FlowInUse):
        pair.writer(larger, flow_id)
    assert pair.domain.is_live(flow_id) and not reader.is_stale()
    shutil.copytree(folder, pair.domain.path / "copy")
    writer.close()
    assert not folder.exists() and reader.is_stale()
    (pair.domain.path / "copy").rename(folder)
    assert not pair.domain.is_live(flow_id)
    write(second := pair.writer(larger, flow_id), B)
    assert pair.reader(second).read(B).data.size == larger.grain_size


def test_a_writer_whose_flow_was_replaced_leaves_the_new_one_alone(pair):
    first = pair.writer(SMALL)
    shutil.rmtree(pair.domain.path / f"{first.definition.id}.mxl-flow")
    pair.writer(SMALL, first.definition.id)
    first.close()
    assert pair.domain.is_live(first.definition.id)


def test_a_view_outlives_its_reader_and_writer(pair):
    writer, reader = pair.open(SMALL)
    write(writer, B)
    data = reader.read(B).data
    pair.close()
    del writer, reader
    gc.collect()
    assert np.array_equal(data, pattern(B, SMALL.grain_size))


def test_the_writer_learns_that_it_is_read(pair):
    writer, reader = pair.open(SMALL)
    data, indices = pair.domain.path / f"{writer.definition.id}.mxl-flow/data", iter(range(B, 2 * B))

    def last_read_time():
        write(writer, index := next(indices))
        reader.read(index)
        return int.from_bytes(data.read_bytes()[216:224], "little")

    before = last_read_time()
    assert wait_for(lambda: last_read_time() > before)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_history_is_that_of_options_json_however_it_was_saved(pair, encoding):
    (pair.domain.path / "options.json").write_text('{"urn:x-mxl:option:history_duration/v1.0": 500000000}', encoding)
    pair.domain = mxl.Domain.open(pair.domain.path)
    writer, reader = pair.open(SMALL)
    assert reader.ring_length == 25 and pair.domain.is_live(writer.definition.id)
    pair.close()
    assert pair.domain.flow_ids() == []


def test_descriptors_stay_flat(pair):
    writer = pair.writer(SMALL)
    before = len(os.listdir("/proc/self/fd"))
    for _ in range(20):
        with mxl.open_reader(pair.domain, writer.definition.id, backend=pair._reading):
            pass
    assert wait_for(lambda: len(os.listdir("/proc/self/fd")) <= before)


def test_a_missing_flow_and_an_id_that_is_a_path(domain):
    with pytest.raises(mxl.FlowNotFound):
        mxl.open_reader(domain, str(uuid.uuid4()))
    with pytest.raises(ValueError, match="not a UUID"):
        mxl.open_reader(domain, "../elsewhere")


def test_a_history_too_short_for_a_ring_is_explained(ram):
    with pytest.raises(mxl.DomainError, match=r"ring of 1, which is too short; change it in .*options\.json"):
        mxl.open_writer(mxl.Domain.create(ram, history_ns=20_000_000), definition(SMALL))


@pytest.mark.parametrize(("name", "library"), [("libmxl", "/nowhere/libmxl.so"), ("auto", "libc.so.6"), ("fast", None)])
def test_a_backend_that_cannot_be_had_is_a_clear_error(name, library):
    with pytest.raises(mxl.BackendUnavailable, match=r"cannot load the MXL SDK library|there is no backend"):
        mxl.load_backend(name, library)
