"""Functions as blocks, by IS-12 and IS-14, and what is saved of them."""

import json
import math

import pytest

from nmos import format_time, tai_now
from nmos.controller import Backups
from tests.support.control import IS_14, element, ncp
from tests.support.facility import Facility
from tests.support.inline import InlineNode
from tests.support.loops import scenario, until
from tests.support.media import SMALL_NAME

CODE = """
from dataclasses import dataclass
from typing import Annotated, Literal
from pydantic import Field
import mxl

@dataclass
class Spot:
    x: int
    kind: Literal["face", "ball"]

@dataclass
class Seen:
    level: float
    spots: list[Spot]
    grid: list[list[int]]
    odd: int | str

def look(
    out: mxl.VideoOut,
    level: Annotated[float, Field(gt=0, le=2, description="How bright")] = 1,
    step: Annotated[int, Field(gt=0, lt=20, multiple_of=5)] = 5,
    shape: Literal["16:9", "4:3"] = "16:9",
    lines: Literal[720, 1080] = 720,
    text: Annotated[str, Field(min_length=1, max_length=8, pattern="^[a-z]+$")] = "a",
    enabled: bool = False,
) -> Seen | None:
    pass
"""
LOOK = {"call": "studio:look", "video": SMALL_NAME, "enabled": True}
BLOCK = "functions.a~2Eb"


def mixer(inputs):
    return {"functions": {"desk": {"type": "audio_mixer", "ports": {"input": {"count": inputs}}}}}


@pytest.fixture
def start(tmp_path, domain):
    def made(name="node", **config):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        (folder / "studio.py").write_text(CODE)
        return InlineNode(folder, domain, {"state_dir": "state", "functions": {"a.b": LOOK}} | config)

    return made


async def parameters(node, name="a.b"):
    return (await node.get(f"/api/v1/functions/{name}"))["parameters"]


@scenario
async def test_a_signature_becomes_a_class(start):
    async with start() as node, ncp(node) as client:
        own = {name: each for name, each in (await client.descriptors(BLOCK)).items() if each["id"]["level"] == 3}
        assert [name for name, each in own.items() if each["isReadOnly"]] == ["levelReading", "spots", "grid", "odd"]
        limits = {name: list((each["constraints"] or {}).values()) for name, each in own.items()}
        assert (limits["level"], limits["step"]) == ([1, math.nextafter(0, 1), 2, None], [5, 5, 15, 5])
        assert (limits["text"], own["level"]["description"]) == (["a", 8, "^[a-z]+$"], "How bright")
        types = [own[each]["typeName"] for each in ("level", "step", "text", "enabledParameter", "grid", "odd")]
        assert types == ["NcFloat64", "NcInt64", "NcString", "NcBoolean", None, None]
        datatypes = {each["name"]: each for each in await client.get("ClassManager", "datatypes")}
        shape, lines, spots = (datatypes[own[each]["typeName"]] for each in ("shape", "lines", "spots"))
        assert [tuple(each.values()) for each in shape["items"]] == [("16:9", "16_9", 0), ("4:3", "4_3", 1)]
        assert [each["value"] for each in lines["items"]] == [720, 1080]
        assert own["spots"]["isSequence"] and spots["fields"][1]["typeName"] in datatypes
        assert (await client.get(BLOCK, "touchpoints"))[0]["resource"]["id"] == (await node.status("a.b-out"))["id"]
        (device,) = await node.get("/x-nmos/node/v1.3/devices")
        assert "ws://127.0.0.1:8080/x-nmos/ncp/v1.0" in [each["href"] for each in device["controls"]]


