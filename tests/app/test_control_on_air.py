"""Control and health with real workers, sockets and commands."""

import asyncio
import json
import os
import signal

from tests.support import wait_for
from tests.support.control import IS_14, ncp
from tests.support.loops import scenario, until
from tests.support.media import SMALL, SMALL_NAME, Feeder
from tests.support.servers import cli

LOW_RATE = "192x108p10"
MIXER = {"type": "mixer", "video": SMALL_NAME, "ports": {"input": {"count": 2}}}
SLUGGISH = """
import time
import mxl

def sluggish(out: mxl.VideoOut, seconds: float = 0):
    time.sleep(seconds)
"""


async def becomes(client, path, name, test):
    async with asyncio.timeout(30):
        while not test(value := await client.get(path, name)):
            await asyncio.sleep(0.05)
    return value


@scenario
async def test_a_subscriber_hears_of_a_writer_that_is_stopped_continued_and_killed_and_of_nothing_else(site):
    bars = {"video": LOW_RATE, "enabled": True, "source": {"type": "bars", "timeout": 60}}
    writer = site.node("Writer", senders={"bars": bars})
    node, pid = site.node(receivers={"in": {"video": "any"}}), writer.wait("bars", "writing")["pid"]
    async with ncp(node) as client:
        await client.set(path := "receivers.in", "statusReportingDelay", 2)
        await client.subscribe(path)
        histories = [await client.history(path, f"{each}Status") for each in ("overall", "connection", "stream")]
        others = [await client.history(path, f"{each}Status") for each in ("link", "externalSynchronization")]

        async def reaches(*levels):
            await until(lambda: all(len(each()) >= len(levels) for each in histories))
            assert [each() for each in histories] == [list(levels)] * 3

        node.connect("in", writer.flow_id("bars"))
        node.wait("in", "receiving")
        os.kill(pid, signal.SIGSTOP)
        try:
            await reaches(1, 3)
            assert "is not being written" in await client.get(path, "overallStatusMessage")
        finally:
            os.kill(pid, signal.SIGCONT)
        await reaches(1, 3, 1)
        for each in (writer.process.pid, pid):
            os.kill(each, signal.SIGKILL)
        await reaches(1, 3, 1, 3)
        node.enable("in", False)
        await reaches(1, 3, 1, 3, 0)
        assert [each() for each in others] == [[], []] and await client.get(
            path, "connectionStatusTransitionCounter"
        ) == 2


@scenario
async def test_a_late_writer_another_clock_and_a_slow_function_each_show_as_what_they_are(site):
    (site.folder / "slow.py").write_text(SLUGGISH)
    functions = {
        "me": MIXER | {"enabled": True},
        "slow": {"call": "slow:sluggish", "video": SMALL_NAME, "enabled": True},
    }
    node = site.node(receivers={"late": {"video": "any"}, "far": {"video": "any"}}, functions=functions)
    late, far = (Feeder(site.domain, SMALL, shift_ns=each, plain=True) for each in (-400_000_000, 37 * 10**9))
    with late, far:
        async with ncp(node) as client:
            for name, feeder in (("late", late), ("far", far), ("me-input1", late)):
                await client.set(f"receivers.{name}", "statusReportingDelay", 1)
                node.connect(name, feeder.flow_id)
            await client.set("functions.slow", "seconds", 0.2)

            for path in ("receivers.late", "receivers.me-input1"):
                await becomes(client, path, "connectionStatus", lambda level: level == 2)
                await becomes(
                    client, path, "connectionStatusMessage", lambda text: "its writer is late" in (text or "")
                )
            assert (await client.call("receivers.me-input1", "4m2"))[0]["value"] > 0

            await becomes(client, "receivers.far", "externalSynchronizationStatus", lambda level: level == 2)
            assert "s ahead of ours" in await client.get("receivers.far", "externalSynchronizationStatusMessage")

            await becomes(client, path := "senders.slow-out", "essenceStatus", lambda level: level == 2)
            assert await client.get(path, "transmissionStatus") == 3
            assert "the function is too slow" in await client.get(path, "overallStatusMessage")
            assert (await client.call(path, "4m1"))[0]["value"] > 0


def test_a_backup_restored_on_a_fresh_node_gives_the_same_parameters_and_labels(site):
    def labels(node):
        paths = [each for each in node.get(IS_14) if each != "root/"]
        return {each: node.get(f"{IS_14}/{each}properties/1p6/value")["value"] for each in paths}

    registry = site.registry(env={"NMOS_MXL_SERVER__SYSTEM__HEARTBEAT_INTERVAL": "2"})
    old, new = (site.node(label, functions={"me": MIXER}) for label in ("Old", "New"))
    old.set("me", position=0.25, effect="wipe", program=2)
    for path, label in (("root.functions.me", "Vision é"), ("root.receivers.me-input2", None)):
        assert old.http.put(f"{IS_14}/{path}/properties/1p6/value", json={"value": label}).is_success
    file, untouched = site.folder / "backup.json", new.function("me")["parameters"]
    assert site.control("backup", "old", file).returncode == 0

    data = json.loads(file.read_text())
    data["values"].append(data["values"][-1] | {"path": ["root", "gone"]})
    (other := site.folder / "other.json").write_text(json.dumps(data), "utf-16")
    refused = cli("restore", new.url, other)
    assert refused.returncode == 1 and "there is no object at root.gone" in refused.stderr
    assert new.function("me")["parameters"] == untouched

    assert site.control("restore", "New", file).returncode == 0
    assert new.function("me")["parameters"] == old.function("me")["parameters"] != untouched
    assert labels(new) == labels(old) and "Vision é" in labels(new).values()

    wait_for(lambda: new.status()["registration"]["heartbeat"] == 2)  # IS-09, from the registry that it was given
    assert new.status()["system"]["global"] == registry.get("/x-nmos/system/v1.0/global")
