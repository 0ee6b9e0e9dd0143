"""Users' own functions of a stream, and commands."""

import re
import signal
import sys

import numpy as np
import psutil
import pytest
import yaml

from tests.support import ROOT, wait_for
from tests.support.media import SMALL, SMALL_NAME, Collector, Feeder, next_grain
from tests.support.servers import running

FAULTY = """
import os, re, subprocess, threading

def raises(stream):
    for grain in stream:
        raise ValueError("bad <luck>\\nFORGED")

def hangs(stream):
    subprocess.Popen(["sleep", "600"], start_new_session=True)
    for grain in stream:
        threading.Event().wait()

def hogs(stream):
    re.match("(a+)+$", "a" * 80 + "!")

def exits(stream):
    os._exit(3)

def returns(stream):
    next(iter(stream))
"""
WRITER = """
import json, signal, subprocess, sys, time, mxl
domain, flow_id, flow_def, manner = sys.argv[1:]
assert json.load(open(flow_def))["id"] == flow_id
print("started with", manner, flush=True)
if manner == "stubborn":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    subprocess.Popen(["sleep", "600"])
format = mxl.VideoFormat.parse("96x54p50" if manner == "smaller" else "192x108p50")
writer = mxl.open_writer(mxl.Domain.open(domain), mxl.FlowDefinition(flow_id, format))
while True:
    with writer.open(mxl.index_at(mxl.now(), format.rate)) as grain:
        grain.data[:] = 7
    time.sleep(0.02)
"""


def command(*argv):
    return {"type": "command", "argv": list(argv)}


def writer(manner):
    return {
        "video": SMALL_NAME,
        "source": command(sys.executable, "-c", WRITER, "{domain}", "{flow_id}", "{flow_def}", manner),
    }


def test_the_examples(site):
    for each in (ROOT / "examples").glob("*.py"):
        (site.folder / each.name).symlink_to(each)
    node = site.node(**yaml.safe_load((ROOT / "examples/functions.yaml").read_text()))
    for sender, receiver in (("bars", "picture"), ("tone", "sound")):
        node.enable(sender)
        node.connect(receiver, node.flow_id(sender))
    wait_for(lambda: node.status("quieter").get("levels") == [-24, -24])
    wait_for(
        lambda: np.allclose(
            next_grain(site.domain, node.flow_id("captioned")).rgb()[[5, 200], 240],
            [(255, 0, 0), (191, 191, 0)],
            atol=3,
        )
    )
    with Feeder(site.domain, SMALL) as noise:
        node.connect("alarm", noise.flow_id)
        node.wait_for_more("alarm", 3)
    assert "went black" not in node.log
    black = site.node(
        "Black",
        senders={"b": {"video": SMALL_NAME, "enabled": True, "source": {"type": "relay", "receiver": "r"}}},
        receivers={"r": {"video": "any"}},
    )
    node.connect("alarm", black.flow_id("b"))
    wait_for(lambda: "alarm: the picture went black" in node.log)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("raises", r"ValueError: bad <luck>\nFORGED \(.*faulty.py:6\)"),
        ("hangs", "hung for 0.5 s at .*threading.py"),
        ("hogs", "silent for|did not answer"),
        ("exits", "exited with status 3"),
        ("returns", "returned before it was stopped"),
    ],
)
def test_a_faulty_function_shows_its_cause_harms_nobody_and_leaves_no_process(site, name, cause):
    (site.folder / "faulty.py").write_text(FAULTY)
    function = {"type": "python", "call": f"faulty:{name}", "timeout": 0.5}
    node = site.node(
        senders={"good": {"video": SMALL_NAME, "enabled": True}, "source": {"video": SMALL_NAME, "source": function}},
        receivers={"watch": {"video": "any"}, "sink": {"video": "any", "sink": function}},
    )
    for receiver in ("watch", "sink"):
        node.connect(receiver, node.flow_id("good"))
    node.enable("source")
    family = set()
    for end in ("source", "sink"):
        wait_for(
            lambda end=end: (
                family.update(node.family())
                or ((found := node.status(end))["state"] == "failed" and re.search(cause, found["detail"]))
            ),
            explain=node.status,
        )
    for end in ("source", "sink"):
        node.enable(end, False)
    assert len(running(family | set(node.family()))) == 3 and site.domain.flow_ids() == [node.flow_id("good")]
    assert (node.status("watch")["state"], node.status("watch")["lost"]) == ("receiving", 0)
    assert "\nFORGED" not in node.log


