"""What it costs to carry flows between two hosts, beside the MXL SDK's Fabrics, and how soon each fault heals.

The hosts are network namespaces, so this needs root. NMOS_MXL_TEST_FABRICS names the SDK's libmxl-fabrics.so.
"""

import contextlib
import os
import statistics
import time

import numpy as np
import psutil

import mxl
from tests.support import wait_for
from tests.support.crossings import FAULTS, Facility, Faults, stamped
from tests.support.stamped import Auditor

from .common import figure, limit, processor_time, ratio, site

FABRICS = os.environ.get("NMOS_MXL_TEST_FABRICS")
ROUNDS = 3


@contextlib.contextmanager
def two_hosts(functions):
    """The first has these functions, and the second a receiver for each."""
    with site() as place:
        facility = Facility(place, expiry=12)
        origin, far = facility.add("a", 200), facility.add("b", 200)
        origin.start_bridge()
        far.start_bridge(env={"NMOS_MXL_BRIDGE__LINGER": "0"})
        origin.start_node(functions=functions)
        far.start_node(
            receivers={name: {"audio": 8} if "audio" in each else {"video": "any"} for name, each in functions.items()}
        )
        facility.wait_until_ready()
        yield facility, origin, far, {name: origin.node.flow_id(f"{name}-out") for name in functions}


def flows(video):
    return {"picture": stamped("picture", video=video), "sound": stamped("sound", audio=8)}


def crossing(seconds=60):
    """The SDK runs for half the time before and half after, so that a drifting machine favours neither."""
    functions = {f"{name}{n}": each for n in (1, 2) for name, each in flows("1080p50").items()}
    with two_hosts(functions) as (facility, origin, far, ids):
        theirs = [with_the_sdk(origin, far, ids.values(), seconds / 2)] if FABRICS else []
        for name in ids:
            facility.connect(f"{name}-out", name)
        ends = [sorted(each.media_processes(), key=processor_time) for each in (origin, far)]
        mains = [psutil.Process(each.bridge.process.pid) for each in (origin, far)]
        everything = [*mains, *(child for each in mains for child in each.children(recursive=True))]
        cores, auditors = watch(far, ids.values(), everything, seconds)
        memory = {each: each.memory_full_info() for each in everything}
        for name in ids:
            far.node.enable(name, False)
        wait_for(lambda: not far.domain.flow_ids())
        theirs += [with_the_sdk(origin, far, ids.values(), seconds / 2)] if FABRICS else []
    work = f"Two 1080p50 flows with 8 channels each, between hosts for {seconds:g} s"
    yield limit(f"{work}: lost, of the flow that lost most", max(map(lost, auditors)), "%", 0.1)
    yield limit("The same: wrong grains and blocks", wrong(auditors), "", 0)
    late = lateness(auditors)
    yield limit("The same: a grain's lateness, median", np.median(late), "ms", 20)
    yield limit("The same: a grain's lateness, 99th percentile", np.percentile(late, 99), "ms", 20)
    yield figure("The same: a grain's lateness, worst", max(late), "ms")
    if theirs:
        reference = statistics.mean(each for each, _ in theirs)
        yield ratio("The same: both bridges, whole", sum(cores.values()), reference, "the SDK's Fabrics", 1.2, "cores")
        auditors = [each for _, half in theirs for each in half]
        yield figure("The SDK's Fabrics: lost", max(map(lost, auditors)), "%")
        yield figure("The SDK's Fabrics: wrong grains and blocks", wrong(auditors), "")
        yield figure("The SDK's Fabrics: lateness, 99th percentile", np.percentile(lateness(auditors), 99), "ms")
    for verb, processes in zip(("Sending", "Receiving"), ends, strict=True):
        sounds, pictures = np.sort([cores[each] for each in processes]).reshape(2, 2).mean(axis=1)
        yield figure(f"{verb} 1080p50", pictures, "cores")
        yield figure(f"{verb} 8 channels", sounds, "cores")
    yield figure("A bridge's own process", statistics.mean(cores[each] for each in mains), "cores")
    fixed = [each for each in everything if each not in ends[0] + ends[1]]
    yield figure("A bridge's memory, without copies", sum(memory[each].pss for each in fixed) / 2e6, "MB")
    yield figure("A media process's own memory", min(memory[each].uss for each in ends[0]) / 1e6, "MB")


def healing():
    """A bridge that was killed counts as back when it answers again, and a writer when its flow is there."""
    with two_hosts(flows("720p50")) as (facility, origin, far, ids), contextlib.ExitStack() as stack:
        for name in ids:
            facility.connect(f"{name}-out", name)
        auditors = [stack.enter_context(Auditor(far.domain, each)) for each in ids.values()]
        faults = Faults(facility, origin, far, auditors, seconds=10)
        for name in FAULTS:
            times = []
            for _ in range(ROUNDS):
                times.append(faults.recovery(name))
                facility.wait_until_ready()
            yield limit(f"Media is back, at worst, after {name.replace('_', ' ')}", max(times), "s", 3)
        checked = len(auditors[0].seen)
        yield limit(f"Wrong, of {checked} grains and all their sound", wrong(auditors), "", 0)


def with_the_sdk(origin, far, flow_ids, seconds):
    started = []
    for each in flow_ids:
        target, info = far.start_sdk_target(FABRICS, origin.definition(each))
        started += [target, origin.start_sdk_initiator(FABRICS, each, info)]
    cores, auditors = watch(far, flow_ids, [psutil.Process(each.pid) for each in started], seconds)
    for each in reversed(started):
        each.kill()
        each.wait()
    far.domain.sweep()
    return sum(cores.values()), auditors


def watch(far, flow_ids, processes, seconds):
    """The cores that each process takes, and what arrives meanwhile."""
    with contextlib.ExitStack() as stack:
        auditors = [Auditor(far.domain, each, step=4099) for each in flow_ids]
        for each in auditors:
            each.start()
            stack.callback(each.stop)
        settled = mxl.now() + 10**9
        wait_for(lambda: all(each.is_current(settled) for each in auditors), 30)
        for each in auditors:
            each.seen.clear()
        before, start = {each: processor_time(each) for each in processes}, time.monotonic()
        time.sleep(seconds)
        cores = {each: (processor_time(each) - used) / (time.monotonic() - start) for each, used in before.items()}
    return cores, auditors


def wrong(auditors):
    return sum(len(each.wrong) for each in auditors)


def lost(auditor):
    """Of all that was due from its first grain until it stopped, so a copy that dies early loses the rest."""
    (came, first, _), (_, last, length) = auditor.seen[0], auditor.seen[-1]
    due = max(last + length - first, (auditor.stopped - came - 10**8) * auditor.format.index_rate / 10**9)
    return float(100 * (1 - sum(each[2] for each in auditor.seen) / due))


def lateness(auditors):
    """In ms, from the time of a grain's index, at which its writer begins it, until a reader on the far host has it."""
    return [
        (came - mxl.time_of(index, each.format.index_rate)) / 1e6
        for each in auditors
        if isinstance(each.format, mxl.VideoFormat)
        for came, index, _ in each.seen
    ]
