"""The whole node as a FastAPI application, in one process and with no worker."""

import json
import uuid

import jsonschema
import pytest
from fastapi import Depends, Header, HTTPException

import mxl
from nmos import format_time, tai_now
from nmos_mxl.config import ConfigError
from tests.support.inline import InlineNode
from tests.support.loops import scenario
from tests.support.media import SMALL, SMALL_NAME, STEREO, definition
from tests.support.servers import NOW, connection

NODE = "/x-nmos/node/v1.3"
CODE = """
from typing import Annotated
import mxl
from pydantic import Field

def mix(a: mxl.VideoIn, b: mxl.VideoIn, sound: mxl.AudioIn, out: mxl.VideoOut, heard: mxl.AudioOut,
        position: Annotated[float, Field(ge=0, le=1, description="<b>|far")] = 0, text: str = ""):
    '''Mixes.'''
"""
ME = {"call": "mine:mix", "video": SMALL_NAME, "enabled": True}


@pytest.fixture
def make(tmp_path, domain):
    (tmp_path / "mine.py").write_text(CODE)
    return lambda me=None, options=None, **config: InlineNode(
        tmp_path, domain, {"functions": {"me": ME | (me or {})}} | config, **options or {}
    )


@scenario
async def test_a_dependency_a_middleware_and_a_route_of_the_users_all_take_effect(make):
    def signed_in(x_key: str = Header("")):
        if x_key != "open sesame":
            raise HTTPException(401, "who goes there?")

    node = make(options={"dependencies": [Depends(signed_in)]})

    @node.app.middleware("http")
    async def mark(request, call_next):
        response = await call_next(request)
        response.headers["x-seen"] = request.url.path
        return response

    @node.app.get("/on-call")
    def on_call(team: str = "gallery"):
        return team

    async with node:
        node.http.headers["x-key"] = "open sesame"
        staged = f"{await node.path('me-out')}/staged"
        for path in (f"{NODE}/self", staged, "/api/v1/functions/me", "/metrics", "/on-call"):
            assert (await node.http.get(path)).headers["x-seen"] == path
            assert (await node.http.get(path, headers={"x-key": ""})).json()["code"] == 401
        refused = await node.http.patch(staged, json={"master_enable": False, "activation": NOW}, headers={"x-key": ""})
        assert refused.status_code == 401 and node.runtime.running("me")
        assert await node.get("/on-call?team=mcr") == "mcr" and "/on-call" in (await node.get("/openapi.json"))["paths"]
    assert node.runtime.running("me") is None


@scenario
async def test_a_function_that_cannot_be_described_stops_the_lifespan(make):
    with pytest.raises(ConfigError, match="did you mean 'mix'"):
        await make({"call": "mine:mixx"}).__aenter__()


@scenario
async def test_ports_have_group_hints_and_true_parents(make, domain):
    sources = [str(uuid.uuid4()) for _ in range(3)]
    flows = [definition(format, source_id=id) for format, id in zip((SMALL, SMALL, STEREO), sources, strict=True)]
    writers = [mxl.open_writer(domain, each) for each in flows]
    async with make() as node:

        async def parents(name):
            flow = await node.get(f"{NODE}/flows/{(await node.status(name))['flow_id']}")
            return flow["parents"], (await node.get(f"{NODE}/sources/{flow['source_id']}"))["parents"]

        for name, flow in zip(("me-a", "me-b", "me-sound"), flows, strict=True):
            await node.patch(name, connection(flow.id))
        assert await parents("me-out") == ([each.id for each in flows[:2]], sources[:2])
        assert await parents("me-heard") == ([flows[2].id], sources[2:])
        await node.patch("me-a", {"master_enable": False, "activation": NOW})
        assert await parents("me-out") == ([flows[1].id], sources[1:2])
        ports = await node.get(f"{NODE}/receivers") + await node.get(f"{NODE}/senders")
        hints = [each["tags"]["urn:x-nmos:tag:grouphint/v1.0"] for each in ports]
        assert hints == [["me:a"], ["me:b"], ["me:sound"], ["me:out"], ["me:heard"]]
        assert await node.get("/x-nmos/channelmapping/v1.0/inputs") == ["me-sound/"]
        constraints = f"/x-nmos/streamcompatibility/v1.0/senders/{ports[3]['id']}/constraints/active"
        sets = {"constraint_sets": [{"urn:x-nmos:cap:format:frame_width": {"enum": [96]}}]}
        assert "has a fixed format" in (await node.call("PUT", constraints, sets, 422))["error"]
    for each in writers:
        each.close()


