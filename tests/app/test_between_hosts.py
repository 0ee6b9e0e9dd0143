"""Three hosts, each with its own domain, bridge and node, and one registry. The tests share them, and run in order."""

import contextlib
import re
import shutil
import signal
import socket
import struct
import tempfile
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from playwright.sync_api import expect

import mxl
from mxl.fabrics import TargetInfo
from mxl.fabrics._target_info import RemoteRegion
from tests.support import wait_for
from tests.support.browsers import cell
from tests.support.clocks import faked_clock
from tests.support.crossings import FAULTS, Facility, Faults, stamped, stopped
from tests.support.media import SMALL_NAME
from tests.support.servers import Site, running
from tests.support.stamped import Auditor

pytestmark = [pytest.mark.process, pytest.mark.xdist_group("hosts")]

FUNCTIONS = {
    "picture": stamped("picture", video=SMALL_NAME),
    "keyed": stamped("keyed", video="100x56p29.97"),
    "sound": stamped("sound", audio=3),
    "ancillary": stamped("ancillary", data=25),
}
RECEIVERS = {
    "picture": {"video": "any"},
    "second": {"video": "any"},
    "keyed": {"video": "any"},
    "sound": {"audio": 8},
    "ancillary": {"data": "any"},
}
AT_B = {
    "own": stamped("picture", video=SMALL_NAME),
    "me": stamped("relay", video=SMALL_NAME, latency_ms=500, ports={"picture": {"connect": "own-out"}}),
    "back": stamped("sound", audio=4),
}


@pytest.fixture(scope="module")
def hosts():
    """A sends. B and C receive, and C may receive only 7 Mbit/s."""
    with tempfile.TemporaryDirectory(prefix="nmos-mxl-test-", dir="/dev/shm") as folder, Site(Path(folder)) as site:
        facility = Facility(site)
        a, b, c = facility.add("a"), facility.add("b", history_ms=600), facility.add("c")
        a.start_bridge()
        b.start_bridge(env={"NMOS_MXL_BRIDGE__LINGER": "1"})
        c.start_bridge("--max-mbps", "7", env={"NMOS_MXL_BRIDGE__LINGER": "600"})
        a.start_node(functions=FUNCTIONS)
        b.start_node(receivers=RECEIVERS, functions=AT_B)
        c.start_node(receivers=RECEIVERS)
        facility.wait_until_ready()
        flows = {name: a.node.flow_id(f"{name}-out") for name in FUNCTIONS}
        yield SimpleNamespace(facility=facility, a=a, b=b, c=c, flows=flows)
        logs = "".join(each.bridge.log for each in (a, b, c))
        assert "Traceback" not in logs, logs


@pytest.fixture(scope="module")
def routed(hosts):
    """All of A's flows go to B, where each has an auditor."""
    with contextlib.ExitStack() as stack:
        auditors = {name: stack.enter_context(Auditor(hosts.b.domain, id)) for name, id in hosts.flows.items()}
        for name, flow_id in hosts.flows.items():
            assert f"A/{name}-out crosses from a to b at " in hosts.facility.connect(f"{name}-out", f"B/{name}").stderr
            assert hosts.b.domain.inspect(flow_id).head  # it was flowing before the receiver was switched
        yield auditors


def flowing(*auditors):
    """Until a third of a second of new media has come."""
    since = mxl.now() + 300_000_000
    wait_for(lambda: all(each.is_current(since) for each in auditors))
    assert [each.wrong for each in auditors] == [[]] * len(auditors)


def test_a_take_across_hosts_costs_no_grain_and_the_replica_goes_a_little_after_its_last_receiver(hosts):
    b, flow_id = hosts.b, hosts.flows["picture"]
    b.node.wait("me-picture", "receiving")
    with Auditor(b.domain, b.node.flow_id("me-out")) as programme:  # an absent input would be black, and so wrong
        flowing(programme)
        hosts.facility.connect("picture-out", "me-picture", "B/second")
        flowing(programme)
        assert b.node.status("me-picture")["flow_id"] == flow_id
        (copy,) = b.copies().values()
        assert set(copy["receiver_ids"]) == {b.node.id("me-picture"), b.node.id("second")}
        assert len(hosts.a.media_processes()) == len(b.media_processes()) == 1
        b.node.connect("me-picture", b.node.flow_id("own-out"))
    wait_for(lambda: b.copies()[flow_id]["receiver_ids"] == [b.node.id("second")])
    assert b.domain.is_live(flow_id)
    left = time.monotonic()
    b.node.enable("second", False)
    wait_for(lambda: not b.domain.holds(flow_id))
    assert time.monotonic() - left > 1
    wait_for(lambda: not (hosts.a.copies("sends") or hosts.a.media_processes() or b.media_processes()))


