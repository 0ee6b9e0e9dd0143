"""The controller's part in routing between hosts, and how a bridge learns what another maker's receivers take."""

import asyncio
import contextlib
import json
import uuid

import httpx
import pytest

from nmos import ApiError
from nmos.controller import Bridge, HostReceivers, Interest
from tests.support.facility import Facility, Maker
from tests.support.loops import scenario, simulated

NEAR, FAR, OTHER, FLOW, NEXT = (str(uuid.uuid4()) for _ in range(5))
COPY = {"flow_id": FLOW, "label": "", "origin": "", "state": "flowing", "detail": "", "mbps": 2212, "receiver_ids": []}


class StandIn(Maker):
    """A bridge, that notes what it is asked for."""

    def __init__(self, host, *domains, address=None):
        super().__init__(host)
        self.bridge = Bridge(self.device["id"], host, f"http://{host}/api/v1", address or host, domains, frozenset())
        self.device |= self.bridge.attributes() | {"label": host}
        self.wishes, self.answer = [], httpx.Response(200, json=COPY)

    def serve(self, request):
        self.wishes.append(json.loads(request.content))
        return self.answer


def leg(domain=None, flow=None):
    return [{"mxl_domain_id": domain, "mxl_flow_id": flow}]


def reading(*domains):
    return [{"mxl_domain_id": {"enum": list(domains)}, "mxl_flow_id": {}}]


def studio(*bridges):
    camera, gallery = Maker("camera"), Maker("gallery")
    camera.add("sender", "cam", leg(NEAR, FLOW), enabled=True)
    for name, limits in {"one": reading(OTHER, FAR), "two": reading(FAR), "free": None}.items():
        gallery.mxl_receiver(name, limits=limits)
    return Facility(None, camera, gallery, *bridges), gallery


@scenario
async def test_one_replica_is_asked_for_before_any_receiver_is_switched():
    near, far = StandIn("near", NEAR), StandIn("far", FAR, address="gallery")
    facility, gallery = studio(near, far)
    far.meddle = lambda _: (gallery.patches and pytest.fail("a receiver was switched first")) or None
    outcome = await facility.connect("cam one", "cam two", "cam free")
    assert outcome.ok and outcome.notes == ["camera/cam crosses from near to far at 2212 Mbit/s"]
    ids = [each["id"] for each in gallery.resources["receiver"]]
    assert far.wishes == [{"flow_id": FLOW, "origin_id": near.bridge.id, "receiver_ids": ids, "domain_ids": [FAR]}]
    assert [each["transport_params"] for each in gallery.patches] == [leg("auto", FLOW)] * 3


@scenario
async def test_a_bridges_refusal_switches_nothing_and_puts_the_sender_back():
    far = StandIn("far", FAR)
    far.answer = httpx.Response(409, json={"error": "it is full"})
    facility, gallery = studio(StandIn("near", NEAR), far)
    sender = facility.makers["camera"].ends["cam"]
    sender["active"]["master_enable"] = sender["staged"]["master_enable"] = False
    with pytest.raises(ApiError, match="cam cannot cross to far: the bridge far: it is full; camera/cam was put back"):
        await facility.connect("cam one")
    assert gallery.patches == [] and not sender["active"]["master_enable"]


@pytest.mark.parametrize(
    ("bridges", "advice"),
    [
        ({}, "on both hosts"),
        ({"near": [NEAR]}, "on the receiver's host"),
        ({"far": [FAR]}, "on the sender's host"),
        ({"both": [NEAR, FAR]}, "since both are on both"),
    ],
)
@scenario
async def test_a_route_that_no_pair_of_bridges_can_carry_says_what_is_missing(bridges, advice):
    facility, _ = studio(*(StandIn(host, *domains) for host, domains in bridges.items()))
    with pytest.raises(ApiError, match=f"cannot see .* mount it there.*{advice}"):
        await facility.connect("cam two")


@contextlib.asynccontextmanager
async def following(facility, own):
    """Gives the receivers, and a function that has the registry read again and lets time pass."""
    controller = await facility.controller()
    receivers = HostReceivers(controller, lambda: own.bridge, lambda: None)

    async def after(seconds):
        controller.view.live = False
        await controller.view.load()
        controller.view.live = True
        await asyncio.sleep(seconds)
        return set(receivers.interests)

    task = asyncio.create_task(receivers.run())
    try:
        yield receivers, after
    finally:
        task.cancel()


def give(maker, name, flow, domain=None, mode="activate_immediate"):
    end = maker.ends[name]
    maker._patch(end, {"master_enable": True, "transport_params": leg(domain, flow), "activation": {"mode": mode}})
    if mode == "activate_immediate":
        end["resource"]["version"] += "0"
    return end["resource"]["id"]


@simulated
async def test_a_receiver_is_placed_by_its_constraints_its_domain_or_its_address():
    far = StandIn("far", FAR, OTHER)
    facility, gallery = studio(far)
    async with following(facility, far) as (_, after):
        one, two = give(gallery, "one", FLOW.upper()), give(gallery, "two", "../not a flow")
        free = give(gallery, "free", FLOW)
        assert await after(0.5) == {Interest(one, FLOW, (FAR, OTHER))}
        give(gallery, "free", NEXT, OTHER), give(gallery, "two", NEXT), give(gallery, "one", None)
        assert await after(0.5) == {Interest(free, NEXT, (OTHER,)), Interest(two, NEXT, (FAR,))}
    beside = StandIn("far", FAR, address="gallery")
    async with following(facility, beside) as (_, after):
        give(gallery, "free", FLOW)
        assert Interest(free, FLOW, (FAR,)) in await after(0.5)


@simulated
async def test_a_node_on_another_bridges_host_is_asked_once():
    near = StandIn("near", NEAR)
    facility, gallery = studio(near, StandIn("far", FAR))
    async with following(facility, near) as (_, after):
        await after(1)
        give(gallery, "two", FLOW)
        assert await after(100) == set()
    assert len([each for each in facility.requests if each.url.host == "gallery"]) == 1


@simulated
async def test_a_scheduled_take_is_an_interest_until_it_is_cancelled():
    far = StandIn("far", FAR)
    facility, gallery = studio(far)
    async with following(facility, far) as (receivers, after):
        await after(1)
        receivers.expect([gallery.ends["two"]["resource"]["id"]], 10)
        await after(3)
        two = give(gallery, "two", FLOW, mode="activate_scheduled_absolute")
        assert await after(1.5) == await after(60) == {Interest(two, FLOW, (FAR,))}
        gallery._patch(gallery.ends["two"], {"activation": {"mode": None}})
        assert await after(1.5) == set()


@simulated
async def test_an_interest_ends_only_when_its_node_is_both_silent_and_out_of_the_registry():
    def silent(request):
        raise httpx.ConnectError("refused")

    far = StandIn("far", FAR)
    facility, gallery = studio(far)
    async with following(facility, far) as (_, after):
        wanted = {Interest(give(gallery, "two", FLOW), FLOW, (FAR,))}
        assert await after(0.5) == wanted
        gallery.meddle = silent
        assert await after(60) == wanted
        del gallery.meddle
        gallery.resources = {kind: [] for kind in gallery.resources}
        assert await after(60) == wanted
        two = give(gallery, "two", NEXT)
        assert await after(1.5) == {Interest(two, NEXT, (FAR,))}
        gallery.meddle = silent
        assert await after(8) != set()
        assert await after(4) == set()
