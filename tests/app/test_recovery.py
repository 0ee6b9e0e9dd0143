"""Media through the faults that writers, workers and nodes have."""

import itertools
import os
import shutil
import signal
import uuid
from pathlib import Path

import psutil
import pytest

import mxl
from tests.support import wait_for
from tests.support.flows import leave_dead
from tests.support.media import SMALL, SMALL_NAME, Feeder
from tests.support.servers import connection, descriptors, running

COMPATIBILITY = "/x-nmos/streamcompatibility/v1.0"


@pytest.fixture
def looped(site):
    """A node that is connected to itself."""
    node = site.node(senders={"out": {"video": SMALL_NAME, "enabled": True}}, receivers={"in": {"video": SMALL_NAME}})
    node.connect("in", node.flow_id("out"))
    node.wait("in", "receiving")
    return node


def test_a_receiver_follows_a_writer_that_stalls_and_restarts_on_another_clock(site):
    node, flow_id = site.node(receivers={"in": {"video": SMALL_NAME}}), str(uuid.uuid4())
    node.connect("in", flow_id)
    with Feeder(site.domain, SMALL, flow_id=flow_id) as feeder:
        pid = node.wait("in", "receiving")["pid"]
        feeder.paused = True
        node.wait("in", "stalled")
        feeder.paused = False
        wait_for(lambda: node.status("in")["lost"] >= 25)
    with Feeder(site.domain, SMALL, flow_id=flow_id, shift_ns=37 * 10**9):
        node.wait_for_more("in", 25)
        status = node.status("in")
    assert (status["state"], status["pid"], round(status["lag_ms"] / 1000)) == ("receiving", pid, -37)


def test_a_flow_that_returns_outside_the_capabilities_makes_the_receiver_inactive(site):
    node, flow_id = site.node(receivers={"in": {"video": SMALL_NAME}}), str(uuid.uuid4())
    state = f"{COMPATIBILITY}/receivers/{node.id('in')}/status"
    with Feeder(site.domain, SMALL, flow_id=flow_id):
        node.connect("in", flow_id)
        assert node.get(state) == {"state": "compliant_stream"}
    with Feeder(site.domain, mxl.VideoFormat.parse("384x216p50"), flow_id=flow_id):
        wait_for(lambda: not node.active("in")["master_enable"])
        assert "frame_width is 384" in node.wait("in", "incompatible")["detail"]
        node.enable("in", expect=400)
        assert node.get(state)["state"] == "non_compliant_stream"
    with Feeder(site.domain, SMALL, flow_id=flow_id):
        node.enable("in")
        node.wait("in", "receiving")
        assert node.get(state) == {"state": "compliant_stream"}


def test_a_damaged_flow_is_reported_and_its_replacement_is_read(site):
    node, dead = site.node(receivers={"in": {"video": "any"}}), leave_dead(site.domain)
    os.truncate(dead / "grains/data.3", 100)
    assert "data.3 holds 100 bytes" in node.connect("in", dead.stem, expect=400)["error"]
    dead.rename(aside := dead.with_name("aside"))
    node.connect("in", dead.stem)
    aside.rename(dead)
    assert "data.3" in node.wait("in", "failed")["detail"]
    with Feeder(site.domain, SMALL, flow_id=dead.stem):
        node.wait("in", "receiving")


def test_a_wild_head_or_broken_text_in_a_flow_does_not_break_status(site):
    node, dead = (
        site.node(receivers={"in": {"video": {"format": SMALL_NAME, "colorspace": "BT709"}}}),
        leave_dead(site.domain),
    )
    node.connect("in", dead.stem)
    with (dead / "data").open("r+b", buffering=0) as data:
        heads = itertools.cycle([5, 2**64 - 2])
        wait_for(
            lambda: (
                os.pwrite(data.fileno(), next(heads).to_bytes(8, "little"), 200) and node.status("in")["lost"] > 2**65
            )
        )
    node.enable("in", False)
    (dead / "flow_def.json").write_text((dead / "flow_def.json").read_text().replace("BT709", "\\ud800"))
    assert "colorspace is" in node.enable("in", expect=400)["error"]


