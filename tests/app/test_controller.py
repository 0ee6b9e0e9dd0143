"""IS-11 on the node, and the controller through its command line."""

import asyncio
import json
import re
import shutil
import signal

import httpx
import pytest

import mxl
from nmos.controller import Controller, View
from nmos.discovery import FixedUrls
from tests.support import wait_for
from tests.support.facility import CAP
from tests.support.media import SMALL_NAME, Collector, index_of, next_grain
from tests.support.nodes import constraints, heights
from tests.support.resources import family, register
from tests.support.servers import cli, connection


def test_active_constraints_change_the_media_or_are_refused_with_the_right_code(site):
    relay = {"video": "720p50", "source": {"type": "relay", "receiver": "in"}}
    node = site.node(
        senders={"bars": {"video": "720p50", "enabled": True}, "relay": relay}, receivers={"in": {"video": "any"}}
    )
    node.wait("bars", "writing")

    def put(name, sets):
        return node.http.put(constraints(node, name), json={"constraint_sets": sets}).status_code

    def shown():
        return node.get(f"/x-nmos/node/v1.3/flows/{node.flow_id('bars')}")["frame_height"], node.get(
            constraints(node, "bars").replace("constraints/active", "status")
        )["state"]

    assert (
        put("bars", [{CAP + "channel_count": {"enum": [2]}}])
        == put("bars", [{CAP + "frame_height": {"enum": ["tall"]}}])
        == 400
    )
    assert put("bars", [{CAP + "component_depth": {"enum": [8]}}]) == put("relay", heights(576)) == 422
    assert (put("bars", heights(576, 720)), shown()) == (423, (720, "unconstrained"))
    assert (put("bars", heights(720, 576)), shown()) == (200, (720, "constrained"))
    node.enable("bars", False)
    assert (put("bars", heights(99_999, 576, 720)), shown()) == (200, (576, "constrained"))
    node.enable("bars")
    assert str(next_grain(site.domain, node.flow_id("bars")).format) == "576p50"
    assert node.http.delete(constraints(node, "bars")).status_code == 423
    node.enable("bars", False)
    assert (node.http.delete(constraints(node, "bars")).json(), shown()) == (
        {"constraint_sets": []},
        (720, "unconstrained"),
    )


@pytest.fixture
def studio(site):
    site.registry()
    sending = site.node("Studio", senders={"bars": {"video": "1080p50", "enabled": True}, "tone": {"audio": 2}})
    accepted = {
        "one": ["1080p50", "720p50"],
        "two": ["1080i25", "720p50"],
        "three": ["720p50", "2160p50"],
        "odd": "1080p25",
    }
    receivers = {name: {"video": formats} for name, formats in accepted.items()} | {"sound": {"audio": 2}}
    return sending, site.node("Gallery", receivers=receivers, senders={"mix": {"audio": 4, "source": "channel_map"}})


def test_connect_negotiates_a_common_format_and_disconnect_releases_it(site, studio):
    sending, receiving = studio
    assert site.control("connect", "bars", "one").returncode == 0
    done = site.control("connect", "Studio/bars", "TWO", receiving.id("three"))
    assert done.returncode == 0 and "restarted in a format" in done.stderr
    for name in ("one", "two", "three"):
        receiving.wait_for_more(name, 10)
        assert (receiving.status(name)["format"], receiving.active(name)["sender_id"]) == ("720p50", sending.id("bars"))
    assert next_grain(site.domain, sending.flow_id("bars")).data.size == 2_488_320
    site.control("disconnect", "one", "two")
    assert sending.get(constraints(sending, "bars"))["constraint_sets"]
    assert site.control("disconnect", "three", "--at", "+0.5").returncode == 0
    assert sending.get(constraints(sending, "bars")) == {"constraint_sets": []}
    assert (sending.status("bars")["format"], receiving.status("three")["state"]) == ("1080p50", "disabled")


def test_with_no_common_format_nothing_changes_and_the_message_names_the_conflict(site, studio):
    sending, receiving = studio

    def state():
        return (
            sending.active("bars"),
            sending.get(constraints(sending, "bars")),
            [receiving.active(name) for name in ("one", "three", "odd")],
        )

    before = state()
    for arguments, words in [
        (["bars", "one", "odd"], "grain_rate must be 25 for Gallery/odd, but 50 for Gallery/one"),
        (["bars", "three", "--no-negotiate"], "frame_width is 1920, and must be 1280"),
        (["tone", "one"], "the sender is audio, and the receiver is video"),
        (["bras", "one"], "no sender is called 'bras'"),
    ]:
        refused = site.control("connect", *arguments)
        assert refused.returncode == 1 and words in refused.stderr
    assert state() == before