def test_connect_alone_carries_each_kind_of_media_byte_for_byte_under_the_same_indices(hosts, routed):
    flowing(*routed.values())
    assert [str(each.format) for each in routed.values()] == [
        SMALL_NAME,
        "100x56p29.97 with key",
        "3 ch 48 kHz",
        "ANC 25",
    ]
    for name, flow_id in hosts.flows.items():
        status = hosts.b.node.wait(name, "receiving")
        assert (status["flow_id"], status["index_offset"]) == (flow_id, 0)
        assert hosts.b.definition(flow_id) == hosts.a.definition(flow_id)
    copy = hosts.b.copies()[hosts.flows["picture"]]
    assert (copy["origin"], copy["state"], copy["mbps"], copy["restarts"]) == ("a", "flowing", 22.118, 0)
    assert {each["destination"] for each in hosts.a.copies("sends").values()} == {"b"}
    metric = f'nmos_mxl_copy_state{{direction="in",domain="{hosts.b.domain.id}",flow="{copy["flow_id"]}",peer="a"'
    assert f'{metric},state="flowing"}} 1.0' in hosts.b.bridge.http.get("/metrics").text


def test_a_receiver_that_was_patched_by_plain_is_05_is_served_too(hosts, routed):
    c, flow_id = hosts.c, hosts.flows["sound"]
    c.node.connect("sound", flow_id)
    with Auditor(c.domain, flow_id) as auditor:
        flowing(auditor)
    assert c.copies()[flow_id]["origin"] == "a"  # and not B, which has only a replica
    assert c.node.wait("sound", "receiving")["flow_id"] == flow_id


def test_a_route_past_the_limit_is_refused_in_words_and_spoils_no_other(hosts, routed):
    c, sound, picture = hosts.c, hosts.flows["sound"], hosts.flows["picture"]
    refused = hosts.facility.control("connect", "picture-out", "C/picture")
    words = "it needs 22.118 Mbit/s, and 4.608 of the 7 Mbit/s that this bridge may receive are in use"
    assert refused.returncode == 1 and f"A/picture-out cannot cross to c: the bridge c: {words}" in refused.stderr
    assert not c.node.active("picture")["master_enable"] and list(c.copies()) == [sound]
    c.node.connect("picture", picture)
    wait_for(lambda: words in c.copies().get(picture, {}).get("detail", ""))
    assert not c.domain.holds(picture) and c.copies()[sound]["restarts"] == 0
    c.node.enable("picture", False)


def test_a_replica_that_only_lingers_gives_way_to_a_scheduled_route(hosts, routed):
    c, sound, back = hosts.c, hosts.flows["sound"], hosts.b.node.flow_id("back-out")
    c.node.enable("sound", False)
    wait_for(lambda: c.copies()[sound]["receiver_ids"] == [])
    hosts.facility.connect("back-out", "C/sound", "--at", "+600")
    assert c.copies()[back]["state"] == "flowing" and not c.node.active("sound")["master_enable"]
    wait_for(lambda: not c.domain.holds(sound))
    c.node.patch("sound", {"activation": {"mode": None}})


def test_one_slow_host_holds_up_no_other(hosts, routed):
    c, flow_id = hosts.c, hosts.flows["ancillary"]
    c.node.connect("ancillary", flow_id)
    with Auditor(c.domain, flow_id) as slow:
        flowing(slow)
        with stopped([psutil.Process(c.bridge.process.pid), *c.media_processes()]):
            before = hosts.b.copies()[flow_id]
            wait_for(lambda: hosts.b.copies()[flow_id]["count"] > before["count"] + 40)  # more than C's ring holds
            assert hosts.b.copies()[flow_id]["restarts"] == before["restarts"]
        flowing(slow, *routed.values())


