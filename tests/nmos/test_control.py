"""IS-12: the protocol, and clients that misbehave."""

import asyncio
import json
from types import SimpleNamespace

import pytest
from fastapi import FastAPI

from nmos import ApiError, control
from nmos.model import WORKER, Block, DeviceModel, Memory, MethodError, Object, Status
from tests.support.control import element, inline_socket, ncp
from tests.support.loops import settle, simulated
from tests.support.specs import validator

GET_ROLE = {"handle": 1, "oid": 1, "methodId": element("1m1"), "arguments": {"id": element("1p5")}}


def device(permit=None, memory=None):
    model, app = DeviceModel(memory), FastAPI()
    app.include_router(control.router(sessions := control.Sessions(model), permit))
    return SimpleNamespace(app=app, model=model, sessions=sessions)


def commands(*each):
    return {"messageType": 0, "commands": list(each)}


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("{", "not valid JSON"),
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "an object"),
        ({"messageType": 7}, "not 7"),
        ({"messageType": False, "commands": []}, "messageType"),
        ({"messageType": 0}, "commands"),
        ({"messageType": 3, "subscriptions": ["1"]}, "subscriptions[0]"),
        *((commands(GET_ROLE, GET_ROLE | {"handle": each}), "commands[1].handle") for each in (0, 65536, "1", True)),
    ],
    ids=lambda each: str(each)[:20],
)
@simulated
async def test_a_broken_envelope_gets_an_error_message_and_the_socket_stays(message, words):
    async with ncp(device()) as client:
        answer = await client.ask(message)
        assert (answer["messageType"], answer["status"]) == (5, 400) and words in answer["errorMessage"]
        assert await client.get("root", "role") == "root"


@simulated
async def test_each_command_of_a_message_gets_its_own_result():
    given = [{}, {"oid": 99}, {"oid": "1"}, {"methodId": element("1m99")}, {"methodId": 1}, {"arguments": {}}]
    async with ncp(device()) as client:
        answer = await client.ask(commands(*(GET_ROLE | each | {"handle": n} for n, each in enumerate(given, 1))))
        results = [(each["handle"], each["result"]["status"]) for each in answer["responses"]]
        assert results == [(1, 200), (2, 404), (3, 400), (4, 501), (5, 400), (6, 417)]
        assert await client.ask(commands()) == {"messageType": 1, "responses": []}
        assert (await client.ask(" " * 2**20 + "{}"))["status"] == 413


@simulated
async def test_a_subscription_replaces_the_last_and_the_author_hears_too():
    async with ncp(node := device()) as author, ncp(node) as other:
        assert await author.subscribe(1, 99, 2, 2) == [1, 2] and await other.subscribe(2) == [2]
        labels = [await each.history("DeviceManager", "userLabel") for each in (author, other)]
        members = await author.history("root", "members")
        for label in ("A", "A", None):
            await author.set("DeviceManager", "userLabel", label)
        await other.subscribe(1)
        await author.set("DeviceManager", "userLabel", "B")
        await settle()
        assert [each() for each in labels] == [["A", None, "B"], ["A", None]]
        assert members()[-1][0]["userLabel"] == "B"


@simulated
async def test_messages_match_amwas_schemas(test_data):
    async with ncp(device()) as client:
        await client.subscribe(1), await client.set("root", "userLabel", "A"), await client.ask("{")
        await client.set("root", "role", "A", 405)
    names = {1: "command-response", 2: "notification", 4: "subscription-response", 5: "error"}
    assert {each["messageType"] for each in client.messages} == names.keys()
    for each in client.messages:
        validator(test_data, "is-12/v1.0.x", f"{names[each['messageType']]}-message").validate(each)


@simulated
async def test_only_a_command_that_changes_something_needs_permission():
    def permit():
        raise ApiError(403, "you may only look")

    async with ncp(device(permit)) as client:
        assert await client.set("DeviceManager", "deviceName", "A", 401) == "you may only look"
        assert await client.get("DeviceManager", "deviceName") is None


@simulated
async def test_a_change_that_cannot_be_saved_is_not_acknowledged():
    class Full(Memory):
        async def save(self):
            raise MethodError(Status.DeviceError, "the disk is full")

    async with ncp(device(memory=Full())) as client:
        assert await client.set("root", "userLabel", "A", 500) == "the disk is full"
        assert await client.get("root", "userLabel") == "A"


@pytest.mark.parametrize(("changes", "seconds"), [(3, 11), (1000, 2)], ids=["silent", "far behind"])
@simulated
async def test_a_client_that_does_not_read_is_dropped_and_holds_up_nobody(changes, seconds):
    async with ncp(node := device()) as good, inline_socket(node.app, room=1) as deaf:
        await deaf.send(json.dumps({"messageType": 3, "subscriptions": [1]}))
        await good.subscribe(1)
        for n in range(changes):
            node.model.root.update({"userLabel": f"{n:10000}"})
            for _ in range(5):
                await asyncio.sleep(0)
        assert len(good.heard) == changes
        await asyncio.sleep(seconds + 1)
        assert deaf.serving.done() and len(node.sessions) == 1
        await asyncio.sleep(3600)
        assert await good.get("root", "role") == "root"


@simulated
async def test_answers_that_are_not_read_do_not_pile_up():
    node, reads = device(), []
    read, node.model.class_manager.read = node.model.class_manager.read, lambda name: reads.append(name) or read(name)
    costly = GET_ROLE | {"oid": 3, "arguments": {"id": element("3p2")}}
    async with inline_socket(node.app, room=1) as socket:
        await socket.send(json.dumps(commands(*(costly | {"handle": n + 1} for n in range(150)))))
        await asyncio.sleep(1)
        assert 0 < len(reads) < 100
        handles = []
        while len(handles) < 150:
            handles += [each["handle"] for each in json.loads(await socket.recv())["responses"]]
    assert handles == list(range(1, 151))


@simulated
async def test_a_burst_of_labels_sends_a_blocks_members_once():
    node, workers = device(), [Object(WORKER, f"w{n}") for n in range(50)]
    node.model.add(node.model.root, block := Block("all"))
    node.model.arrange(block, workers)
    async with ncp(node) as client:
        await client.subscribe(block.oid)
        for each in workers:
            each.update({"userLabel": "new"})
        await settle()
    assert [{member["userLabel"] for member in each[3]} for each in client.heard] == [{"new"}]


@simulated
async def test_clients_are_limited_and_a_device_that_stops_closes_them():
    node = device()
    async with inline_socket(node.app) as socket:
        for _ in range(255):
            node.sessions.open()
        with pytest.raises(ConnectionRefusedError, match="429"):
            await inline_socket(node.app).__aenter__()
        node.sessions.close("it is stopping")
        with pytest.raises(ConnectionError, match="it is stopping"):
            await socket.recv()