@scenario
async def test_a_receiver_is_routed_and_judged_while_its_function_is_not_running(make, domain):
    with mxl.open_writer(domain, flow := definition(STEREO)):
        async with make({"enabled": False}) as node:
            assert "is 2 ch 48 kHz" in (await node.patch("me-a", connection(flow.id), 400))["error"]
            await node.patch("me-sound", connection(flow.id))
            assert "enable one of its senders" in (await node.status("me-sound"))["detail"]
            assert node.runtime.running("me") is None
            await node.patch("me-heard", {"master_enable": True, "activation": NOW})
            assert (await node.status("me-sound"))["state"] == "receiving"


@scenario
async def test_a_refusal_by_the_worker_changes_nothing(make):
    async with make() as node:
        worker, before = node.runtime.running("me"), await node.active("me-a")
        plan, worker.refusal = worker.plan, mxl.FlowDamaged("it is torn")
        assert (await node.patch("me-a", connection(str(uuid.uuid4())), 400))["error"] == "it is torn"
        assert (await node.active("me-a"), worker.plan) == (before, plan)


@scenario
async def test_connect_is_the_route_until_a_controller_or_the_saved_state_gives_another(make, domain):
    given, chosen, moved = (str(uuid.uuid4()) for _ in range(3))
    config = {"state_dir": "state", "senders": {"bars": {"video": SMALL_NAME, "enabled": True}}}

    async def routes(node):
        return [(await node.status(name))["flow_id"] for name in ("me-a", "me-b")]

    async with make({"ports": {"a": {"connect": "bars"}, "b": {"connect": given.upper()}}}, **config) as node:
        bars, active = await node.status("bars"), await node.active("me-a")
        assert await routes(node) == [bars["flow_id"], given]
        assert (active["sender_id"], active["transport_params"][0]["mxl_domain_id"]) == (bars["id"], domain.id)
        subscription = (await node.get(f"{NODE}/receivers"))[0]["subscription"]
        assert subscription == {"sender_id": bars["id"], "active": True}
        await node.patch("me-b", connection(chosen))
        await node.patch("bars", connection(moved))
    async with make({"ports": {"a": {"connect": "bars"}, "b": {"connect": "bars"}}}, **config) as node:
        assert await routes(node) == [moved, chosen]


@scenario
async def test_parameters_are_checked_saved_scheduled_and_called_off(make, tmp_path):
    later = format_time(tai_now() + 600 * 10**9)
    async with make({"parameters": {"position": 0.5}}, state_dir="state") as node:
        for body, words in [
            ({"parameters": {"text": "kept?", "position": 2}}, "parameters.position: it should be less than or equal"),
            ({"parameters": {}, "at": "noon"}, "at: "),
            ({"parameters": {}, "ramp_ms": -1}, "ramp_ms: "),
            ({"position": 1}, "parameters: "),
        ]:
            assert words in (await node.set("me", 400, **body))["error"]
        assert (await node.set("nobody", 404, parameters={}))["error"] == "this node has no function 'nobody'"
        await node.set("me", parameters={"text": "hello"})
        found = await node.set("me", parameters={"position": 1}, at=later, ramp_ms=40)
        assert found["parameters"] == {"position": 0.5, "text": "hello"}
        assert found["pending"] == [{"at": later, "parameters": {"position": 1}, "ramp_ms": 40}]
    assert json.loads((tmp_path / "state/state.json").read_text())["format"] == 1
    async with make({"parameters": {"position": 0.75, "text": "first"}}, state_dir="state") as node:
        again = (await node.get("/api/v1/functions"))["me"]
        assert (again["parameters"], again["pending"]) == ({"position": 0.75, "text": "hello"}, found["pending"])
        assert len(node.runtime.running("me").plan.parameters.changes) == 1
        assert (await node.call("DELETE", "/api/v1/functions/me/pending"))["pending"] == []
        assert node.runtime.running("me").plan.parameters.changes == ()


@scenario
async def test_the_openapi_page_shows_each_functions_parameters_and_the_answers_match_it(make):
    async with make() as node:
        node.runtime.running("me").readings = {"peak": [0.5, None], "name": "x"}
        document = await node.get("/openapi.json")
        operation = document["paths"]["/api/v1/functions/me"]["patch"]
        content = operation["requestBody"]["content"]["application/json"]
        position = content["schema"]["properties"]["parameters"]["properties"]["position"]
        assert (position["type"], position["minimum"], position["maximum"]) == ("number", 0, 1)
        assert r"| position | number | 0.0 | maximum 1, minimum 0 | \<b\>\|far |" in operation["description"]
        await node.set("me", **content["examples"]["As they are"]["value"])
        for path in ("/api/v1/status", "/api/v1/functions"):
            schema = document["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            jsonschema.validate(await node.get(path), schema | {"components": document["components"]})
        metrics = (await node.http.get("/metrics")).text
        assert 'nmos_mxl_function_reading{function="me",reading="peak.0"} 0.5' in metrics
        assert metrics.count("# TYPE nmos_mxl_activations_total") == 1
