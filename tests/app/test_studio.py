"""Pixel work in real workers: when the kernels are compiled and loaded, and by whom."""

import os
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml

import mxl
from tests.support import ROOT, wait_for
from tests.support.media import SMALL_NAME, Collector, next_grain
from tests.support.pictures import planes_of

# The first call says whether the kernels were there before it.
PLAIN = """
import sys
from dataclasses import dataclass
import mxl

@dataclass
class Seen:
    ready: bool

first = []

def dissolve(a: mxl.VideoIn, b: mxl.VideoIn, out: mxl.VideoOut) -> Seen:
    first.append("llvmlite.binding" in sys.modules)
    mxl.pixels.mix(a, b, 0.5, out=out)
    return Seen(first[0])
"""
YELLOW = 674  # the luma of the second bar


def has_loaded(pid, library):
    return any(f"/{library}/" in each.path for each in psutil.Process(pid).memory_maps())


def luma(site, node, sender):
    return planes_of(next_grain(site.domain, node.flow_id(sender)))[0][5, 36]


@pytest.fixture
def cold(tmp_path):
    """The environment of an install that has no kernels, and whose own folder cannot take them."""
    shutil.copytree(ROOT / "mxl", tmp_path / "mxl", ignore=shutil.ignore_patterns("*.bin"))
    shutil.rmtree(tmp_path / "mxl/_kernels/__pycache__", ignore_errors=True)
    (tmp_path / "mxl/_kernels/__pycache__").touch()
    with (tmp_path / "mxl/_kernels/__init__.py").open("a") as source:
        source.write(f"# {tmp_path}\n")  # so that no other cache has this edition
    return {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}


def test_a_first_compile_is_over_before_a_plain_functions_first_grain(site, cold):
    (site.folder / "studio.py").write_text(PLAIN)
    dissolve = {"call": "studio:dissolve", "video": SMALL_NAME, "enabled": True, "timeout": 1}
    node = site.node(
        senders={"bars": {"video": SMALL_NAME, "enabled": True}},
        functions={"me": dissolve | {"ports": {"a": {"connect": "bars"}}}},
        env=cold,
    )
    node.wait_until_ready()
    assert len(list(Path(cold["XDG_CACHE_HOME"]).glob("*/*.bin"))) == 1
    wait_for(lambda: luma(site, node, "me-out") == (YELLOW + 64) // 2 if node.function("me")["readings"] else None)
    assert (node.function("me")["readings"], node.function("me")["restarts"]) == ({"ready": True}, 0)
    everyone = [node.process.pid, *(each.pid for each in node.family())]
    assert [pid for pid in everyone if has_loaded(pid, "llvmlite")] == [node.function("me")["pid"]]
    assert not any(has_loaded(pid, "numba") for pid in everyone)


def test_a_relay_compiles_nothing_until_it_must_scale_and_stays_on_air_meanwhile(site, cold):
    small = {"video": SMALL_NAME, "enabled": True}
    relay = small | {"source": {"type": "relay", "receiver": "in", "latency_ms": 400}}
    node = site.node(
        senders={"bars": small, "large": small | {"video": "384x216p50"}, "out": relay},
        receivers={"in": {"video": "any", "connect": "bars"}},
        env=cold,
    )
    node.wait_for_more("in", 5)
    wait_for(lambda: luma(site, node, "out") == YELLOW)
    assert node.http.get("/api/v1/senders/out/preview.jpg").is_success
    pid = node.status("out")["pid"]
    assert not has_loaded(pid, "llvmlite") and not os.path.exists(cold["XDG_CACHE_HOME"])
    with Collector(site.domain, node.flow_id("out"), keep=128) as seen:
        node.connect("in", node.flow_id("large"))
        wait_for(lambda: has_loaded(pid, "llvmlite"), 90)
        seen.more(25)
    levels = [mxl.essence.to_planes(each[None], 48).y[0, 36] for each in seen.items]
    assert np.abs(np.array(levels, int) - YELLOW).max() <= 1 and node.status("out")["pid"] == pid


def test_the_studio_configuration_runs_and_is_controlled(site):
    """At a smaller size, so that a busy machine keeps up."""
    text = (ROOT / "config/studio.yaml").read_text().replace("1080p50", "384x216p50").replace("720p", "192x108p")
    config = yaml.safe_load(text.replace("left: 1560, top: 70", "left: 120, top: 60"))
    for name in ("card.pgm", "logo.png"):
        shutil.copy(ROOT / "config" / name, site.folder)
    node = site.node(senders=config["senders"], functions=config["functions"])
    wait_for(lambda: node.function("wall")["readings"] == {"states": ["ok"] * 4}, 30, node.status)
    assert "at most 4" in str(node.set("mixer", 400, program=5)).replace("less than or equal to", "at most")
    node.set("sound", mute1=True, gain2=-5)
    wait_for(lambda: node.function("sound")["readings"].get("peak") == pytest.approx(-23, abs=0.05))
    node.enable("camera2", False)
    wait_for(lambda: node.function("wall")["readings"] == {"states": ["ok", "ok", "lost", "ok"]})


def test_the_example_of_a_users_own_kernel_runs(site):
    posterize = {"call": "posterize:Posterize", "search_path": str(ROOT / "examples"), "timeout": 20}
    small = {"video": SMALL_NAME, "enabled": True}
    node = site.node(
        senders={"bars": small}, functions={"art": small | posterize | {"ports": {"input": {"connect": "bars"}}}}
    )
    node.wait_for_more("art-input", 5)
    wait_for(lambda: luma(site, node, "art-out") == 704)