@scenario
async def test_a_change_by_any_route_shows_on_every_other_and_reaches_the_worker(start):
    async with start() as node, ncp(node) as client:
        await client.subscribe(BLOCK)
        levels, path = await client.history(BLOCK, "level"), f"{IS_14}/root.{BLOCK}/properties/3p1/value"
        await client.set(BLOCK, "level", 2), await client.set(BLOCK, "shape", 1)
        assert [(await parameters(node))[each] for each in ("level", "shape")] == [2, "4:3"]
        await node.call("PUT", path, {"value": 0.5})
        assert node.runtime.running("a.b").plan.parameters.values["level"] == 0.5
        await node.set("a.b", parameters={"level": 1.5}, ramp_ms=60_000)
        assert await node.get(path) == {"status": 200, "value": 1.5}
        await node.set("a.b", parameters={"level": 0.25}, at=format_time(tai_now() + 10**8))
        await until(lambda: levels() == [2, 0.5, 1.5, 0.25])

        before = await parameters(node)
        for name, value in {"level": 0, "step": 7, "shape": 2, "lines": 0, "text": "A", "enabledParameter": 1}.items():
            assert name in await client.set(BLOCK, name, value, 417)
        await client.set(BLOCK, "text", "", 417), await client.set(BLOCK, "levelReading", 1, 405)
        assert await parameters(node) == before


@scenario
async def test_readings_are_typed_and_rate_limited_and_the_last_always_arrives(start):
    async with start() as node, ncp(node) as client:
        await client.subscribe(BLOCK)
        levels, worker = await client.history(BLOCK, "levelReading"), node.runtime.running("a.b")
        for n in range(100):
            worker.report(readings={"level": n, "spots": [{"x": 2**70, "kind": "ball"}], "grid": 3, "odd": "\udc80"})
        await until(lambda: levels() == [0, 99])
        assert await client.read(BLOCK, "spots", "grid", "odd") == [[{"x": None, "kind": 1}], None, "\udc80"]


@scenario
async def test_what_clients_set_survives_a_restart_and_goes_with_its_object(start):
    settings = [
        ("root", "userLabel", None),
        ("ClassManager", "userLabel", "Čeština <b>"),
        ("DeviceManager", "deviceName", "Gallery"),
        ("senders.a~2Eb-out", "statusReportingDelay", 1),
        (BLOCK, "userLabel", "Key light"),
        (BLOCK, "level", 0.5),
    ]
    async with start() as node, ncp(node) as client:
        for each in settings:
            await client.set(*each)
        saved = json.loads((file := node.file.parent / "state/state.json").read_text())
    assert saved["format"] == 1 and saved["objects"]["root"] == {"userLabel": None}
    async with start() as node, ncp(node) as client:
        assert [await client.get(*each[:2]) for each in settings] == [each[2] for each in settings]
        await node.reload({"state_dir": "state"})
    assert json.loads(file.read_text())["objects"].keys() == {"root", "root.ClassManager", "root.DeviceManager"}

    file.write_text(json.dumps(saved | {"objects": saved["objects"] | {"root": {"userLabel": 5}, "root.senders": 1}}))
    async with start() as node, ncp(node) as client:
        assert [await client.get(each, "userLabel") for each in ("root", BLOCK)] == ["nmos-mxl", "Key light"]
        assert "the object root" in (await node.get("/api/v1/status"))["saved_state"]["problem"]


@scenario
async def test_a_reload_keeps_oids_labels_and_subscriptions_though_the_class_changes(start):
    async with start(**mixer(1)) as node, ncp(node) as client:
        (oid, _), before = (
            await client.subscribe("functions.desk", "receivers"),
            await client.get("functions.desk", "classId"),
        )
        members = await client.history("receivers", "members")
        await client.set(oid, "userLabel", "Desk"), await client.set(oid, "gain1", -6)
        await node.reload(mixer(2) | {"state_dir": "state"})
        assert await client.oid("functions.desk") == oid and await client.get(oid, "classId") != before
        assert await client.read(oid, "userLabel", "gain1") == ["Desk", -6]
        await node.set("desk", parameters={"gain2": -3})
        gains = await client.history(oid, "gain2")
        assert gains()[-1] == -3 and [each["role"] for each in members()[-1]] == ["desk-input1", "desk-input2"]


@scenario
async def test_nothing_changes_by_is_12_while_the_node_is_handing_over(start):
    async with start() as node, ncp(node) as client:
        async with node.node._offer():
            assert "taking over" in await client.set(BLOCK, "level", 2, 503)
        assert await client.get(BLOCK, "level") == 1


