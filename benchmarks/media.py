"""The cost of one flow, one wake-up and one frame."""

import contextlib
import ctypes
import multiprocessing
import os
import shutil
import subprocess
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import mxl
from mxl._sync import futex_wait, futex_wake
from mxl.runtime import Code, Cue, Feed, FlowAddress, Job, Output, Plan, PortJob
from mxl.runtime._worker.clocked import Clocked
from mxl.runtime._worker.describing import describe
from mxl.runtime._worker.function import Function
from mxl.runtime._worker.timing import Tick
from tests.support.media import SMALL, definition
from tests.support.servers import NOW

from .common import LIBMXL, Client, ratio, site

HD = mxl.VideoFormat.parse("1080p50")
WAKES, PAUSE = 200, 0.005


def milliseconds(work):
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) * 1000


def sdk_creates(domain):
    api, handle = ctypes.CDLL(LIBMXL), ctypes.c_void_p()
    api.mxlCreateInstance.restype = ctypes.c_void_p
    instance, text = ctypes.c_void_p(api.mxlCreateInstance(bytes(domain.path), b"")), definition(HD).to_json().encode()
    took = milliseconds(lambda: api.mxlCreateFlowWriter(instance, text, b"", ctypes.byref(handle), None, None))
    assert api.mxlReleaseFlowWriter(instance, handle) == api.mxlDestroyInstance(instance) == 0
    return took


def bare_reserve(domain):
    with (domain.path / "floor").open("wb") as file:
        os.unlink(file.name)
        return milliseconds(lambda: os.posix_fallocate(file.fileno(), 0, domain.ring_size(HD)))


def enable():
    with site() as place:
        node = place.node(senders={"bars": {"video": "1080p50", "enabled": True}})
        client, path, ours, theirs = Client(node), f"{node.path('bars')}/staged", [], []
        for _ in range(40):
            client.time("PATCH", path, {"master_enable": False, "activation": NOW})
            theirs.append((sdk_creates if LIBMXL else bare_reserve)(place.domain))
            ours.append(client.time("PATCH", path, {"master_enable": True, "activation": NOW}))
            mxl.open_reader(place.domain, node.flow_id("bars")).close()
    name = "the SDK creating the ring" if LIBMXL else "reserving the ring's memory"
    yield ratio("Enable a 1080p50 sender", median(ours), median(theirs), name, 3 if LIBMXL else None)


def across_processes(write, read):
    """Microseconds from each stamp that `write` makes to `read` having it."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    child = context.Process(target=lambda: results.put(list(read())))
    child.start()
    for index in range(1, WAKES + 1):
        time.sleep(PAUSE)
        write(index)
    times = results.get()
    child.join()
    return [each / 1000 for each in times]


def wake_ours(domain, backend):
    def write(index):
        with writer.open(index) as grain:
            stamp = memoryview(grain.data).cast("q")
            stamp[0] = time.monotonic_ns()

    def read():
        reader = mxl.open_reader(domain, writer.definition.id, backend=backend)
        for index in range(1, WAKES + 1):
            with contextlib.suppress(mxl.MediaLost):
                grain = reader.read(index, 1)
                awake = time.monotonic_ns()
                yield awake - memoryview(grain.data).cast("q")[0]

    with mxl.open_writer(domain, definition(SMALL), backend=backend) as writer:
        return across_processes(write, read)


def wake_bare():
    words = multiprocessing.RawArray("q", 2)

    def write(index):
        words[1], words[0] = time.monotonic_ns(), index
        futex_wake(ctypes.addressof(words))

    def read():
        while (index := words[0]) < WAKES:
            futex_wait(ctypes.addressof(words), index, 1)
            yield time.monotonic_ns() - words[1]

    return across_processes(write, read)


def wake_c(place):
    program, flow = place.folder / "wake", definition(SMALL)
    if not program.exists():
        subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_name("wake.c"), "-ldl"], check=True)
    done = subprocess.run(
        [program, LIBMXL, place.domain.path, flow.to_json(), flow.id, str(WAKES)], capture_output=True, check=True
    )
    return [int(each) / 1000 for each in done.stdout.split()]


def wake():
    with site() as place:
        ways = {
            "ours": lambda: wake_ours(place.domain, mxl.load_backend("embedded")),
            "a bare futex loop in Python": wake_bare,
        }
        targets = {"C on the SDK": 2, "our libmxl backend": 1}
        if LIBMXL:
            ways["our libmxl backend"] = lambda: wake_ours(place.domain, mxl.load_backend("libmxl", LIBMXL))
            if shutil.which("cc"):
                ways["C on the SDK"] = lambda: wake_c(place)
        times = {name: [] for name in ways}
        for name in list(ways) * 5:
            times[name] += ways[name]()
    ours = median(times.pop("ours"))
    for name, each in times.items():
        yield ratio("Commit to reader awake", ours, median(each), name, targets.get(name), "us")


def runner(type, domain, source):
    """A built-in type as a worker runs it, and a reader of its output."""
    code, output = Code(type), Output(domain, definition(HD, label="Benchmark"))
    job = Job(type, code, tuple(PortJob(each.name, each, HD) for each in describe(code).ports))
    made = Clocked(job, Function(job), mxl.load_backend("embedded"), lambda _: None)
    made.replan(Plan({"receiver": Feed((Cue(0, FlowAddress(domain, source)),))}, {"out": (Cue(0, output),)}), None)
    return made, mxl.open_reader(domain, output.definition.id)


def frame():
    """Each goes from one ring into another, slot after slot, so that all meet the caches as a sender does."""
    backend = mxl.load_backend("embedded")
    with site() as place, contextlib.ExitStack() as stack:
        source, target = (
            stack.enter_context(mxl.open_writer(place.domain, definition(HD), backend=backend)) for _ in range(2)
        )
        reader = mxl.open_reader(place.domain, source.definition.id, backend=backend)
        runners = {name: runner(name, place.domain, source.definition.id) for name in ("bars", "relay")}
        times = {name: [] for name in ("copy", *runners)}
        for name in [each for _ in range(4) for each in times for _ in range(50)]:
            time.sleep((mxl.time_of(mxl.index_at(mxl.now(), HD.rate) + 1, HD.rate) - mxl.now()) / 1e9)
            with source.open(index := mxl.index_at(mxl.now(), HD.rate)) as grain:
                grain.data.fill(index % 251)
            held = reader.read(index)
            if name == "copy":
                with target.open(index) as grain:
                    times[name].append(milliseconds(partial(np.copyto, grain.data, held.data)))
                continue
            function, written = runners[name]
            times[name].append(milliseconds(partial(list, function.call(Tick.of(index, 1, HD.rate)))))
            assert name == "bars" or written.read(index).data[-1] == index % 251
    for name, title in (("bars", "A 1080p frame from bars"), ("relay", "A 1080p frame through a relay")):
        yield ratio(title, median(times[name]), median(times["copy"]), "a plain copy", 1.3)
