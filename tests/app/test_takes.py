"""A take is all or nothing, and a restart changes only the format. The nodes run in the test's process."""

import asyncio
import contextlib
import json

import httpx
import pytest

import mxl
from nmos import ApiError, tai_now
from nmos.controller import Controller
from nmos.http import Tls
from tests.support.facility import CAP, Facility, Maker
from tests.support.inline import InlineNode
from tests.support.loops import scenario
from tests.support.servers import connection

BIG, SMALL = "640x360p30", "320x180p30"
CAM, OTHER_FLOW = {"video": BIG, "enabled": True}, "11111111-1111-4111-8111-111111111111"
LATER = tai_now() + 3600 * 10**9


class Studio(Facility):
    async def format(self, name="cam"):
        flows = await self.ours.get("/x-nmos/node/v1.3/flows")
        return {640: BIG, 320: SMALL}[next(each for each in flows if each["label"] == name)["frame_width"]]

    async def constraints(self, name="cam"):
        id = (await self.ours.status(name))["id"]
        return await self.ours.get(f"/x-nmos/streamcompatibility/v1.0/senders/{id}/constraints/active")

    async def flow(self, name):
        active = await self.ours.active(name)
        return active["master_enable"] and active["transport_params"][0]["mxl_flow_id"]

    async def state(self, *names):
        """What a failed take must leave as it was."""
        found = [await self.format(), await self.constraints()]
        for name in ("cam", *names):
            for which in ("staged", "active"):
                read = await self.ours.get(f"{await self.ours.path(name)}/{which}")
                found.append(read | {"activation": None} if which == "active" else read)
        return found


@pytest.fixture
def studio(tmp_path, domain):
    @contextlib.asynccontextmanager
    async def make(*makers, senders=None, **receivers):
        config = {
            "senders": senders or {"cam": CAM},
            "receivers": {name: {"video": each} for name, each in receivers.items()},
        }
        async with InlineNode(tmp_path, domain, config) as node:
            yield Studio(node, *makers)

    return make


def refusing(status=400):
    """Another maker's node, whose receiver `no` takes only SMALL, and refuses every PATCH."""
    maker = Maker()
    maker.mxl_receiver("no", caps={"constraint_sets": [{CAP + "frame_width": {"enum": [320]}}]})
    maker.meddle = lambda request: httpx.Response(status, json={"error": "no"}) if request.method == "PATCH" else None
    return maker


def codes(outcome):
    return [each["code"] for each in outcome.results]


@pytest.mark.parametrize("undoing", ["disconnect", "cancel", "reroute"])
@scenario
async def test_a_scheduled_take_survives_the_next_command(studio, undoing):
    async with studio(senders={"cam": CAM, "spare": CAM}, a=SMALL, b=SMALL) as site:
        await site.connect("cam a", at=LATER if undoing == "cancel" else None)
        assert codes(await site.connect("cam b", at=LATER)) == [202]
        assert (await (site.connect("spare a") if undoing == "reroute" else site.stop(undoing, "a"))).ok
        assert await site.format() == SMALL
        await site.stop("cancel", "b")
        assert await site.format() == BIG


@scenario
async def test_a_negotiation_counts_a_receiver_that_is_scheduled(studio):
    async with studio(a=SMALL, b=BIG) as site:
        await site.connect("cam b", at=LATER)
        with pytest.raises(ApiError, match="no format in common"):
            await site.connect("cam a")


@scenario
async def test_a_release_waits_for_a_take_of_the_same_sender(studio):
    async with studio(a=SMALL, b=SMALL) as site:
        await site.connect("cam a")
        controller = await site.controller()
        cam, a, b = map(controller.view.find, ("sender", "receiver", "receiver"), ("cam", "a", "b"))
        patching, released, serve = asyncio.Event(), asyncio.Event(), site.handle_async_request

        async def slow_for_b(request):
            if request.method == "PATCH" and b["id"] in request.url.path:
                patching.set()
                with contextlib.suppress(TimeoutError):  # as it must, since the release waits its turn
                    await asyncio.wait_for(released.wait(), 0.3)
            return await serve(request)

        site.handle_async_request = slow_for_b
        taking = asyncio.create_task(controller.connect([(cam, b)]))
        await patching.wait()
        await controller.disconnect([a])
        released.set()
        assert (await taking).ok and await site.format() == SMALL


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("at", [None, LATER], ids=["now", "later"])
@scenario
async def test_a_take_that_connects_nothing_leaves_the_sender_as_it_was(studio, enabled, at):
    async with studio(refusing(), senders={"cam": CAM | {"enabled": enabled}}) as site:
        before = await site.state()
        outcome = await site.connect("cam no", at=at)
        assert (codes(outcome), outcome.notes) == (
            [400],
            [f"{(await site.ls())['cam']['name']} was put back as it was"],
        )
        assert await site.state() == before