@pytest.mark.parametrize(
    ("method", "path", "body", "code", "status"),
    [
        ("GET", "nowhere", None, 404, 404),
        ("GET", "root.Devicemanager/descriptor", None, 404, 404),
        ("GET", "root/properties/9p9/value", None, 404, 502),
        ("GET", "root/properties/label", None, 404, 502),
        ("GET", "root/bulkProperties?recurse=perhaps", None, 400, 400),
        ("PUT", "root/properties/1p5/value", {"value": "root"}, 400, 405),
        ("PUT", "root/properties/1p6/value", {"value": 1}, 400, 417),
        ("PUT", "root/properties/1p6/value", {}, 400, 400),
        ("PUT", "root/properties/1p6/value", {"value": "x" * 2**20}, 413, 413),
        ("PATCH", "root/methods/9m9", {"arguments": {}}, 404, 501),
        ("PUT", "root/bulkProperties", {"arguments": {"dataSet": {}, "recurse": True, "restoreMode": 0}}, 400, 417),
    ],
    ids=lambda each: str(each)[:30],
)
@scenario
async def test_is_14_refuses_with_a_method_result(start, method, path, body, code, status):
    async with start(functions={}) as node:
        answer = await node.call(method, f"{IS_14}/{path}", body, code)
    assert answer.keys() == {"status", "errorMessage"} and answer["status"] == status


@scenario
async def test_a_restore_answers_for_each_object_in_scope_and_validating_changes_nothing(start):
    def holder(path, **values):
        held = [{"id": element(id[1:]), "descriptor": None, "value": each} for id, each in values.items()]
        plain = {"dependencyPaths": [], "allowedMembersClasses": [], "isRebuildable": False}
        return {"path": path.split("."), "values": held} | plain

    async def restore(method, path, *values, recurse=True):
        arguments = {"dataSet": {"values": values}, "recurse": recurse, "restoreMode": 1}
        found = await node.call(method, f"{IS_14}/{path}/bulkProperties", {"arguments": arguments})
        return [(each["status"], [notice["noticeType"] for notice in each["notices"]]) for each in found["value"]]

    data = holder("root", _1p6="A"), holder(f"root.{BLOCK}", _3p1=2, _3p2=7, _1p5="x"), holder("root.functions.gone")
    async with start() as node, ncp(node) as client:
        assert await restore("PATCH", "root", *data) == [(200, []), (400, [400, 300]), (404, [])]
        assert await restore("PUT", "root.functions", *data, recurse=False) == []
        assert await client.get(BLOCK, "level") == 1
        assert await restore("PUT", "root.functions", *data) == [(400, [400, 300]), (404, [])]
        assert [await client.get(BLOCK, "level"), await client.get("root", "userLabel")] == [2, "nmos-mxl"]
        whole = (await node.get(f"{IS_14}/root/bulkProperties"))["value"]["values"]
        assert {status for status, _ in await restore("PUT", "root", *whole)} == {200}
        assert [f"{'.'.join(each['path'])}/" for each in whole] == await node.get(IS_14)


@scenario
async def test_a_backup_larger_than_a_request_finds_its_properties_by_name_in_a_changed_class(start):
    ends = {"receivers": {f"r{n}": {"data": "any"} for n in range(150)}}
    async with start("old", **mixer(1), **ends) as old, ncp(old) as client:
        await old.set("desk", parameters={"gain1": -6, "mute1": True})
        for n in range(150):
            await old.call("PUT", f"{IS_14}/root.receivers.r{n}/properties/1p6/value", {"value": f"{n:8000}"})
        backups = Backups(await Facility(old).controller())
        data = await backups.back_up(backups.find("nmos-mxl"))
    async with start("new", **mixer(3), **ends) as new, ncp(new) as client:
        backups = Backups(await Facility(new).controller())
        assert await backups.restore(backups.find("nmos-mxl"), data) == []
        found = await parameters(new, "desk")
        assert [found[each] for each in ("gain1", "gain2", "mute1", "mute2")] == [-6, 0, True, False]
        assert int(await client.get("receivers.r149", "userLabel")) == 149
