"""Reading other makers' registries, and watching their nodes."""

import asyncio
import contextlib
import json

import httpx
import orjson
import pytest
import websockets

from nmos import KINDS, control
from nmos.controller import STATUS_SERVICE, Health, View
from nmos.discovery import FixedUrls
from tests.support.facility import RTP, Facility, Maker
from tests.support.loops import scenario, simulated, until

FLOW = "11111111-1111-4111-8111-111111111111"


def rig(*receivers):
    maker = Maker()
    maker.add("sender", "cam", [{"mxl_domain_id": FLOW, "mxl_flow_id": FLOW}], enabled=True)
    for each in receivers:
        maker.mxl_receiver(each)
    return maker, Facility(None, maker)


@contextlib.asynccontextmanager
async def running(work):
    task = asyncio.create_task(work())
    yield
    assert not task.done(), task.exception()
    task.cancel()
    await asyncio.wait([task])


@scenario
async def test_a_message_names_what_the_registry_knows():
    view = (await rig("monitor")[1].controller()).view
    cam, monitor = view.find("sender", "cam")["id"], view.find("receiver", "monitor")["id"]
    assert view.with_names(f"{cam} feeds {monitor}: no") == "maker/cam feeds maker/monitor: no"
    for kept in (f"domain {FLOW} is not mounted", f"http://host/senders/{cam}", f"cam ({cam})", ""):
        assert view.with_names(kept) == kept


@pytest.mark.parametrize("links", [True, False], ids=["links", "headers only"])
@pytest.mark.parametrize("start", [0, 2, 3], ids=["oldest", "middle", "newest"])
@scenario
async def test_every_page_is_read_from_whichever_end_the_registry_starts(start, links):
    maker, site = rig(*"abcde")

    def paged(request):
        if not request.url.path.endswith("/receivers"):
            return None
        asked = {key: int(value.split(":")[0]) for key, value in request.url.params.items() if ":" in value}
        since = asked.get("paging.since", max(asked.get("paging.until", start + 2) - 2, 0))
        until = min(asked.get("paging.until", since + 2), 5)
        headers = {"X-Paging-Since": f"{since}:0", "X-Paging-Until": f"{until}:0", "X-Paging-Limit": "2"}
        if links:
            headers["Link"] = (
                f'<http://x/?paging.since={until}:0>; rel="next", <http://x/?paging.until={since}:0>; rel="prev"'
            )
        assert "query.downgrade" in request.url.params
        return httpx.Response(200, json=maker.resources["receiver"][since:until], headers=headers)

    site.meddle = paged
    assert [each["label"] for each in (await site.ls())["receivers"]] == list("abcde")


@scenario
async def test_a_resource_that_breaks_its_schema_is_marked_and_hides_no_other():
    maker, site = rig("good", "bad")
    del maker.resources["receiver"][1]["subscription"]
    maker.resources["receiver"] += [None, {"label": "no id"}, {"id": "../../x"}]
    listed = await site.ls()
    assert (listed["good"]["alert"], listed["bad"]["alert"]) == (
        None,
        "it breaks the IS-04 schema: subscription is missing",
    )
    assert len(listed["receivers"]) == 2 and [each.endswith("no usable id") for each in listed["faults"]] == [True] * 3
    assert (await site.connect("cam good", "cam bad")).ok


@pytest.mark.parametrize("kind", KINDS)
@scenario
async def test_no_attribute_of_any_resource_can_spoil_the_rest(kind):
    inner = {"active": 1, "sender_id": [], "media_types": 3, "constraint_sets": {}, "type": None}
    odd = [..., None, 7, 10**30, "", "\ud800", [], [None, inner], {}, inner, {"media_types": [1, {}]}]
    spare = Maker("spare")
    spare.add("sender", "its sender", [{"mxl_domain_id": None, "mxl_flow_id": None}], caps={})
    spare.mxl_receiver("its receiver")
    spare.resources["source"].append({"id": spare.resources["flow"][0]["source_id"], "label": "", "version": "0:0"})
    whole, (_, site) = spare.resources[kind][0], rig("good")
    site.makers["spare"] = spare
    for key in [*whole, "node_id", "device_id", "services", "controls"]:
        for value in odd:
            spare.resources[kind] = [{name: each for name, each in (whole | {key: value}).items() if each is not ...}]
            listed = await site.ls()
            assert listed["good"]["alert"] is None and orjson.dumps(listed), (key, value)
    assert (await site.connect("cam good")).ok


@scenario
async def test_the_live_view_passes_over_what_it_cannot_read():
    maker, site = rig("good")
    good = maker.resources["receiver"][0]
    events = [
        7,
        {},
        {"path": "x", "post": "text"},
        {"path": "odd", "post": {"id": "odd"}},
        {"post": good | {"label": "new"}},
    ]

    async def talk(socket):
        if socket.request.path == "/receivers":
            for each in ("not JSON", "[]", '{"grain": {"data": null}}', json.dumps({"grain": {"data": events}})):
                await socket.send(each)
        await socket.wait_closed()

    async with websockets.serve(talk, "127.0.0.1", 0) as server:
        href = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        site.meddle = lambda request: (
            httpx.Response(201, json={"ws_href": href + json.loads(request.content)["resource_path"]})
            if request.method == "POST"
            else None
        )
        view = View(FixedUrls(["http://registry"]), site.client)
        async with running(view.run):
            await until(lambda: (view.get("receiver", good["id"]) or {}).get("label") == "new")
            assert view.live and view.get("receiver", "odd")["subscription"] == {"sender_id": None, "active": False}
            assert set(view.faults) == {("receiver", "x"), ("receiver", "odd")}


