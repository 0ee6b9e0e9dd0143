"""Saved state, reloads, and stopping."""

import json
import shutil
import signal
import time
from pathlib import Path

import pytest

import mxl
from tests.support import wait_for
from tests.support.media import SMALL_NAME
from tests.support.nodes import IS_08, constraints, heights, remap
from tests.support.servers import after, cli, running

CONFIG = {
    "state_dir": "state",
    "senders": {
        "bars": {"video": "720p50"},
        "tone": {"audio": 2, "enabled": True},
        "mix": {"audio": 2, "source": "channel_map"},
    },
    "receivers": {"picture": {"video": "any"}, "a": {"audio": 2}},
}


def test_after_sigkill_connections_maps_and_constraints_are_back(site):
    node = site.node(**CONFIG)
    node.http.put(constraints(node, "bars"), json={"constraint_sets": heights(108)})
    for name, enabled in (("bars", True), ("mix", True), ("tone", False)):
        node.enable(name, enabled)
    node.connect("picture", node.flow_id("bars"))
    node.connect("a", node.flow_id("tone"), activation=after(600))
    _, first_id = remap(node, mix=["a1", None])
    remap(node, after(600), mix=["a0", "a0"])
    paths = [
        f"{node.path(name)}/{which}" for name in ("bars", "tone", "picture", "a") for which in ("staged", "active")
    ]
    paths += [f"{IS_08}/map/active", f"{IS_08}/map/activations", constraints(node, "bars")]
    before = [node.get(each) for each in paths]
    node.stop(signal.SIGKILL)
    node.start()
    assert [node.get(each) for each in paths] == before
    assert node.wait("picture", "receiving")["format"] == "1280x108p50"
    assert node.status("tone")["state"] == "disabled"
    assert remap(node)[1] != first_id


def test_an_activation_that_fell_due_while_the_node_was_down_fires_when_it_is_back(site):
    node = site.node(**CONFIG)
    node.connect("a", node.flow_id("tone"), activation=after(0.5))
    node.stop(signal.SIGKILL)
    node.start()
    node.wait("a", "receiving")


def test_a_state_file_of_format_1_opens_whole(site):
    (site.folder / "state").mkdir()
    shutil.copy(Path(__file__).with_name("state-format-1.json"), site.folder / "state/state.json")
    node = site.node(**CONFIG)
    assert node.status()["saved_state"]["problem"] is None
    assert node.wait("picture", "receiving")["format"] == "576p50"
    assert node.get(f"{IS_08}/map/active")["map"]["mix"]["0"] == {"input": "a", "channel_index": 1}


@pytest.mark.parametrize("damage", ["cut short", "newer", "one record"])
def test_a_damaged_state_file_is_kept_aside_and_reported(site, damage):
    node, file = site.node(**CONFIG), site.folder / "state/state.json"
    node.enable("mix")
    node.enable("a")
    record = node.id("a")
    node.stop()
    saved = json.loads(file.read_text())
    saved["format"] += damage == "newer"
    saved["connections"][record]["active"]["master_enable"] = "maybe"
    file.write_text(text := json.dumps(saved)[: 100 if damage == "cut short" else None])
    node.start()
    (kept,) = file.parent.glob("state.json.damaged-*")
    assert kept.read_text() == text and kept.name in node.status()["saved_state"]["problem"] and kept.name in node.log
    assert node.active("mix")["master_enable"] == (damage == "one record")
    node.enable("a")


def test_a_change_that_cannot_be_saved_is_not_acknowledged_and_a_folder_serves_one_node(site):
    node = site.node(**CONFIG)
    second = cli("node", node.file, "--port", 0, env={"NMOS_MXL_NODE__LABEL": "Another"})
    assert second.returncode == 78 and "another node is using" in second.stderr
    (site.folder / "state/state.new").mkdir()
    assert "will not survive a restart" in node.enable("a", expect=500)["error"]


