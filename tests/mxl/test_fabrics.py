"""The two ends of a copy, joined in memory by a link that lets the writer and the target run at any moment."""

import collections
import contextlib
import json
import signal
from fractions import Fraction

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mxl
from mxl import fabrics
from mxl._embedded import Embedded
from mxl.fabrics import TargetInfo, _initiator, _target
from mxl.fabrics._link import LocalRegion
from mxl.fabrics._replicas import open_replica
from mxl.fabrics._target_info import RemoteRegion
from tests.support.loops import scenario, until
from tests.support.media import definition
from tests.support.stamped import fill, is_right, samples, sound

KEYED = mxl.VideoFormat(48, 4, Fraction(50), alpha=True)
AUDIO = mxl.AudioFormat(2)
LOOPBACK = fabrics.Interface("tcp", "127.0.0.1")
ADDRESS = bytes([2, 0, 0, 9, 127, 0, 0, 1]) + bytes(8)


class Wire:
    """Both ends of a link. `meanwhile` is called in the middle of each long write, and bytes land when told to."""

    def __init__(self, _, regions, entry_size=None):
        self.regions, self.in_flight, self.landed = regions, collections.deque(), []
        self.meanwhile, self.undelivered = lambda: None, 0
        remote = tuple(RemoteRegion(0, each.size, key) for key, each in enumerate(regions))
        self.info = TargetInfo("tcp", 2, ADDRESS, remote, entry_size)

    def register(self, memory):
        return LocalRegion(memory, memory.ctypes.data, None, 0)

    def write(self, source, target, start, size, notice=None, confirmed=False):
        middle = start + (size // 2 if size > 32 else size)
        self.in_flight.append((target.key, start, source.memory[start:middle].copy(), None))
        if size > 32:
            self.meanwhile()
        self.in_flight.append((target.key, middle, source.memory[middle : start + size].copy(), notice))

    def land(self, count=10**6):
        for _ in range(min(count, len(self.in_flight))):
            key, start, data, notice = self.in_flight.popleft()
            self.regions[key][start : start + data.size] = data
            self.landed += [] if notice is None else [notice]

    def notices(self):
        landed, self.landed = self.landed, []
        return landed

    def drain(self, *_): ...

    def progress(self, _): ...


class Copy(contextlib.ExitStack):
    def __init__(self, ram, format, histories=(100, 100)):
        super().__init__()
        patch = self.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(_target, "Inbound", Wire)
        patch.setattr(_initiator, "_WAIT", 0)
        here, there = (mxl.Domain.create(ram / f"{n}-{ms}", history_ns=ms * 10**6) for n, ms in enumerate(histories))
        flow, grains = definition(format), not isinstance(format, mxl.AudioFormat)
        self.writer = self.enter_context(mxl.open_writer(here, flow, backend=Embedded()))
        self.index = 10**9
        self.write(1)
        replica = self.enter_context(open_replica(there, flow.to_json()))
        self.target = (_target.GrainTarget if grains else _target.SampleTarget)(replica, LOOPBACK)
        self.wire, source = self.target.link, mxl.open_reader(here, flow.id, backend=Embedded())
        kind = _initiator.GrainInitiator if grains else _initiator.SampleInitiator
        self.initiator = kind(source, self.wire, self.wire.info, 0)
        self.reader = mxl.open_reader(there, flow.id, backend=Embedded())

    def write(self, count):
        for _ in range(count):
            if isinstance(self.writer, mxl.GrainWriter):
                with self.writer.open(self.index) as grain:
                    fill(grain)
                self.index += 1
            else:
                with self.writer.open(self.index, 700) as block:
                    sound(block)
                self.index += 700

    def settle(self):
        self.wire.meanwhile = lambda: None
        while self.initiator.step():
            self.wire.land()
            self.target.step()
        self.wire.land()
        self.target.step()

    def catch_up(self):
        """A jump of the head may cost what is written first."""
        for _ in range(2):
            self.write(1)
            self.settle()
        assert self.readable()[-1] == self.index - 1

    def readable(self):
        """The indices that a reader of the replica is given, once each has been checked."""
        reader, head = self.reader, self.reader.head
        if not head:
            return []
        if isinstance(reader, mxl.SampleReader):
            start = head - reader.history
            found = reader.read(start, reader.history).samples
            right = (found == samples(2, start, reader.history)).all(axis=0)
            assert not found[:, ~right].any()
            return (start + np.flatnonzero(right)).tolist()
        grains = []
        for index in range(head - reader.history, head + 1):
            with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
                grains.append(reader.read(index))
        assert all(map(is_right, grains))
        return [each.index for each in grains]


ACTS = st.tuples(st.sampled_from(["write", "skip", "send", "send slowly", "land", "commit"]), st.integers(1, 30))


@pytest.mark.parametrize("format", [KEYED, AUDIO], ids=str)
@given(st.lists(ACTS, max_size=30), st.sampled_from([(100, 100), (60, 140), (140, 60)]))
@settings(max_examples=80)
def test_whatever_runs_when_nothing_is_wrong_and_it_catches_up(ram, format, acts, histories):
    with Copy(ram, format, histories) as copy:
        for act, count in acts:
            if act == "write":
                copy.write(count % 8)
            elif act == "skip":
                copy.index += count * (1 if format is KEYED else 499)
            elif act == "land":
                copy.wire.land(count * 3)
            elif act == "commit":
                copy.target.step()
            else:
                copy.wire.meanwhile = lambda n=count % 8 * (act == "send slowly"): copy.write(n)
                for _ in range(count % 6):
                    copy.initiator.step()
            copy.readable()
        copy.catch_up()


def test_a_grain_that_is_overwritten_while_it_is_sent_is_marked_invalid(ram):
    with Copy(ram, KEYED) as copy:
        copy.settle()
        copy.write(1)
        torn, copy.wire.meanwhile = copy.index - 1, lambda: copy.write(5)
        copy.initiator.step()
        copy.wire.land()
        copy.target.step()
        with pytest.raises(mxl.MediaLost, match="marked invalid"):
            copy.reader.read(torn)
        assert copy.reader.head == torn


def test_a_notice_is_not_believed_once_its_memory_is_being_used_again(ram):
    with Copy(ram, KEYED) as copy:
        while copy.initiator.step():
            pass
        copy.index -= 101  # the clock steps back to a grain of the same slot
        copy.write(1)
        copy.initiator.step()
        copy.wire.land(len(copy.wire.in_flight) - 4)
        copy.target.step()
        assert copy.readable() == []
    with Copy(ram, AUDIO) as copy:
        for _ in copy.wire.regions:
            copy.initiator.step()
            copy.write(1)
        copy.initiator.step()
        copy.wire.land(len(copy.wire.in_flight) - 1)
        copy.target.step()
        assert copy.target.count == 700 * (len(copy.wire.regions) - 1) and copy.readable()


def test_slices_cross_as_they_are_committed_and_an_unfinished_grain_stays_so(ram):
    with Copy(ram, KEYED) as copy:
        with copy.writer.open(copy.index) as grain:
            fill(grain)
            copy.writer.commit_slices(grain, 1)
            copy.settle()
            assert copy.reader.read(grain.index, slices=1).valid_slices == 1
        copy.settle()
        assert copy.readable()[-1] == grain.index
        with contextlib.suppress(KeyError), copy.writer.open(copy.index + 1) as grain:
            copy.writer.commit_slices(grain, 3)
            raise KeyError
        copy.index += 2
        copy.write(1)
        copy.settle()
        assert copy.reader.read(grain.index, slices=1).valid_slices == 3
        assert copy.readable()[-2:] == [grain.index - 1, grain.index + 1]


@pytest.mark.parametrize("format", [KEYED, AUDIO], ids=str)
def test_a_replica_follows_a_clock_that_steps_back(ram, format):
    with Copy(ram, format) as copy:
        copy.settle()
        copy.index -= 10**6
        copy.catch_up()


def test_what_was_missed_is_sent_as_silence_for_a_target_that_would_not_clear_it(ram):
    with Copy(ram, AUDIO) as copy:
        copy.settle()
        end = copy.index
        copy.write(10)
        copy.initiator.step()
        copy.write(1)
        copy.initiator.step()
        copy.wire.land(2)
        entry = copy.wire.regions[copy.wire.landed[0]]
        assert entry[:16].view(np.uint64).tolist() == [end + 960, 960] and not entry[16:].any()
        assert copy.initiator.lost == 7000


def test_a_replica_keeps_its_makers_definition_and_is_never_taken_for_an_original(domain):
    own, foreign = definition(AUDIO), definition(KEYED)
    text = json.dumps(json.loads(foreign.to_json()) | {"maker's own": ["é"]}, ensure_ascii=False)
    with mxl.open_writer(domain, own), open_replica(domain, text):
        assert (domain.path / f"{foreign.id}.mxl-flow/flow_def.json").read_text() == text
        assert fabrics.survey(domain) == ({own.id}, {foreign.id})
        assert fabrics.find_original(domain, foreign.id) is None
        assert fabrics.find_original(domain, own.id).definition == own
        with pytest.raises(mxl.FlowInUse):
            open_replica(domain, own.to_json())
        for each in (own, foreign):
            fabrics.remove_replica(domain, each.id)
        assert len(domain.flow_ids()) == 2


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", "[" * 60_000, " " * 70_000, '{"id": "../x", "media_type": "audio/float32"}'], ids=len
)
def test_a_definition_that_cannot_be_used_is_refused(text):
    with pytest.raises(ValueError):
        fabrics.read_definition_text(text)


JSON = st.recursive(st.none() | st.integers() | st.text("0123456789-=Aé²", max_size=24), st.lists, max_leaves=3)
INFO = TargetInfo("tcp", 2, ADDRESS, (RemoteRegion(0, 4096, 2**64 - 1),) * 2, 4096, 7)


@given(st.sampled_from([*INFO.to_json(), "rkey"]), JSON)
def test_target_info_reads_back_and_anything_else_is_a_value_error(key, value):
    body = INFO.to_json()
    assert TargetInfo.from_json(body) == INFO and INFO.host == "127.0.0.1"
    (body["regions"][1] if key == "rkey" else body)[key] = value
    with contextlib.suppress(ValueError):
        assert TargetInfo.from_json(body).host == "127.0.0.1"


@pytest.mark.process
@scenario
async def test_on_libfabric_a_stall_longer_than_the_ring_tears_no_grain_and_a_new_copy_keeps_the_readers_maps(ram):
    here, there = (mxl.Domain.create(ram / name, history_ns=ms * 10**6) for name, ms in (("a", 60), ("b", 400)))
    flow = definition(mxl.VideoFormat.parse("2160p50"))  # more than the sockets hold
    with contextlib.closing(fabrics.Carriers()) as carriers, mxl.open_writer(here, flow) as writer:

        def write(*indices):
            for index in indices:
                with writer.open(index) as grain:
                    fill(grain)

        @contextlib.asynccontextmanager
        async def copying():
            async with carriers.running(fabrics.Receive(LOOPBACK, there, flow.to_json())) as target:
                first = target.first.result()
                async with carriers.running(fabrics.Send(LOOPBACK, here, flow.to_json(), first.target, first.head)):
                    yield

        with pytest.raises(mxl.MxlError, match="cannot use libfabric's nonesuch provider"):
            async with carriers.running(fabrics.Probe(fabrics.Interface("nonesuch", "127.0.0.1"))):
                pass
        write(100)
        async with copying():
            reader = mxl.open_reader(there, flow.id)
            await until(lambda: reader.head == 100)
            (server,) = [each for each in psutil.Process().children() if "mxl.fabrics._worker" in each.cmdline()]
            target, initiator = [each for each in server.children() if each.status() != psutil.STATUS_ZOMBIE]
            if not any(str(there.path) in each.path for each in target.open_files()):
                target, initiator = initiator, target
            target.send_signal(signal.SIGSTOP)
            write(101)
            await until(lambda: _is_blocked(initiator))
            write(102, 103, 104)
            target.send_signal(signal.SIGCONT)
            await until(lambda: reader.head == 104)
        with pytest.raises(mxl.MediaLost, match="marked invalid"):
            reader.read(101)
        await until(lambda: not there.is_live(flow.id))
        write(105)
        async with copying():
            await until(lambda: reader.head == 105)
        assert all(is_right(reader.read(each)) for each in (100, 102, 103, 104, 105))


def _is_blocked(process):
    """Whether its connection has bytes that the other end has not taken."""
    (port,) = [each.laddr.port for each in process.net_connections("tcp") if each.raddr]
    with open("/proc/thread-self/net/tcp") as table:
        rows = [line.split() for line in table]
    return any(row[1].endswith(f":{port:04X}") and int(row[4].split(":")[0], 16) > 10_000 for row in rows[1:])
