"""With Sony's nmos-cpp, both ways round."""

import asyncio
import json
import time

import pytest

from nmos.controller import Controller, View
from nmos.discovery import FixedUrls
from nmos.http import Tls
from tests.support import wait_for
from tests.support.peers import nmos_cpp
from tests.support.servers import cli

QUERY = "/x-nmos/query/v1.3"


def test_each_node_stays_in_the_others_registry_for_a_minute(site, programs):
    ours, theirs = site.registry(), nmos_cpp(site, programs, "registry")
    node = site.node(
        registry={"urls": [theirs.url]},
        senders={"bars": {"video": "1080i25"}, "tone": {"audio": 2}, "anc": {"data": 25}},
        receivers={"in": {"video": "any"}},
    )
    their_node = nmos_cpp(site, programs, "node", registry=ours)

    def whole(registry, member):
        def ids(listed):
            return {each["id"] for each in listed}

        kinds = ("devices", "sources", "flows", "senders", "receivers")
        return all(
            ids(registry.get(f"{QUERY}/{kind}?paging.limit=1000")) == ids(member.get(f"/x-nmos/node/v1.3/{kind}"))
            for kind in kinds
        )

    wait_for(
        lambda: their_node.get("/x-nmos/node/v1.3/receivers") and whole(ours, their_node) and whole(theirs, node), 60
    )
    end = time.monotonic() + 60
    wait_for(lambda: not (whole(ours, their_node) and whole(theirs, node)) or time.monotonic() > end, 70)
    assert time.monotonic() > end
    assert "nmos_mxl_registry_refusals_total 0.0" in ours.http.get("/metrics").text
    assert "nmos_mxl_registry_failures_total 0.0" in node.http.get("/metrics").text


def test_the_controller_lists_and_connects_its_mxl_resources_among_more_than_a_hundred(site, programs):
    registry = nmos_cpp(site, programs, "registry")
    node = nmos_cpp(
        site, programs, "node", registry=registry, how_many=40, senders=["xv", "xa", "xd"], receivers=["xv"]
    )

    def listed():
        found = json.loads(cli("ls", "--json", "--registry", registry.url).stdout)
        return found if (len(found["senders"]), len(found["receivers"])) == (120, 40) else None

    found = wait_for(listed, 20)
    sender = next(each for each in found["senders"] if each["format"] == "video")
    receivers = [each["id"] for each in found["receivers"][:2]]
    done = cli("connect", sender["label"], *receivers, "--registry", registry.url)
    assert done.returncode == 0, done.stderr
    leg = node.get(f"/x-nmos/connection/v1.2/single/senders/{sender['id']}/active")["transport_params"]
    for id in receivers:
        active = node.get(f"/x-nmos/connection/v1.2/single/receivers/{id}/active")
        assert (active["master_enable"], active["sender_id"], active["transport_params"]) == (True, sender["id"], leg)

    controller = site.server("controller", ["--registry", registry.url])

    def connected():
        overview = controller.get("/api/v1/overview")
        return len(overview["senders"]), sum(each["sender_id"] == sender["id"] for each in overview["receivers"])

    wait_for(lambda: connected() == (120, 2))
    assert cli("disconnect", receivers[0], "--registry", registry.url).returncode == 0
    wait_for(lambda: connected() == (120, 1))


@pytest.mark.parametrize("whose", ["theirs", "ours"])
def test_the_controller_routes_a_facility_of_both_nodes_on_either_registry(site, programs, whose):
    registry = site.registry() if whose == "ours" else nmos_cpp(site, programs, "registry")
    kinds = ["v", "a", "d", "m", "t", "xv", "xa"]  # RTP of two legs, WebSocket, and MXL
    options = {"how_many": 1, "senders": kinds, "receivers": kinds, "mxl_domain_id": site.domain.id}
    theirs = nmos_cpp(site, programs, "node", registry=registry, **options)
    ours = site.node(
        registry={"urls": [registry.url]},
        senders={"bars": {"video": "192x108p25", "enabled": True}, "tone": {"audio": 2}},
        receivers={"picture": {"video": "any"}},
    )

    def ids(kind):
        return {each["id"] for node in (ours, theirs) for each in node.get(f"/x-nmos/node/v1.3/{kind}")}

    def registered(kind):
        return len(ids(kind)) > len(kinds) and ids(kind) == {
            each["id"] for each in registry.get(f"{QUERY}/{kind}?paging.limit=100")
        }

    def ls():
        return json.loads(cli("ls", "--json", "--registry", registry.url).stdout)

    def active(kind, id):
        return theirs.get(f"/x-nmos/connection/v1.2/single/{kind}s/{id}/active")

    wait_for(lambda: registered("senders") and registered("receivers"), 60)
    found, own = ls(), {ours.id(each) for each in ("bars", "tone", "picture")}
    for kind in ("senders", "receivers"):
        assert {each["id"]: (each["is05"], each["alert"]) for each in found[kind]} == dict.fromkeys(
            ids(kind), (True, None)
        )
    sent, taken = (
        {
            (each["transport"].partition(".")[0], each["format"]): each["id"]
            for each in found[kind]
            if each["id"] not in own
        }
        for kind in ("senders", "receivers")
    )
    plain = {taken[key]: sent[key] for key in sent if key[0] != "mxl"}
    routes = plain | {
        taken["mxl", "video"]: ours.id("bars"),
        taken["mxl", "audio"]: ours.id("tone"),
        ours.id("picture"): sent["mxl", "video"],
    }

    async def connect():
        async with Tls().client(5) as client:
            await (view := View(FixedUrls([registry.url]), client)).load()
            pairs = [(view.find("sender", sender), view.find("receiver", id)) for id, sender in routes.items()]
            return await Controller(view, client).connect(pairs)

    outcome = asyncio.run(connect())
    assert outcome.ok and len(plain) == 5, outcome
    assert active("receiver", taken["mxl", "video"])["transport_params"] == ours.active("bars")["transport_params"]
    assert ours.active("picture")["transport_params"] == active("sender", sent["mxl", "video"])["transport_params"]
    for key in [each for each in sent if each[0] == "rtp"]:
        sending, taking = active("sender", sent[key])["transport_params"], active("receiver", taken[key])
        assert taking["transport_file"]["data"].startswith("v=0") and len(sending) == 2
        assert [
            (each["multicast_ip"], each["destination_port"], each["rtp_enabled"]) for each in taking["transport_params"]
        ] == [(each["destination_ip"], each["destination_port"], True) for each in sending]
    wait_for(lambda: {each["id"]: each["sender_id"] for each in ls()["receivers"]} == routes, 30)
    assert cli("disconnect", *plain, "--registry", registry.url).returncode == 0
    assert not any(active("receiver", id)["master_enable"] for id in plain)
