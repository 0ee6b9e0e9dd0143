"""A reload is tried before it is trusted, and an update is not an outage."""

import json
import signal

import numpy as np
import pytest

import mxl
from nmos import tai_now
from tests.support import wait_for
from tests.support.media import SMALL_NAME, Collector, next_grain
from tests.support.nodes import PAINT, painter
from tests.support.servers import NOW, Node, after, cli

SHADE = """
import mxl, helper
def shade(out: mxl.VideoOut, level: int = 0):
    out.data[:2] = helper.MARK, level
"""


def levels(heard):
    """The levels that the flow has had, in order. A gap would be a level of 0."""
    heard.more(4800)
    samples = heard.samples(heard.first, heard.next)[0]
    return samples[np.flatnonzero(np.diff(samples, prepend=np.nan))].tolist()


@pytest.mark.parametrize("backend", ["embedded", "libmxl"])
def test_new_options_and_code_take_over_the_same_flow_and_bad_ones_change_nothing(site, request, backend):
    (site.folder / "fn.py").write_text(PAINT)
    chosen = {"domains": [str(site.domain.path)], "backend": backend}
    chosen |= {"library": request.getfixturevalue("libmxl")} if backend == "libmxl" else {}
    node = site.node(senders={"P": painter(), "bars": {"video": SMALL_NAME, "enabled": True}}, mxl=chosen)
    pids = {name: node.wait(name, "writing")["pid"] for name in ("P", "bars")}
    with Collector(site.domain, node.flow_id("P")) as heard:
        for sender, code, words in [
            (painter(call="fn:piant"), PAINT, "source.call: cannot load fn:piant: fn has no 'piant'; did you mean"),
            (painter(level="loud"), PAINT, "fn:paint failed on its first grain: ValueError"),
            (painter(), PAINT + "oops(", "SyntaxError"),
            (painter(), "import os; os.abort()", "killed by SIGABRT"),
        ]:
            node.config["senders"]["P"] = sender
            (site.folder / "fn.py").write_text(code)
            assert words in node.reload()["problem"] and node.status("P")["pid"] == pids["P"]
        (site.folder / "fn.py").write_text(PAINT)
        node.config["senders"]["P"] = painter(0.25)
        assert node.reload()["problem"] is None and levels(heard) == [0.5, 0.25]
        (site.folder / "fn.py").write_text(PAINT.replace("= level", "= level / 2"))
        assert node.reload()["problem"] is None and levels(heard) == [0.5, 0.25, 0.125]
        assert not heard.end.is_stale()
    assert node.status("bars")["pid"] == pids["bars"] and node.status("P")["restarts"] == 0


def test_reload_follows_a_config_map_and_a_module_that_the_function_imports(site):
    def publish(edition, level, mark):
        """As Kubernetes does it: the files are links through `..data`, which is replaced in one step."""
        (folder := site.folder / f"..{edition}").mkdir()
        function = {"call": "mine:shade", "video": SMALL_NAME, "enabled": True, "parameters": {"level": level}}
        config = {"mxl": {"domains": [str(site.domain.path)]}, "functions": {"f": function}}
        for name, text in (("node.yaml", json.dumps(config)), ("mine.py", SHADE), ("helper.py", f"MARK = {mark}")):
            (folder / name).write_text(text)
            if edition == 1:
                (site.folder / name).symlink_to(f"..data/{name}")
        (site.folder / "..new").symlink_to(folder.name)
        (site.folder / "..new").rename(site.folder / "..data")
        return config

    def shown():
        return next_grain(site.domain, flow_id).data[:2].tolist()

    node = site.keep(Node(site.folder / "node.yaml", publish(1, 10, 1), ["--reload"]))
    flow_id = node.wait("f-out", "writing")["flow_id"]
    with Collector(site.domain, flow_id) as seen:
        publish(2, 20, 1)
        wait_for(lambda: shown() == [1, 20], explain=lambda: node.log)
        publish(3, 20, "")
        wait_for(lambda: "SyntaxError" in (node.status()["configuration"]["problem"] or ""))
        publish(4, 20, 2)
        wait_for(lambda: shown() == [2, 20], explain=lambda: node.log)
        seen.more(3)
    assert wait_for(lambda: node.status()["configuration"]["problem"] is None)


def test_an_enabled_that_meets_a_lock_is_shown_and_takes_effect_when_it_can(site):
    node = site.node(senders={"out": {"data": 50}})
    node.patch("out", {"activation": after(600)}, 202)
    node.config["senders"]["out"]["enabled"] = True
    assert "sender out is not enabled yet: an activation is scheduled" in node.reload()["problem"]
    node.patch("out", {"activation": {"mode": None}})
    node.wait("out", "writing")
    wait_for(lambda: node.status()["configuration"]["problem"] is None)


@pytest.mark.parametrize("saving", [{}, {"state_dir": "state"}], ids=["in memory", "saved"])
def test_a_new_instance_takes_over_flows_routes_parameters_and_registration(site, saving):
    (site.folder / "mine.py").write_text(SHADE)
    (site.folder / "helper.py").write_text("MARK = 1")
    registry = site.registry()
    config = {
        "functions": {"f": {"call": "mine:shade", "video": SMALL_NAME, "enabled": True}},
        "senders": {"tone": {"audio": 1}},
        "receivers": {"in": {"video": "any"}},
    } | saving
    old = site.node(**config)
    old.enable("tone")
    old.connect("in", old.flow_id("f-out"))
    old.set("f", level=7)
    pending = old.set("f", level=9, at=tai_now() + 600 * 10**9)["pending"]
    flows, record = [old.flow_id(name) for name in ("f-out", "tone")], "/x-nmos/query/v1.3/nodes"
    with Collector(site.domain, flows[0]) as seen, Collector(site.domain, flows[1]) as heard:
        (site.folder / "helper.py").write_text("MARK = 2")
        new = site.node(**config)
        assert (new.function("f")["pending"], new.flow_id("in")) == (pending, flows[0])
        assert new.url in old.http.get("/readyz").json()["error"] and old.status()["handed_over_to"] == new.url
        assert new.url in old.enable("tone", False, expect=503)["error"]
        wait_for(lambda: not old.family())
        assert old.stop() == 0
        assert [each["href"] for each in registry.get(record)] == [f"{new.url}/"]
        new.wait_for_more("in", 5)
        seen.more(3)
        sound = heard.samples(heard.first, heard.next)[0]
    assert list(dict.fromkeys(tuple(each[:2]) for each in seen.items)) == [(1, 7), (2, 7)]
    assert np.allclose(sound, mxl.essence.sine([1000], -18, heard.first, len(sound), 48000)[0], atol=1e-6)
    assert "nmos_mxl_registry_expiries_total 0.0" in registry.http.get("/metrics").text
    if saving:
        new.stop(signal.SIGKILL)
        new.start()
        assert new.function("f")["parameters"] == {"level": 7} and new.active("tone")["master_enable"]


def test_a_new_instance_whose_function_cannot_load_leaves_the_old_one_on_air(site):
    (site.folder / "fn.py").write_text(PAINT)
    old = site.node(senders={"P": painter()}, state_dir="state")
    with Collector(site.domain, old.flow_id("P")) as heard:
        (site.folder / "fn.py").write_text("import nowhere")
        failed = cli("node", old.file, "--port", 0)
        assert failed.returncode == 78 and "No module named 'nowhere'" in failed.stderr
        wait_for(lambda: old.http.patch(f"{old.path('P')}/staged", json={"activation": NOW}).is_success)
        assert levels(heard) == [0.5] and old.http.get("/readyz").is_success
