"""The registration client against scripted registries on a simulated clock."""

import asyncio
import contextlib
import json
import socket

import httpx
import pytest

from nmos import ResourceStore
from nmos.discovery import FixedUrls
from nmos.http import Tls
from nmos.node import Registration
from tests.support.loops import scenario, simulated, until
from tests.support.resources import family

KINDS = ["node", "device", "source", "flow", "sender", "receiver"]


class Scripted:
    """Answers as `script(what)` says: a status, `hang`, or None for the usual one."""

    def __init__(self, script=lambda what: None):
        self.script, self.seen, self.paths = script, [], []

    async def answer(self, request):
        if request.method == "GET":  # which not every registry serves
            return httpx.Response(501)
        body, path = request.content, request.url.path
        what = "delete" if request.method == "DELETE" else json.loads(body)["type"] if body else "heartbeat"
        self.seen.append(what)
        self.paths.append(path)
        status = self.script(what) or {"delete": 204, "heartbeat": 200}.get(what, 201)
        await (asyncio.Event().wait() if status == "hang" else asyncio.sleep(0.002))
        location = "/x-nmos/registration/v1.2/resource/nodes/x" if status == 409 else path
        return httpx.Response(status, headers={"Location": location})


@pytest.fixture(autouse=True)
def the_loops_clock(monkeypatch):
    monkeypatch.setattr("nmos.node._registration.monotonic", lambda: asyncio.get_running_loop().time())


def once(what, status):
    left = [status]
    return lambda asked: left.pop() if asked == what and left else None


@contextlib.asynccontextmanager
async def running(urls, client, heartbeat):
    store = ResourceStore()
    for kind, data in reversed(family().items()):
        store.put(kind, data)
    async with client:
        registration = Registration(store, FixedUrls(urls), client, heartbeat=heartbeat)
        registration.store, registration.task = store, asyncio.create_task(registration.run())
        try:
            yield registration
        finally:
            registration.task.cancel()


def registering(*registries, heartbeat=0.5):
    """None stands for a registry that is down."""
    by_host = {f"registry-{number}.test": each for number, each in enumerate(registries)}

    async def answer(request):
        if (registry := by_host[request.url.host]) is None:
            raise httpx.ConnectError("refused")
        return await registry.answer(request)

    return running(
        [f"http://{host}" for host in by_host], httpx.AsyncClient(transport=httpx.MockTransport(answer)), heartbeat
    )


def id_of(registration, kind):
    return next(iter(registration.store.all(kind)))["id"]


@simulated
async def test_parents_first_then_updates_and_removals_and_children_first_at_the_end():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        registration.store.touch("sender", id_of(registration, "sender"))
        registration.store.remove("receiver", id_of(registration, "receiver"))
        await until(lambda: "delete" in registry.seen)
        assert registry.seen == [*KINDS, "sender", "delete"]
        await until(lambda: len(registration._sent) == 5)
        registration.task.cancel()
        await registration.unregister()
        assert [path.split("/")[-2] for path in registry.paths[-5:]] == [
            "senders",
            "flows",
            "sources",
            "devices",
            "nodes",
        ]