def test_a_reload_adds_changes_and_removes_and_the_rest_lose_no_grain(site):
    registry = site.registry()
    senders = {name: {"video": SMALL_NAME, "enabled": True} for name in ("kept", "changed", "gone", "retyped")}
    node = site.node(senders=senders, receivers={"in": {"video": "any"}, "a": {"audio": 2}})
    node.connect("in", node.flow_id("kept"))
    pids = [node.status(name)["pid"] for name in ("kept", "in")]
    assert "did you mean 'senders'" in node.reload("sendres: {}")["problem"]
    assert list(node.status()["senders"]) == ["kept", "changed", "gone", "retyped"]

    del senders["gone"], node.config["receivers"]["a"]
    senders |= {
        "changed": {"video": "96x54p25", "enabled": True},
        "retyped": {"data": 50},
        "new": {"audio": 2, "source": "channel_map", "enabled": True},
    }
    assert node.reload()["problem"] is None
    formats = {"kept": SMALL_NAME, "changed": "96x54p25", "retyped": None, "new": "2 ch 48 kHz"}
    assert {name: each["format"] for name, each in node.status()["senders"].items()} == formats
    assert len(site.domain.flow_ids()) == 3
    assert (node.get(f"{IS_08}/outputs"), node.get(f"{IS_08}/inputs")) == (["new/"], [])

    def same(kind):
        return sorted(map(str, registry.get(f"/x-nmos/query/v1.3/{kind}"))) == sorted(
            map(str, node.get(f"/x-nmos/node/v1.3/{kind}"))
        )

    wait_for(lambda: all(map(same, ("devices", "sources", "flows", "senders", "receivers"))))
    node.config["state_dir"] = "late"
    assert node.reload()["problem"] == "a restart is needed to change state_dir"
    node.wait_for_more("in", 5)
    assert [(node.status(name)["pid"], node.status(name)["lost"]) for name in ("kept", "in")] == [
        (pid, 0) for pid in pids
    ]


def test_domains_that_come_and_go_show_in_the_constraints_and_a_saved_route_waits_for_its_own(site, ram):
    node = site.node(state_dir="state", senders={"out": {"data": 50}}, mxl={"domains": [str(ram)]})

    def listed():
        return node.get(f"{node.path('out')}/constraints")[0]["mxl_domain_id"]["enum"]

    (ram / "broken").mkdir()
    (ram / "broken/domain_def.json").write_text("{")
    late = mxl.Domain.create(ram / "late")
    wait_for(lambda: listed() == [late.id, site.domain.id])
    assert "broken/domain_def.json" in node.status()["domain_problems"][0]
    node.connect("out", "auto", late.id)
    node.stop()
    shutil.rmtree(late.path)
    node.start()
    assert listed() == [site.domain.id] and "is not mounted" in node.wait("out", "failed")["detail"]
    mxl.Domain.create(ram / "elsewhere", id=late.id)
    node.wait("out", "writing")
    shutil.rmtree(ram / "elsewhere")
    wait_for(lambda: listed() == [site.domain.id])
    node.enable("out", False)


def test_a_reload_does_not_activate_what_is_only_staged(site, ram):
    paths = [str(site.domain.path), str(ram / "made")]
    node = site.node(receivers={"in": {"data": "any"}}, mxl={"domains": paths, "create": True})
    node.patch("in", {"master_enable": True, "transport_params": [{"mxl_domain_id": mxl.Domain.open(paths[1]).id}]})
    before = node.active("in")
    node.reload()
    assert node.active("in") == before


def test_sigterm_cleans_up_within_five_seconds_even_with_a_hung_function_and_a_frozen_registry(site):
    registry = site.registry()
    (site.folder / "stuck.py").write_text("import time\ndef f(stream):\n    time.sleep(600)")
    stuck = {"data": 50, "enabled": True, "source": {"type": "python", "call": "stuck:f", "timeout": 600}}
    node = site.node(senders={"bars": {"video": SMALL_NAME, "enabled": True}, "stuck": stuck})
    family = node.family()
    registry.process.send_signal(signal.SIGSTOP)
    site.callback(registry.process.send_signal, signal.SIGCONT)
    started = time.monotonic()
    assert node.stop() == 0 and time.monotonic() - started < 5
    assert (running(family), site.domain.flow_ids()) == ([], [])


def test_json_logs(site):
    node = site.node(log={"format": "json"})
    assert any(json.loads(line)["message"] == f"listening on {node.url}" for line in node.log.splitlines())