def test_a_scheduled_connection_enables_the_sender_and_a_refused_item_fails_the_command(site, studio):
    sending, receiving = studio
    done = site.control("connect", "tone", "sound", "--at", "+1", "--json")
    assert [each["code"] for each in json.loads(done.stdout)["results"]] == [202]
    assert sending.status("tone")["state"] == "writing"
    receiving.wait("sound", "receiving")
    site.control("disconnect", "one", "--at", "+60")
    mixed = site.control("disconnect", "one", "sound", "--json")
    assert (mixed.returncode, [each["code"] for each in json.loads(mixed.stdout)["results"]]) == (1, [423, 200])


def test_a_schedule_protects_the_sender_from_negotiation_until_it_is_cancelled(site, studio):
    sending, receiving = studio
    site.control("disconnect", "three", "--at", "+60")
    before = sending.active("bars")
    refused = site.control("connect", "bars", "three")
    assert (refused.returncode, sending.active("bars")) == (1, before) and "scheduled activation" in refused.stderr
    cancelled = site.control("cancel", "three", "one", "--json")
    assert [each["error"] for each in json.loads(cancelled.stdout)["results"]] == [None, "nothing is scheduled"]
    assert site.control("connect", "bars", "three", "--at", "+60").returncode == 0
    assert sending.status("bars")["format"] == "720p50"
    assert site.control("cancel", "three").returncode == 0
    assert (sending.status("bars")["format"], receiving.status("three")["state"]) == ("1080p50", "disabled")


def test_a_connection_names_the_domain_and_flow_and_no_transport_file(site, studio):
    sending, patches = studio[0], []

    async def note(request):
        if request.method == "PATCH":
            patches.append(json.loads(request.content))

    async def connect():
        async with httpx.AsyncClient(event_hooks={"request": [note]}, trust_env=False) as client:
            await (view := View(FixedUrls(sending.config["registry"]["urls"]), client)).load()
            return await Controller(view, client).connect([(view.find("sender", "bars"), view.find("receiver", "one"))])

    assert asyncio.run(connect()).ok
    assert patches == [connection(sending.flow_id("bars"), site.domain.id) | {"sender_id": sending.id("bars")}]


def test_ls_and_map(site, studio):
    listed = json.loads(site.control("ls", "--json").stdout)
    assert [(each["name"], each["summary"], each["is11"]["state"]) for each in listed["senders"]] == [
        ("Gallery/mix", "4 ch 48 kHz", "unconstrained"),
        ("Studio/bars", "1920x1080p50", "unconstrained"),
        ("Studio/tone", "2 ch 48 kHz", "unconstrained"),
    ]
    assert "1080i25, 720p50" in site.control("ls").stdout
    shown = json.loads(
        site.control("map", "Gallery", "mix:0-1=sound:1", "mix:2-3=sound:0-1", "mix:1=none", "--json").stdout
    )
    assert [each["channel_index"] for each in shown["map"]["mix"].values()] == [1, None, 0, 1]
    assert "sound:1" in site.control("map").stdout
    assert [site.control("map", "Gallery", route).returncode for route in ("mix:9=sound:0", "mix=sound")] == [1, 2]


def test_an_unshared_domain_is_explained_and_a_replica_is_found_by_auto(site, ram):
    site.registry()
    far = mxl.Domain.create(ram / "far")
    sending = site.node("Here", senders={"bars": {"video": SMALL_NAME, "enabled": True}})
    receiving = site.node("There", receivers={"in": {"video": "any"}}, mxl={"domains": [str(far.path)]})
    refused = site.control("connect", "bars", "in")
    assert refused.returncode == 1 and f"domain shared ({site.domain.id}), which There/in cannot see" in refused.stderr
    folder = f"{sending.flow_id('bars')}.mxl-flow"
    shutil.copytree(site.domain.path / folder, far.path / folder)
    assert site.control("connect", "bars", "in").returncode == 0
    assert receiving.get(f"{receiving.path('in')}/staged")["transport_params"][0]["mxl_domain_id"] == "auto"


def test_every_page_and_every_href_is_tried_and_labels_stay_text(site):
    registry = site.registry("--expiry", 600)
    node = site.node(
        senders={"bars": {"video": SMALL_NAME, "label": "[red]\x1b[2J"}}, receivers={"in": {"video": "any"}}
    )
    (device,) = node.get("/x-nmos/node/v1.3/devices")
    dead = {"type": "urn:x-nmos:control:sr-ctrl/v1.2", "href": "http://127.0.0.1:1/x-nmos/connection/v1.2"}
    register(registry, "device", device | {"controls": [dead, *device["controls"]], "version": "9999999999:0"})
    old = family("old")
    for kind in ("node", "device"):
        register(registry, kind, old[kind], "v1.2")
    for _ in range(1010):
        register(registry, "sender", family()["sender"] | {"device_id": old["device"]["id"]}, "v1.2")
    listed = site.control("ls")
    assert listed.stdout.count("Other") == 1010 and "[red]\\x1b[2J" in listed.stdout
    assert "fits 1010 senders" in site.control("connect", "Other", "in").stderr
    assert site.control("connect", node.id("bars")[:8], "in").returncode == 0
    node.wait("in", "receiving")