@pytest.mark.parametrize("name", ["out", "in"])
def test_a_killed_worker_is_restarted_and_status_says_why(looped, name):
    for restarts in (1, 2):
        os.kill(looped.status(name)["pid"], signal.SIGKILL)
        wait_for(
            lambda n=restarts: (
                (found := looped.status(name))["restarts"] == n and found["pid"] and found["state"] != "failed"
            )
        )
        looped.wait_for_more("in", 15)
    assert "killed by SIGKILL" in looped.status(name)["detail"]
    assert "restarting in 0.1 s" in looped.log and "restarting in 0.2 s" in looped.log


def test_a_frozen_worker_a_dead_fork_server_and_a_deleted_flow_all_mend(looped, site):
    faults = [
        lambda: os.kill(looped.status("out")["pid"], signal.SIGSTOP),
        lambda: looped.family()[0].kill(),
    ]
    for number, fault in enumerate(faults, 1):
        fault()
        wait_for(lambda n=number: looped.status("out")["restarts"] >= n, 30)
        looped.wait_for_more("in", 25)
    shutil.rmtree(site.domain.path / f"{looped.flow_id('out')}.mxl-flow")
    wait_for(lambda: site.domain.is_live(looped.flow_id("out")))
    looped.wait_for_more("in", 25)
    assert len(looped.family()) == 3 and "is being made anew" in looped.log


def test_no_worker_keeps_the_memory_of_a_flow_that_is_gone(site):
    function = {"type": "relay", "video": SMALL_NAME, "enabled": True, "ports": {"receiver": {"connect": "bars"}}}
    node = site.node(senders={"bars": {"video": SMALL_NAME, "enabled": True}}, functions={"f": function})
    node.wait_for_more("f-receiver", 5)
    shutil.rmtree(site.domain.path / f"{node.flow_id('bars')}.mxl-flow")

    def deleted():
        maps = [line for each in node.family() for line in Path(f"/proc/{each.pid}/maps").read_text().splitlines()]
        return [each for each in maps if ".mxl-flow/" in each and each.endswith("(deleted)")]

    wait_for(lambda: not deleted(), 15, deleted)


def test_no_worker_outlives_a_killed_node_and_they_take_their_flows_along(looped, site):
    family = looped.family()
    looped.stop(signal.SIGKILL)
    wait_for(lambda: not running(family))
    assert site.domain.flow_ids() == []


def test_a_node_reclaims_its_own_leftovers_and_only_those(looped, site):
    looped.connect("out", ours := str(uuid.uuid4()))
    family, theirs = looped.family(), leave_dead(site.domain)
    for each in (psutil.Process(looped.process.pid), *family):
        each.suspend()
    for each in family[::-1]:
        each.kill()
    looped.stop(signal.SIGKILL)
    wait_for(lambda: not site.domain.is_live(ours))
    assert site.domain.holds(ours)
    looped.start()
    assert set(site.domain.flow_ids()) == {theirs.stem, looped.flow_id("out")}


def test_descriptors_stay_flat_over_a_thousand_connections(site, domain):
    node = site.node(receivers={"in": {"video": "any"}}, mxl={"domains": [str(domain.path)]})
    path = f"{node.path('in')}/staged"
    with Feeder(domain, SMALL) as first, Feeder(domain, SMALL) as second:

        def connect(times):
            for number in range(times):
                assert node.http.patch(path, json=connection((first, second)[number % 2].flow_id)).is_success
            node.wait_for_more("in", 3)
            return {each.pid: descriptors(each) for each in (psutil.Process(node.process.pid), *node.family())}

        assert connect(10) == connect(1000)