@pytest.mark.parametrize(("status", "version"), [(200, "v1.3"), (400, "v1.3"), (409, "v1.2")])
@simulated
async def test_an_old_record_is_deleted_at_its_own_version_first(status, version):
    async with registering(registry := Scripted(once("node", status)), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        assert registry.seen == ["node", "delete", *KINDS]
        assert version in registry.paths[1]


@simulated
async def test_a_404_on_a_heartbeat_registers_everything_again():
    async with registering(registry := Scripted(once("heartbeat", 404))):
        await until(lambda: registry.seen.count("receiver") == 2)
        assert registry.seen[:13] == [*KINDS, "heartbeat", *KINDS]


@pytest.mark.parametrize("kind", ["node", "flow"])
@simulated
async def test_a_400_is_reported_and_not_repeated_until_the_resource_changes(kind):
    refuse = once(kind, 400)
    registry = Scripted(lambda what: 404 if what == "delete" else refuse(what))
    async with registering(registry, heartbeat=0.25) as registration:
        await until(lambda: registry.seen.count("heartbeat") >= 3 or registration.failures >= 3)
        assert registry.seen.count(kind) == 1 and "400" in str(registration.status())
        registration.store.touch(kind, id_of(registration, kind))
        await until(lambda: registration.registered and not registration.status()["refused"])


async def requests_after_a_change(registration, registry, kind):
    """What a change of one resource makes the node send. Removing the receiver afterwards marks the end."""
    registry.seen.clear()
    registration.store.touch(kind, id_of(registration, kind))
    await until(lambda: registry.seen)
    registration.store.remove("receiver", id_of(registration, "receiver"))
    await until(lambda: registration.registered and {"delete", "sender"} & set(registry.seen))
    return [each for each in registry.seen if each not in ("receiver", "delete")]


@pytest.mark.parametrize(
    ("kind", "status", "expected"),
    [("node", 200, ["node"]), ("node", 201, ["node", *KINDS[:-1]]), ("flow", 200, ["flow"]), ("flow", 201, ["flow"])],
)
@simulated
async def test_only_a_201_for_an_update_of_the_node_registers_everything_again(kind, status, expected):
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        registry.script = once(kind, status)
        assert await requests_after_a_change(registration, registry, kind) == expected


@simulated
async def test_a_400_from_a_registry_that_has_lost_the_node_registers_everything_again_at_once():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        answers = {"flow": 400, "heartbeat": 404}
        registry.script = lambda what: answers.pop(what, None)
        assert await requests_after_a_change(registration, registry, "flow") == ["flow", "heartbeat", *KINDS[:-1]]
        assert registration.status()["refused"] == {}


@simulated
async def test_a_400_from_a_registry_that_knows_the_node_costs_one_heartbeat_and_stands():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        registry.script = once("flow", 400)
        assert await requests_after_a_change(registration, registry, "flow") == ["flow", "heartbeat"]
        assert registration.status()["refused"] == {f"flow {id_of(registration, 'flow')}": "400"}


@simulated
async def test_a_400_while_first_registering_needs_no_heartbeat():
    async with registering(registry := Scripted(once("flow", 400)), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        assert registry.seen == KINDS


@simulated
async def test_failover_passes_a_dead_a_hanging_and_a_failing_registry_with_only_a_heartbeat():
    first, hanging, failing, last = Scripted(), Scripted(lambda _: "hang"), Scripted(lambda _: 503), Scripted()
    async with registering(first, None, hanging, failing, last, heartbeat=1) as registration:
        await until(lambda: registration.registered)
        first.script = lambda _: 500
        await until(lambda: len(last.seen) == 2)
        # It reached the last before a second heartbeat was due at the first, and so without backing off.
        assert (first.seen.count("heartbeat"), hanging.seen, failing.seen) == (1, ["heartbeat"], ["heartbeat"])
        assert last.seen == ["heartbeat"] * 2 and registration.registered


@simulated
async def test_a_registry_that_is_used_again_gets_what_it_missed():
    first, second = Scripted(), Scripted()
    async with registering(first, second) as registration:
        await until(lambda: registration.registered)
        first.script = lambda _: 500
        await until(lambda: second.seen)
        registration.store.touch("flow", id_of(registration, "flow"))
        await until(lambda: "flow" in second.seen)
        first.script, second.script = lambda _: None, lambda _: 500
        await until(lambda: first.seen.count("flow") == 2)
        assert first.seen.count("sender") == 1


@simulated
async def test_a_new_interval_applies_to_the_wait_that_is_under_way():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await asyncio.sleep(10)
        registration.set_heartbeat(2)
        await asyncio.sleep(5)
        registration.set_heartbeat(1000)
        await asyncio.sleep(900)
        assert registry.seen.count("heartbeat") == 3  # at 10, 12 and 14 s


@simulated
async def test_heartbeats_do_not_queue_behind_registrations():
    async with registering(registry := Scripted(), heartbeat=0.25) as registration:
        await until(lambda: registration.registered)
        flow = registration.store.get("flow", id_of(registration, "flow"))
        for number in range(5000):
            registration.store.put("flow", flow | {"id": str(number)})
        await until(lambda: registry.seen.count("flow") > 5 and registry.seen[-20:].count("heartbeat"))
        assert registry.seen.count("flow") < 5000


@simulated
async def test_with_every_registry_down_it_says_why_and_keeps_trying():
    async with registering(None, registry := Scripted(lambda _: 500)) as registration:
        await until(lambda: registration.state == "unregistered")
        assert "cannot connect" in registration.detail and "500" in registration.detail
        registry.script = lambda _: None
        await until(lambda: registration.registered)


@scenario
async def test_a_real_socket_that_refuses_and_one_that_never_answers_are_told_apart():
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        urls = [f"http://127.0.0.1:{each.getsockname()[1]}" for each in (closed, silent)]
        reasons = f"{urls[0]}: cannot connect", f"{urls[1]}: no answer within 0.2 s"
        async with running(urls, Tls().client(5), heartbeat=0.5) as registration:
            await until(lambda: all(each in registration.detail for each in reasons))
            assert not registration.registered and registration.failures >= 2