@scenario
async def test_a_sender_goes_back_to_its_format_under_constraints_that_allow_both(studio):
    async with studio(refusing()) as site:
        path = f"/x-nmos/streamcompatibility/v1.0/senders/{(await site.ours.status('cam'))['id']}/constraints/active"
        await site.ours.call("PUT", path, {"constraint_sets": [{CAP + "frame_width": {"maximum": 640}}]})
        before = await site.state()
        assert not (await site.connect("cam no")).ok
        assert await site.state() == before


@pytest.mark.parametrize("at", [None, LATER], ids=["now", "later"])
@scenario
async def test_one_refusal_undoes_the_rest_of_a_salvo(studio, at):
    async with studio(refusing(), senders={"cam": CAM, "spare": CAM}, a="any", b=SMALL) as site:
        await site.connect("spare a")
        before = await site.state("a", "b")
        outcome = await site.connect("cam a", "cam b", "cam no", at=at)
        assert codes(outcome) == [424, 424, 400] and "maker/no could not be connected" in outcome.results[0]["error"]
        assert await site.state("a", "b") == before


@scenario
async def test_a_sender_that_cannot_be_made_ready_undoes_those_before_it(studio):
    maker = refusing()
    maker.add("sender", "theirs", [{"mxl_domain_id": None, "mxl_flow_id": OTHER_FLOW}])
    async with studio(maker, a=SMALL, b="any") as site:
        before = await site.state("a", "b")
        with pytest.raises(ApiError, match=r"maker/theirs: no; .*cam was put back"):
            await site.connect("cam a", "theirs b")
        assert await site.state("a", "b") == before


@scenario
async def test_a_sender_that_will_not_start_in_the_new_format_is_started_in_its_old_one(studio):
    async with studio(a=SMALL) as site:
        before, refusals = await site.state("a"), [httpx.Response(500, json={"error": "no space"})]
        site.meddle = lambda sent: refusals.pop() if refusals and b'"master_enable":true' in sent.content else None
        with pytest.raises(ApiError, match="no space"):
            await site.connect("cam a")
        assert await site.state("a") == before


@scenario
async def test_a_locked_receiver_stops_a_salvo_before_anything_is_sent(studio):
    async with studio(senders={"cam": CAM | {"enabled": False}, "spare": CAM}, a=BIG, b=BIG) as site:
        await site.connect("spare b", at=LATER)
        site.requests.clear()
        assert codes(await site.connect("cam a", "cam b")) == [424, 423]
        assert {each.method for each in site.requests} == {"GET"}


@scenario
async def test_a_restart_keeps_the_flow_id_and_what_is_staged(studio):
    async with studio(a=SMALL, b="any") as site:
        await site.connect("cam b")
        flow = await site.flow("cam")
        staged = await site.ours.patch("cam", {"transport_params": [{"mxl_flow_id": OTHER_FLOW}]})
        assert (await site.connect("cam a")).ok and await site.format() == SMALL
        assert [await site.flow(each) for each in ("cam", "a", "b")] == [flow] * 3
        assert await site.ours.get(f"{await site.ours.path('cam')}/staged") == staged


@pytest.mark.parametrize("stubborn", [False, True], ids=["it takes an id", "it chooses its own"])
@scenario
async def test_receivers_stay_with_a_sender_that_resolves_auto_afresh(studio, domain, stubborn):
    maker, sets = Maker(), []
    legs = [{"mxl_domain_id": domain.id, "mxl_flow_id": OTHER_FLOW}]
    maker.add("sender", "theirs", legs, enabled=True, flow={"frame_width": 640})
    maker.device["controls"].append(maker.control("v1.0", "stream-compat", "streamcompatibility"))
    end = maker.ends["theirs"]
    end["staged"]["transport_params"][0]["mxl_flow_id"] = "auto"

    def meddle(request):
        if request.method == "PATCH" and stubborn and OTHER_FLOW in request.content.decode():
            return httpx.Response(400)
        if request.url.path.endswith("/supported"):
            return httpx.Response(200, json={"parameter_constraints": [CAP + "frame_width"]})
        if request.method == "PUT":
            return httpx.Response(423 if end["active"]["master_enable"] else 200)
        return httpx.Response(200, json={"constraint_sets": sets}) if "compat" in request.url.path else None

    maker.meddle = meddle
    async with studio(maker, a=SMALL, b="any", c="any") as site:
        await site.connect("theirs b")
        await site.connect("theirs c", at=LATER)
        assert (await site.connect("theirs a")).ok
        flow = end["active"]["transport_params"][0]["mxl_flow_id"]
        assert (flow != OTHER_FLOW, await site.flow("a"), await site.flow("b")) == (stubborn, flow, flow)
        coming = await site.ours.get(f"{await site.ours.path('c')}/staged")
        assert coming["transport_params"][0]["mxl_flow_id"] == flow
        assert coming["activation"]["activation_time"] == f"{LATER // 10**9}:{LATER % 10**9}"
        assert end["staged"]["transport_params"][0]["mxl_flow_id"] == "auto"