@simulated
async def test_a_registry_with_no_subscriptions_is_read_again_and_again():
    maker, site = rig()
    site.meddle = lambda request: httpx.Response(501) if request.method == "POST" else None
    view = View(FixedUrls(["http://registry"]), site.client)
    async with running(view.run):
        await until(lambda: view.resources["sender"])
        maker.mxl_receiver("late")
        await until(lambda: view.resources["receiver"])
        assert not view.live and "501" in view.problem


@scenario
async def test_it_is_shown_which_ends_have_is_05():
    with_api, without = Maker(), Maker("plain")
    without.device["controls"] = []
    for each in (with_api, without):
        each.add("receiver", each.host, [{}], transport=RTP)
    listed = await Facility(None, with_api, without).ls()
    assert [(each["is05"], each["alert"]) for each in listed["receivers"]] == [(True, None), (False, None)]


async def watched(ours):
    """A node with IS-11 and 200 disabled ends. `states` gives an end another state, with no new version."""
    maker, states = Maker(), {}
    for number in range(100):
        maker.add("sender", f"s{number}", [{"mxl_domain_id": None, "mxl_flow_id": None}])
        maker.mxl_receiver(f"r{number}")
    maker.device["controls"].append(maker.control("v1.0", "stream-compat", "streamcompatibility"))
    maker.resources["node"][0]["services"] = [{"type": STATUS_SERVICE, "href": "http://maker/api/v1/"}] * ours

    def is_11(request):
        *_, id, last = request.url.path.split("/")
        if "compat" in request.url.path:
            return httpx.Response(200, json={"state": states.get(id, "unknown")} if last == "status" else [])
        return None

    maker.meddle, site = is_11, Facility(None, maker)
    health = Health(controller := await site.controller())
    controller.view.live = True
    await health.load()
    site.requests.clear()
    return site, controller.view, health, states


def alerts(health):
    return [each["alert"] for each in health.facts.values() if each["alert"]]


@simulated
async def test_an_idle_controller_asks_our_node_little_and_still_alerts_in_time():
    site, view, health, states = await watched(ours=True)
    async with running(health.run):
        await asyncio.sleep(60)
        assert 0 < len(site.requests) <= 10
        sender = view.find("sender", "s50")
        states[sender["id"]], sender["version"], view.revision = "no_essence", "2:0", view.revision + 1
        await asyncio.sleep(1)
        assert alerts(health) == ["no_essence"]
        states.clear()

        def down(request):
            raise httpx.ConnectError("refused")

        site.meddle = down
        await asyncio.sleep(29)
        assert len(alerts(health)) == 200 and health.facts[sender["id"]]["alert"].startswith("cannot reach maker/s50:")
        del site.meddle
        await asyncio.sleep(29)
        assert alerts(health) == []


@simulated
async def test_another_makers_bad_state_is_noticed_in_time_with_no_new_version():
    site, view, health, states = await watched(ours=False)
    async with running(health.run):
        states[view.find("sender", "s50")["id"]] = "no_essence"
        await asyncio.sleep(29)
        assert alerts(health) == ["no_essence"] and len(site.requests) <= 110


@pytest.mark.parametrize("authorization", [True, False])
@scenario
async def test_health_comes_with_a_token_only_where_it_is_wanted_and_nonsense_in_it_is_survived(authorization):
    maker, tokens = Maker(), []
    receiver = maker.mxl_receiver("in")
    touchpoint = {"contextNamespace": "x-nmos", "resource": {"resourceType": "receiver", "id": receiver["id"]}}
    values = {(1, 7): [None, {}, touchpoint], (3, 1): 3, (3, 2): ["not text"], (4, 1): True, (4, 4): 9, (4, 11): 2}

    def answer(arguments):
        if "id" in arguments:
            return values.get(tuple(arguments["id"].values()))
        return [{"oid": 5}, {"oid": "6"}, 7] if arguments["classId"] == [1, 2, 2, 1] else []

    async def device(socket):
        tokens.append(socket.request.headers.get("authorization"))
        async for text in socket:
            commands = orjson.loads(text).get("commands", ())
            results = [(each["handle"], {"status": 200, "value": answer(each["arguments"])}) for each in commands]
            responses = [{"handle": handle, "result": result} for handle, result in results]
            await socket.send(orjson.dumps({"messageType": 1 if commands else 4, "responses": responses}))

    async with websockets.serve(device, "127.0.0.1", 0) as server:
        href = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        maker.device["controls"].append({"type": control.CONTROL_TYPE, "href": href, "authorization": authorization})
        (site := Facility(None, maker)).client.auth = ("user", "word")
        await (health := Health(await site.controller())).load()
    found = health.of(receiver)
    assert [bool(each) for each in tokens] == [authorization] and found["alert"] == "unhealthy"
    assert {key: each for key, each in found["health"].items() if each} == {
        "overall": "unhealthy",
        "content": "partially_healthy",
    }