def test_what_cannot_be_loaded_or_run_fails_the_activation(site):
    sources = {
        "module": {"type": "python", "call": "nowhere:f"},
        "program": command("no-such-program"),
        "early": command("sh", "-c", "echo no licence; exit 4"),
    }
    node = site.node(senders={name: {"data": 50, "source": source} for name, source in sources.items()})
    for name, words in (
        ("module", "No module named 'nowhere'"),
        ("program", "cannot run no-such-program"),
        ("early", "exited with status 4; it last said: no licence"),
    ):
        assert words in node.enable(name, expect=500)["error"]
    assert len(node.family()) == 1


def test_a_function_may_live_in_a_package_called_app(site):
    (site.folder / "app").mkdir()
    (site.folder / "app/__init__.py").write_text(
        "def fill(stream):\n    for block in stream:\n        block.samples[:] = 0.25\n"
    )
    node = site.node(senders={"dc": {"audio": 1, "enabled": True, "source": {"type": "python", "call": "app:fill"}}})
    node.wait("dc", "writing")
    with Collector(site.domain, node.flow_id("dc")) as heard:
        assert (heard.samples(heard.first, heard.first + 4800) == 0.25).all()


@pytest.mark.parametrize("manner", ["polite; $HOME {other}", "stubborn"])
def test_a_command_is_a_sender_and_leaves_nothing_even_if_it_ignores_sigterm(site, manner):
    node = site.node(senders={"out": writer(manner)})
    node.enable("out")
    node.wait("out", "writing")
    assert next_grain(site.domain, node.flow_id("out")).data[-1] == 7
    wait_for(lambda: f"out: started with {manner}" in node.log)
    family = node.family()
    program = psutil.Process(node.status("out")["pid"]).children()[0]
    program.suspend()
    assert "is not being written" in node.wait("out", "failed")["detail"]
    program.resume()
    node.wait("out", "writing")
    node.enable("out", False)
    assert running(family) == family[:1] and site.domain.flow_ids() == []


@pytest.mark.parametrize("victim", ["node", "fork server", "worker"])
def test_a_stubborn_command_outlives_nobody(site, victim):
    node = site.node(senders={"out": writer("stubborn") | {"enabled": True}})
    worker = psutil.Process(node.wait("out", "writing")["pid"])
    doomed = [worker, *worker.children(recursive=True)]
    {"node": node.process, "fork server": worker.parent(), "worker": worker}[victim].send_signal(signal.SIGKILL)
    assert len(doomed) == 3
    wait_for(lambda: not running(doomed))


def test_a_command_is_a_receiver_while_there_is_a_flow(site):
    sink = command(
        "sh", "-c", 'echo "reading $1 from $(grep -c v210 "$2")"; exec sleep 600', "sh", "{flow_id}", "{flow_def}"
    )
    node = site.node(receivers={"in": {"video": "any", "sink": sink}})
    with Feeder(site.domain, SMALL) as first, Feeder(site.domain, SMALL) as second:
        for feeder in (first, second):
            node.connect("in", feeder.flow_id)
            wait_for(lambda feeder=feeder: f"reading {feeder.flow_id} from 1" in node.log)
            node.wait("in", "receiving")
            assert len(node.family()) == 3
    node.wait("in", "waiting")
    wait_for(lambda: len(node.family()) == 2)


def test_a_command_that_breaks_its_constraints_is_made_inactive(site):
    node = site.node(senders={"out": writer("smaller")})
    api = f"/x-nmos/streamcompatibility/v1.0/senders/{node.id('out')}"
    sets = {"constraint_sets": [{"urn:x-nmos:cap:format:frame_width": {"enum": [192]}}]}
    assert node.http.put(f"{api}/constraints/active", json=sets).is_success
    node.enable("out")
    wait_for(lambda: not node.active("out")["master_enable"])
    assert node.get(f"{api}/status") == {
        "state": "active_constraints_violation",
        "debug": "frame_width is 96, and must be 192",
    }
    node.enable("out", expect=400)
    assert node.http.delete(f"{api}/constraints/active").is_success
    node.enable("out")
    wait_for(lambda: node.get(f"/x-nmos/node/v1.3/flows/{node.flow_id('out')}")["frame_width"] == 96)