def test_a_flow_is_sent_only_to_a_registered_bridge_at_its_own_address(hosts):
    a, c, flow_id = hosts.a, hosts.c, hosts.flows["keyed"]
    address = struct.pack("=H", socket.AF_INET) + struct.pack("!H4s8x", 9, socket.inet_aton(hosts.b.address))
    info = TargetInfo("tcp", 2, address, (RemoteRegion(0, 2**20, 1),) * 2).to_json()
    body = {"definition": a.definition(flow_id), "target_info": info, "head": 0}

    def refusal(bridge_id, body, flow_id=flow_id):
        answer = a.bridge.http.put(f"/api/v1/sends/{flow_id}/{bridge_id}/{c.domain.id}", json=body)
        return f"{answer.status_code} {answer.json()['error']}"

    known = c.bridge.get("/api/v1/status")["id"]
    assert re.match("403 bridge .* is not in the registry", refusal(uuid.uuid4(), body))
    assert refusal(known, body) == f"403 the target is at {hosts.b.address}, and c is registered at {c.address}"
    assert refusal(known, body | {"target_info": {}}) == "400 target_info: fabricAddress is missing"
    assert refusal(known, body, "..%5Cdata").startswith(("400", "404"))
    assert ("c", flow_id) not in [(each["destination"], each["flow_id"]) for each in a.copies("sends").values()]


def test_ls_and_the_page_show_which_pairs_cross_and_their_bandwidth(hosts, routed, page):
    assert re.search(r"picture-out +a +b +22.118 +flowing", hosts.facility.control("ls").stdout)
    page.goto(hosts.facility.start_controller().url)
    crossing = cell(page, "A/picture-out → B/picture")
    expect(crossing).to_contain_class("on far")
    expect(crossing).to_have_attribute("title", re.compile("connected; crosses from a to b at 22.1 Mbit/s"))
    expect(page.locator("#hosts li", has_text="keyed-out from a")).to_contain_text("6.98 Mbit/s")
    expect(cell(page, "B/own-out → B/second")).not_to_contain_class("far")
    cell(page, "A/keyed-out → B/second").click()
    expect(page.locator("#verdict")).to_contain_text("fits; would cross from a to b at 6.98 Mbit/s")
    page.keyboard.press("Enter")
    expect(page.locator("#message")).to_contain_text("crosses from a to b")
    assert hosts.b.node.flow_id("second") == hosts.flows["keyed"]


@pytest.mark.parametrize("fault", FAULTS)
def test_it_heals_and_no_grain_is_wrong_after(hosts, routed, fault):
    if "packet" in fault and not shutil.which("nft"):
        pytest.skip("install nftables")
    Faults(hosts.facility, hosts.a, hosts.b, list(routed.values()), seconds=1).recovery(fault)
    flowing(*routed.values())
    hosts.facility.wait_until_ready()


def test_copies_outlive_the_registry_and_heal_without_it(hosts, routed):
    b, registry = hosts.b, hosts.facility.registry
    registry.stop(signal.SIGKILL)
    wait_for(lambda: not b.bridge.http.get("/readyz").is_success)
    Faults(hosts.facility, hosts.a, b, list(routed.values()), seconds=1).recovery("the_media_processes_are_killed")
    flowing(*routed.values())
    before = {id: each["restarts"] for id, each in b.copies().items()}
    registry.start()
    hosts.facility.wait_until_ready()
    flowing(*routed.values())
    assert {id: each["restarts"] for id, each in b.copies().items()} == before
    assert all(each["receiver_ids"] for each in b.copies().values())


def test_a_clock_that_disagrees_is_reported_and_a_bridge_that_stops_leaves_nothing(hosts, routed):
    c, flow_id = hosts.c, hosts.flows["ancillary"]
    assert c.bridge.get("/api/v1/status")["problems"] == [] and c.domain.holds(flow_id)
    family = c.bridge.family()
    assert c.bridge.stop() == 0
    assert c.domain.flow_ids() == []
    wait_for(lambda: not running(family))
    if not (clock := faked_clock(hosts.facility.site.folder)):
        pytest.skip("install libfaketime")
    clock.step(-37)
    c.start_bridge(env=clock.environment)
    (problem,) = wait_for(lambda: [each for each in c.bridge.get("/api/v1/status")["problems"] if "clock" in each])
    assert re.match(r"the clock of a is 3[67]\.\d+ s ahead of that of c", problem)
