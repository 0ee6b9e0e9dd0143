"""From what a worker reports to what BCP-008 says, and on to the controller. The workers here only take orders."""

import asyncio
import contextlib
import shutil
from types import SimpleNamespace

import pytest

import mxl
from nmos.controller import Health
from tests.support.control import ncp
from tests.support.facility import Facility
from tests.support.inline import InlineNode
from tests.support.loops import scenario, until
from tests.support.media import SMALL, SMALL_NAME, definition
from tests.support.servers import NOW, connection

CONFIG = {
    "senders": {"bars": {"video": SMALL_NAME, "enabled": True}},
    "receivers": {"in": {"video": "any"}},
    "functions": {"me": {"type": "mixer", "video": SMALL_NAME, "enabled": True, "ports": {"input": {"count": 3}}}},
}
RECEIVER, SENDER = ("connection", "stream"), ("transmission", "essence")
SLOW = {"too_slow": True, "dropped": 9, "detail": "the function is too slow"}
OFF = {"master_enable": False, "activation": NOW}


@pytest.fixture
def start(tmp_path, domain, monkeypatch):
    """A node whose receiver `in` is on a flow, and whose monitors have no delay."""
    monkeypatch.setattr("nmos_mxl.clocks.problem", lambda: None)

    @contextlib.asynccontextmanager
    async def started():
        with mxl.open_writer(domain, definition(SMALL)) as writer:
            async with InlineNode(tmp_path, domain, CONFIG) as node, ncp(node) as client:
                for path, name in (("senders", "bars"), ("senders", "me-out"), ("receivers", "in")):
                    await client.set(f"{path}.{name}", "statusReportingDelay", 0)
                    on = connection(writer.definition.id) if name == "in" else OFF | {"master_enable": True}
                    await node.patch(name, on)
                yield SimpleNamespace(node=node, client=client, flow_id=writer.definition.id)

    return started


def report(node, name, port=None, whole=None):
    """Both parts in one report, as a real worker gives them."""
    worker = node.runtime.running(name)
    on_change, worker.on_change = worker.on_change, lambda: None
    worker.report(**whole or {})
    worker.on_change = on_change
    worker.report(next(iter(worker.plan.outputs or worker.plan.inputs)), **port or {})


async def statuses(client, path):
    """A digit each for overall, link, transport, content and synchronization."""
    domains = RECEIVER if path.startswith("receivers") else SENDER
    names = ("overall", "link", *domains, "externalSynchronization")
    return "".join(map(str, await client.read(path, *(f"{each}Status" for each in names))))


@scenario
async def test_each_state_gives_its_status_and_message(start):
    rows = [
        (
            "in",
            {"state": "waiting", "detail": "there is no flow", "definition": None},
            None,
            "31330",
            "there is no flow",
        ),
        ("in", {"state": "stalled", "detail": "not being written"}, None, "31330", "not being written"),
        ("in", {"state": "waiting", "detail": "nothing has been written yet"}, None, "11110", None),
        ("in", {"flow_id": "that of a route which is being made"}, None, "11110", None),
        ("in", {"off_ns": 400_000_000}, None, "21210", "its writer is late: the flow keeps 400 ms behind"),
        ("in", {"off_ns": -37 * 10**9}, None, "21112", "another clock, 37.0 s ahead of ours"),
        ("in", None, {"readings": {"anc_error": "bad checksum"}}, "21120", "anc_error: bad checksum"),
        ("in", None, {"state": "failed", "detail": "it raised"}, "31330", "it raised"),
        ("in", None, {"detail": "restarted after: it raised"}, "11110", None),
        ("bars", {"state": "failed", "detail": "no space"}, None, "31330", "no space"),
    ]
    async with start() as site:
        for name, port, whole, expected, words in rows:
            path, worker = f"{'receivers' if name == 'in' else 'senders'}.{name}", site.node.runtime.running(name)
            await site.client.call(path, "4m3" if name == "in" else "4m2")
            report(site.node, name, port, whole)
            message = await site.client.get(path, "overallStatusMessage")
            assert await statuses(site.client, path) == expected and (words in message if words else not message)
            worker.recover()
            assert await statuses(site.client, path) == "11110"


