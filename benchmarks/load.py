"""Whole nodes under load."""

import statistics
import time

import psutil

from tests.support import wait_for
from tests.support.servers import NOW

from .common import Client, limit, processor_time, site


def connected(place, senders, receivers, routes, **more):
    node = place.node(
        senders={name: each | {"enabled": True} for name, each in senders.items()}, receivers=receivers, **more
    )
    for receiver, sender in routes.items():
        node.connect(receiver, node.flow_id(sender))
    for receiver in routes:
        node.wait_for_more(receiver, 25)
    return node


def totals(node):
    """What the receivers have taken, and what anyone has lost or has had to replace with black or silence."""
    status = node.status()
    ends = [*status["senders"].values(), *status["receivers"].values()]
    lost = sum(each["lost"] + sum(input["missed"] for input in each["inputs"].values()) for each in ends)
    return sum(each["count"] for each in status["receivers"].values()), lost


def percent_lost(node, seconds, meanwhile=lambda: time.sleep(0.1)):
    before, end = totals(node), time.monotonic() + seconds
    while time.monotonic() < end:
        meanwhile()
    taken, lost = (now - then for now, then in zip(totals(node), before, strict=True))
    return 100 * lost / (taken + lost)


def megabytes(process, measure="pss"):
    """Apart from the rings. Growth is measured in anonymous memory, since PSS moves with what else is running."""
    return sum(getattr(each, measure) for each in process.memory_maps() if ".mxl-flow" not in each.path) / 1e6


def sixteen(seconds=60):
    with site() as place:
        senders, receivers = ({f"{side} {n}": {"video": "1080p50"} for n in range(16)} for side in ("out", "in"))
        node = connected(place, senders, receivers, dict(zip(receivers, senders, strict=True)))
        client, path, times = Client(node), f"{node.path('in 0')}/active", []

        def ask():
            times.append(client.time("GET", path))
            time.sleep(0.007)  # out of step with the frames, so that requests meet every part of the cycle

        yield limit(
            f"16 senders and 16 receivers of 1080p50 for {seconds:g} s: lost",
            percent_lost(node, seconds, ask),
            "%",
            0.1,
        )
        yield limit("The API meanwhile, p99", statistics.quantiles(times, n=100)[98], "ms", 10)
        server, *workers = node.family()
        yield limit(
            "Memory: the node and its fork server",
            megabytes(psutil.Process(node.process.pid)) + megabytes(server),
            "MB",
            120,
        )
        yield limit("Memory: the largest worker", max(map(megabytes, workers)), "MB", 20)


def uhd(seconds=60):
    with site() as place:
        video = {"video": "2160p50"}
        senders = {"bars": video, "relay": video | {"source": {"type": "relay", "receiver": "in"}}}
        node = connected(place, senders, {"in": video, "end": video}, {"in": "bars", "end": "relay"})
        yield limit(f"2160p50 through a relay for {seconds:g} s: lost", percent_lost(node, seconds), "%", 0.1)


def channels(seconds=60):
    with site() as place:
        audio, reverse = {"audio": 64}, [f"in:{63 - channel}" for channel in range(64)]
        senders = {"tone": audio, "mix": audio | {"source": {"type": "channel_map", "map": reverse}}}
        node = connected(place, senders, {"in": audio, "end": audio}, {"in": "tone", "end": "mix"})
        pid = node.status("mix")["pid"]
        before = processor_time(pid)
        yield limit(f"64 x 64 channels at 48 kHz for {seconds:g} s: lost", percent_lost(node, seconds), "%", 0)
        yield limit(
            "64 x 64 channels: the mapping process, of one core",
            100 * (processor_time(pid) - before) / seconds,
            "%",
            15,
        )


def idle(seconds=10):
    with site() as place:
        node = place.node(senders={"off": {"video": "1080p50"}}, receivers={"in": {"video": "any"}})
        node.connect("in", node.flow_id("off"))
        pid = node.status("in")["pid"]
        before = processor_time(pid)
        time.sleep(seconds)
        yield limit(
            "A receiver that waits for its flow, of one core", 100 * (processor_time(pid) - before) / seconds, "%", 1
        )
        node.enable("in", False)
        memory = sum(map(megabytes, (psutil.Process(node.process.pid), *node.family())))
        yield limit("Memory: a node and its fork server, with no worker to share pages with", memory, "MB", 120)


def idle_controller(seconds=60):
    """With no browser. A minute has at least two of its rounds over the node."""
    with site() as place:
        place.registry()
        place.node(
            senders={f"s{n}": {"video": "1080p50"} for n in range(100)},
            receivers={f"r{n}": {"video": "any"} for n in range(100)},
        )
        controller = place.controller()

        def all_read():
            found = controller.get("/api/v1/overview")
            return sum(bool(each["is11"]) for each in found["senders"] + found["receivers"]) == 200

        wait_for(all_read, 60)
        before = processor_time(controller.process.pid)
        time.sleep(seconds)
        share = 100 * (processor_time(controller.process.pid) - before) / seconds
        yield limit("An idle controller with 200 senders and receivers, of one core", share, "%", 1)


def soak(seconds=1200):
    """Registered, polled, previewed and re-routed all the while."""
    with site() as place:
        registry, video, audio = place.registry(), {"video": "1080p50"}, {"audio": 2}
        senders = {"a": video, "b": video, "tone": audio, "anc": {"data": 50}}
        senders |= {
            "relay": video | {"source": {"type": "relay", "receiver": "in"}},
            "mix": audio | {"source": "channel_map"},
        }
        receivers = {"in": video, "end": video, "sound": audio, "meta": {"data": "any"}}
        node = connected(place, senders, receivers, {"in": "a", "end": "relay", "sound": "tone", "meta": "anc"})
        processes = [psutil.Process(registry.process.pid), psutil.Process(node.process.pid), *node.family()]
        sizes = []

        def work():
            turn = len(sizes) % 2
            node.connect("in", node.flow_id("ab"[turn]))
            action = {"mix": {"0": {"input": "sound", "channel_index": turn}}}
            node.http.post("/x-nmos/channelmapping/v1.0/map/activations", json={"activation": NOW, "action": action})
            for path in ("/metrics", "/api/v1/receivers/end/preview.jpg"):
                node.http.get(path)
            time.sleep(2)
            sizes.append(sum(megabytes(each, "anonymous") for each in processes))

        percent_lost(node, seconds, work)
        tenth = len(sizes) // 10
        early, late = statistics.median(sizes[tenth : 2 * tenth]), statistics.median(sizes[-tenth:])
        yield limit(
            f"Memory growth over {seconds / 60:g} min, from {early:.0f} MB in {len(processes)} processes",
            late - early,
            "MB",
            early // 50,
        )