@pytest.mark.parametrize("named", [None, "spare"])
@scenario
async def test_a_receiver_is_fed_by_the_sender_whose_flow_it_reads(studio, named):
    async with studio(senders={"cam": CAM, "spare": CAM}, a=SMALL, b=BIG) as site:
        await site.ours.patch("cam", connection(OTHER_FLOW))
        await site.ours.patch(
            "b", connection(OTHER_FLOW) | {"sender_id": named and (await site.ours.status(named))["id"]}
        )
        listed = await site.ls()
        assert listed["b"]["sender_id"] == listed["cam"]["id"]
        with pytest.raises(ApiError, match="no format in common"):
            await site.connect("cam a")


@scenario
async def test_a_receiver_with_no_sender_id_holds_the_constraints_until_it_leaves(studio):
    async with studio(a=SMALL, b=SMALL) as site:
        await site.connect("cam a")
        await site.ours.patch("b", connection(await site.flow("cam")))
        await site.stop("disconnect", "a")
        assert await site.format() == SMALL
        await site.stop("disconnect", "b")
        assert await site.format() == BIG


@scenario
async def test_a_salvo_is_judged_by_the_routes_that_it_leaves(studio):
    async with studio(senders={"cam": CAM, "cam2": CAM}, big=BIG, small=SMALL) as site:
        await site.connect("cam big")
        with pytest.raises(ApiError, match="no format in common"):  # `big` would be without a picture until then
            await site.connect("cam2 big", "cam small", at=LATER)
        assert (await site.connect("cam2 big", "cam small")).ok
        assert (await site.flow("big"), await site.format()) == (await site.flow("cam2"), SMALL)


@scenario
async def test_a_receiver_that_lists_no_domains_is_given_the_senders(studio, domain):
    (maker := Maker()).mxl_receiver("in")
    async with studio(maker) as site:
        assert (await site.connect("cam in")).ok
        assert maker.patches[0]["transport_params"] == [
            {"mxl_domain_id": domain.id, "mxl_flow_id": await site.flow("cam")}
        ]
        await site.connect("cam in", replicated=True)
        assert maker.patches[1]["transport_params"][0]["mxl_domain_id"] == "auto"


@pytest.mark.parametrize(
    ("fault", "at"), [(httpx.ReadTimeout(""), None), (httpx.ReadError("cut"), LATER)], ids=["late", "cut"]
)
@pytest.mark.parametrize("done", [True, False])
@scenario
async def test_a_change_that_is_not_answered_is_looked_up(studio, fault, at, done):
    def silent(request):
        if request.method == "PATCH":
            if done:
                maker.serve(request)
            raise fault

    (maker := refusing()).meddle = silent
    async with studio(maker) as site:
        (result,) = (await site.connect("cam no", at=at)).results
        assert result["code"] == (504 if not done else 202 if at else 200)
        assert result["error"] is None if done else "was sent" in result["error"] and "unknown" in result["error"]
        assert await site.format() == SMALL  # the receiver may yet need it


@pytest.mark.parametrize(("status", "receivers"), [(302, ["cam a"]), (303, ["cam a"]), (301, ["cam a", "cam b"])])
@scenario
async def test_a_write_that_a_redirect_turns_into_a_read_is_no_success(studio, status, receivers):
    async with studio(a=BIG, b=BIG) as site:
        site.meddle = lambda request: (
            httpx.Response(status, headers={"Location": str(request.url.copy_with(host="behind"))})
            if request.url.host not in ("registry", "behind")
            else None
        )
        outcome = await site.connect(*receivers)
        assert outcome.ok == bool(await site.flow("a"))
        assert outcome.ok or f"redirected ({status}) to http://behind" in outcome.results[0]["error"]