def test_the_live_view_reports_a_bad_state_and_recovers_from_a_lost_registry(site):
    registry = site.registry()
    relay = {"data": 50, "source": {"type": "relay", "receiver": "in"}}
    node = site.node(
        senders={"out": relay}, receivers={"in": {"data": "any"}}, registry={"urls": [registry.url], "heartbeat": 0.5}
    )
    doomed, controller = site.node("Doomed"), site.controller()
    node.enable("out")

    def overview():
        return controller.get("/api/v1/overview")

    wait_for(lambda: [each for each in overview()["senders"] if each["alert"] == "no_essence: in: not connected"])
    wait_for(lambda: "Node/out: no_essence" in controller.log, explain=lambda: controller.log)
    registry.stop(signal.SIGKILL)
    doomed.stop()
    wait_for(lambda: not overview()["live"])
    registry.start()
    wait_for(lambda: overview()["live"] and [each["label"] for each in overview()["nodes"]] == ["Node"])


def test_write_routes_refuse_other_origins(site):
    site.registry()
    controller = site.controller()

    def post(**headers):
        response = controller.http.post("/api/v1/disconnect", json={"receivers": ["none"]}, headers=headers)
        assert "access-control-allow-origin" not in response.headers
        return response.status_code

    assert post() == post(Origin=controller.url) == 404
    assert (
        post(Origin="http://other.test")
        == post(Origin="null")
        == post(Origin="http://other.test", Host="other.test")
        == 403
    )


@pytest.mark.process
def test_no_registry_is_an_error_in_words():
    failed = cli("ls", "--json", "--registry", "http://127.0.0.1:1")
    assert (failed.returncode, json.loads(failed.stdout)["code"]) == (
        1,
        502,
    ) and "cannot read the registry" in failed.stderr


def test_a_group_is_taken_on_one_grain_and_a_salvo_brings_the_old_routes_back(site, tmp_path):
    site.registry()
    kinds, relay = {"v": {"video": SMALL_NAME}, "a": {"audio": 2}}, {"enabled": True}
    node = site.node(
        senders={f"cam-{name}": kind | relay | {"group": "Camera"} for name, kind in kinds.items()}
        | {
            f"{name} out": kind | relay | {"source": {"type": "relay", "receiver": name}}
            for name, kind in kinds.items()
        },
        receivers={name: kind | {"group": "Monitor"} for name, kind in kinds.items()},
    )
    out = {name: site.enter_context(Collector(site.domain, node.flow_id(f"{name} out"))) for name in kinds}
    salvo = tmp_path / "before.json"
    assert site.control("save", salvo).returncode == 0
    salvo.write_text(salvo.read_text(), "utf-16")

    taken = json.loads(site.control("connect", "--group", "camera", "monitor", "--at", "+2", "--json").stdout)
    wait_for(lambda: node.active("a")["master_enable"] and node.active("v")["master_enable"])
    assert {node.active(name)["activation"]["activation_time"] for name in kinds} == {taken["at"]}
    grain, sample = (index_of(node.active("v")["activation"], rate) for rate in (50, 48000))
    out["v"].until(grain + 1)
    black = mxl.testing.grain(SMALL_NAME).data
    assert [(out["v"].grains()[index] == black).all() for index in (grain - 1, grain)] == [True, False]
    before, after = abs(out["a"].samples(sample - 48, sample + 48)[0]).reshape(2, 48).max(axis=1)
    assert before == 0 and after > 0.1

    assert "Node/v will be disconnected" in site.control("disconnect", "v", "--at", "+600").stdout
    shown = site.control("status").stdout
    assert re.search(r"Pending takes.*\d\d:\d\d:\d\d\S* +Node/v +off", shown, re.DOTALL)
    assert re.match(r"nodes: 1; senders: \d of \d on; receivers: \d of \d on\n\n", shown)
    node.patch("v", {"activation": {"mode": None}})
    assert site.control("recall", salvo).stdout == "Node/a will be changed\nNode/v will be changed\n"
    wait_for(lambda: not node.active("a")["master_enable"] and not node.active("v")["master_enable"])
