"""The registration client against scripted registries on real sockets."""

import asyncio
import contextlib
import json

import pytest

from nmos import ResourceStore
from nmos.discovery import FixedUrls
from nmos.http import Tls
from nmos.node import Registration
from tests.support.loops import scenario, until
from tests.support.resources import family
from tests.support.servers import free_port

KINDS = ["node", "device", "source", "flow", "sender", "receiver"]


class Scripted:
    """Answers as `script(what)` says: a status, `hang`, or None for the usual one."""

    def __init__(self, script=lambda what: None):
        self.script, self.seen, self.paths = script, [], []

    async def serve(self, reader, writer):
        with (
            contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError),
            contextlib.closing(writer),
        ):
            while True:
                head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
                method, path, _ = head.split(" ", 2)
                body = await reader.readexactly(int(head.partition("content-length:")[2].partition("\r")[0] or 0))
                what = "delete" if method == "delete" else json.loads(body)["type"] if body else "heartbeat"
                self.seen.append(what)
                self.paths.append(path)
                if (status := self.script(what) or {"delete": 204, "heartbeat": 200}.get(what, 201)) == "hang":
                    await reader.read()
                    return
                location = "/x-nmos/registration/v1.2/resource/nodes/x" if status == 409 else path
                writer.write(f"HTTP/1.1 {status} X\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n".encode())


def once(what, status):
    left = [status]
    return lambda asked: left.pop() if asked == what and left else None


@contextlib.asynccontextmanager
async def registering(*registries, heartbeat=0.5):
    store, urls = ResourceStore(), []
    for kind, data in reversed(family().items()):
        store.put(kind, data)
    async with contextlib.AsyncExitStack() as stack:
        for each in registries:
            port = free_port()
            urls.append(f"http://127.0.0.1:{port}")
            if each is not None:
                await stack.enter_async_context(await asyncio.start_server(each.serve, "127.0.0.1", port))
        registration = Registration(
            store, FixedUrls(urls), await stack.enter_async_context(Tls().client(5)), heartbeat=heartbeat
        )
        stack.callback((task := asyncio.create_task(registration.run())).cancel)
        registration.store, registration.task = store, task
        yield registration


def id_of(registration, kind):
    return next(iter(registration.store.all(kind)))["id"]


@scenario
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


@pytest.mark.parametrize(("status", "version"), [(200, "v1.3"), (409, "v1.2")])
@scenario
async def test_an_old_record_is_deleted_at_its_own_version_first(status, version):
    async with registering(registry := Scripted(once("node", status)), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        assert registry.seen == ["node", "delete", *KINDS]
        assert version in registry.paths[1]


@scenario
async def test_a_404_on_a_heartbeat_registers_everything_again():
    async with registering(registry := Scripted(once("heartbeat", 404))):
        await until(lambda: registry.seen.count("receiver") == 2)
        assert registry.seen[:13] == [*KINDS, "heartbeat", *KINDS]


@pytest.mark.parametrize("kind", ["node", "flow"])
@scenario
async def test_a_400_is_reported_and_not_repeated_until_the_resource_changes(kind):
    async with registering(registry := Scripted(once(kind, 400)), heartbeat=0.25) as registration:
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
@scenario
async def test_only_a_201_for_an_update_of_the_node_registers_everything_again(kind, status, expected):
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        registry.script = once(kind, status)
        assert await requests_after_a_change(registration, registry, kind) == expected


@scenario
async def test_a_400_from_a_registry_that_has_lost_the_node_registers_everything_again_at_once():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        answers = {"flow": 400, "heartbeat": 404}
        registry.script = lambda what: answers.pop(what, None)
        assert await requests_after_a_change(registration, registry, "flow") == ["flow", "heartbeat", *KINDS[:-1]]
        assert registration.status()["refused"] == {}


@scenario
async def test_a_400_from_a_registry_that_knows_the_node_costs_one_heartbeat_and_stands():
    async with registering(registry := Scripted(), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        registry.script = once("flow", 400)
        assert await requests_after_a_change(registration, registry, "flow") == ["flow", "heartbeat"]
        assert registration.status()["refused"] == {f"flow {id_of(registration, 'flow')}": "400"}


@scenario
async def test_a_400_while_first_registering_needs_no_heartbeat():
    async with registering(registry := Scripted(once("flow", 400)), heartbeat=60) as registration:
        await until(lambda: registration.registered)
        assert registry.seen == KINDS


@scenario
async def test_failover_passes_a_dead_a_hanging_and_a_failing_registry_with_only_a_heartbeat():
    first, hanging, failing, last = Scripted(), Scripted(lambda _: "hang"), Scripted(lambda _: 503), Scripted()
    async with registering(first, None, hanging, failing, last, heartbeat=1) as registration:
        await until(lambda: registration.registered)
        first.script = lambda _: 500
        await until(lambda: len(last.seen) == 2)
        # It reached the last before a second heartbeat was due at the first, and so without backing off.
        assert (first.seen.count("heartbeat"), hanging.seen, failing.seen) == (1, ["heartbeat"], ["heartbeat"])
        assert last.seen == ["heartbeat"] * 2 and registration.registered


@scenario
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


@scenario
async def test_heartbeats_do_not_queue_behind_registrations():
    async with registering(registry := Scripted(), heartbeat=0.25) as registration:
        await until(lambda: registration.registered)
        flow = registration.store.get("flow", id_of(registration, "flow"))
        for number in range(5000):
            registration.store.put("flow", flow | {"id": str(number)})
        await until(lambda: registry.seen.count("flow") > 5 and registry.seen[-20:].count("heartbeat"))
        assert registry.seen.count("flow") < 5000


@scenario
async def test_with_every_registry_down_it_says_why_and_keeps_trying():
    async with registering(None, registry := Scripted(lambda _: 500)) as registration:
        await until(lambda: registration.state == "unregistered")
        assert "cannot connect" in registration.detail and "500" in registration.detail
        registry.script = lambda _: None
        await until(lambda: registration.registered)