@contextlib.asynccontextmanager
async def listening(answer):
    """A loopback server for a function from a request to a response. Gives its port."""

    async def serve(reader, writer):
        line, *fields = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        (method, path, _), headers = line.split(), httpx.Headers([each.split(": ", 1) for each in fields])
        body = await reader.readexactly(int(headers.get("content-length", 0)))
        response = answer(httpx.Request(method, f"http://127.0.0.1{path}", content=body))
        head = "".join(f"{key}: {value}\r\n" for key, value in response.headers.items())
        writer.write(f"HTTP/1.0 {response.status_code} X\r\n{head}\r\n".encode() + response.content)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@scenario
async def test_behind_a_redirect_a_connection_is_made_or_the_redirect_is_named(status):
    def redirect(request):
        return httpx.Response(status, headers={"Location": str(request.url.copy_with(port=behind))})

    (maker := Maker()).mxl_receiver("in")
    maker.add("sender", "cam", [{"mxl_domain_id": OTHER_FLOW, "mxl_flow_id": OTHER_FLOW}])
    maker.ends["cam"]["active"]["master_enable"] = True
    async with listening(maker.serve) as behind, listening(redirect) as front, Tls().client(5) as client:
        maker.device["controls"][0]["href"] = f"http://127.0.0.1:{front}/x-nmos/connection/v1.1"
        view = (await Facility(None, maker).controller()).view
        outcome = await Controller(view, client).connect([(view.find("sender", "cam"), view.find("receiver", "in"))])
    assert outcome.ok == maker.ends["in"]["active"]["master_enable"] == (status != 303)
    assert outcome.ok or (codes(outcome) == [502] and "303 redirect" in outcome.results[0]["error"])


@pytest.mark.parametrize("answer", ["<html>", "{}", "staged"])
@scenario
async def test_an_answer_of_200_that_does_not_show_the_change_is_no_success(studio, answer):
    (maker := Maker()).mxl_receiver("in")
    text = json.dumps(maker.ends["in"]["staged"]) if answer == "staged" else answer
    maker.meddle = lambda request: httpx.Response(200, text=text) if request.method == "PATCH" else None
    async with studio(maker) as site:
        assert "does not show the change" in (await site.connect("cam in")).results[0]["error"]


@scenario
async def test_a_subclass_of_a_transport_is_of_its_base(studio):
    (maker := Maker()).mxl_receiver("in", transport="urn:x-nmos:transport:mxl.local")
    async with studio(maker) as site:
        assert (await site.connect("cam in")).ok
        listed = await site.ls()
        assert listed["in"]["sender_id"] == listed["cam"]["id"]


@scenario
async def test_api_versions_compare_as_numbers(studio):
    (maker := Maker()).mxl_receiver("in")
    maker.device["controls"] = [maker.control(each) for each in ("v1.9", "v2.0", "v1.10", "v1.2")]
    async with studio(maker) as site:
        await site.connect("cam in")
        assert {each.url.path.split("/")[3] for each in site.requests if each.url.host == "maker"} == {"v1.10"}


@scenario
async def test_a_senders_capabilities_say_whether_another_format_could_fit(studio):
    fixed = CAM | {"source": {"type": "relay", "receiver": "a"}}
    async with studio(senders={"cam": CAM, "fixed": fixed}, a=SMALL, fast="320x180p240") as site:
        page = await site.ls()

        def negotiable(sender, receiver):
            return page["mismatches"][page["classes"][page[sender]["id"]]][page["classes"][page[receiver]["id"]]][1]

        assert (negotiable("cam", "a"), negotiable("fixed", "a"), negotiable("cam", "fast")) == (True, False, False)
        site.requests.clear()
        with pytest.raises(ApiError, match="can make no format that the receiver takes"):
            await site.connect("fixed a")
        assert {each.url.host for each in site.requests} == {"registry"}


@scenario
async def test_only_formats_that_the_sender_can_make_are_asked_of_it(studio):
    fast = "320x180p240"
    async with studio(a=[fast, SMALL], b=[fast, "160x90p30"]) as site:
        with pytest.raises(ApiError, match="can make none of the formats"):
            await site.connect("cam a", "cam b")
        await site.connect("cam a")
        (only,) = (await site.constraints())["constraint_sets"]
        assert only[CAP + "grain_rate"]["enum"][0]["numerator"] == mxl.VideoFormat.parse(SMALL).rate