@pytest.mark.parametrize(
    ("path", "port", "whole", "words", "content", "counters"),
    [
        ("receivers.in", {"lost": 5}, None, "grains were lost", [], [5, 0]),
        ("receivers.in", {"lost": 5, "late": 5}, None, "grains were not written in time", [], [0, 5]),
        ("receivers.in", {"lost": 9}, SLOW, "the function is too slow", [2, 1], [9, 0]),
        ("senders.bars", {"lost": 5}, None, "grains were skipped, because the writer was late", [], [5]),
        ("senders.bars", {"lost": 9}, SLOW, "the function is too slow", [2, 1], [9]),
    ],
)
@scenario
async def test_a_loss_is_unhealthy_for_an_instant_and_is_counted(start, path, port, whole, words, content, counters):
    async with start() as site:
        client, name, domains = site.client, path.split(".")[1], RECEIVER if len(counters) == 2 else SENDER
        await client.subscribe(path)
        histories = [await client.history(path, f"{each}Status") for each in domains]
        report(site.node, name, port, whole)
        found = await client.read(path, f"{domains[0]}StatusMessage", f"{domains[0]}StatusTransitionCounter")
        assert found == [f"Previously: {words}", 1] and [each() for each in histories] == [[3, 1], content]
        methods = [f"4m{n + 1}" for n in range(len(counters) + 1)]
        assert [(await client.call(path, each))[0]["value"] for each in methods[:-1]] == counters
        await client.call(path, methods[-1])
        assert {(await client.call(path, each))[0]["value"] for each in methods[:-1]} == {0}
        assert (await site.node.status(name))["lost"] == port["lost"]


@scenario
async def test_a_receiver_that_is_11_disables_keeps_the_cause(start):
    async with start() as site:
        await site.client.subscribe(path := "receivers.in")
        connections, streams = [await site.client.history(path, f"{each}Status") for each in RECEIVER]
        report(site.node, "in", {"state": "incompatible", "detail": "frame_width is 384"})
        await until(lambda: streams() == [3, 0])
        found = await site.client.read(path, "overallStatusMessage", "streamStatusTransitionCounter")
        assert connections() == [0] and found == ["frame_width is 384", 1]


@scenario
async def test_a_senders_essence_follows_the_inputs_that_are_connected(start):
    async with start() as site:
        assert await statuses(site.client, path := "senders.me-out") == "31130"
        for each in ("me-input1", "me-input2"):
            await site.node.patch(each, connection(site.flow_id))
        assert await statuses(site.client, path) == "11110"
        site.node.runtime.running("me").report("input2", state="stalled", detail="it is not being written")
        assert await site.client.read(path, "essenceStatus", "essenceStatusMessage") == [
            2,
            "me-input2: it is not being written",
        ]


@scenario
async def test_an_unset_clock_is_said_and_is_no_alarm_and_a_domain_that_goes_takes_the_link(start, monkeypatch, domain):
    async with start() as site:
        await site.node.patch("bars", OFF)
        await site.client.subscribe(path := "senders.bars")
        messages, links = [
            await site.client.history(path, x) for x in ("externalSynchronizationStatusMessage", "linkStatus")
        ]
        monkeypatch.setattr("nmos_mxl.clocks.problem", lambda: "the offset is 0 s")
        shutil.rmtree(domain.path)
        await until(lambda: messages() == ["the offset is 0 s"] and links() == [3])
        assert (
            await statuses(site.client, path) == "03000"
            and await site.client.get(path, "synchronizationSourceId") == "internal"
        )
        assert await site.client.get("receivers.in", "linkStatusMessage") == f"domain {domain.id} is not mounted here"


@scenario
async def test_the_controller_hears_of_health_and_new_monitors_and_asks_nothing_meanwhile(start, monkeypatch):
    monkeypatch.setattr("nmos.controller._health._ROUND", 0.05)
    monkeypatch.setattr("nmos.controller._health._TICK", 0.01)
    async with start() as site:
        controller = await (facility := Facility(site.node)).controller()
        health, receiver = Health(controller, facility.open_socket), controller.view.find("receiver", "in")
        following = asyncio.create_task(health.run())
        await until(lambda: len(health.facts) == 6 and health.of(receiver)["health"])
        report(site.node, "in", {"state": "stalled", "detail": "it is not being written"})
        await until(lambda: health.of(receiver)["alert"] == "unhealthy: it is not being written")
        found = health.of(receiver)["health"]
        assert [found[each] for each in ("link", "transport", "synchronization")] == ["all_up", "unhealthy", "not_used"]

        async def quiet():
            facility.requests.clear()
            await asyncio.sleep(0.3)  # six rounds
            return not facility.requests

        assert await quiet() or await quiet() or await quiet()
        await site.node.reload(CONFIG | {"receivers": CONFIG["receivers"] | {"new": {"data": "any"}}})
        new = {"id": (await site.node.status("new"))["id"], "device_id": receiver["device_id"]}
        await until(lambda: (health.of(new)["health"] or {}).get("overall") == "inactive")
        site.node.node._apis.close()
        await until(lambda: health.of(receiver)["health"] is None)
        following.cancel()
