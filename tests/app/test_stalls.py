"""Nothing that is stuck holds up anything else, and status tells the truth about it."""

import contextlib
import ctypes
import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

import mxl
from tests.support import wait_for
from tests.support.media import SMALL_NAME, Collector, next_grain
from tests.support.nodes import PAINT, painter
from tests.support.servers import COMMAND, NOW, QUIET, free_port

BARS = {"video": SMALL_NAME, "enabled": True}
CHATTY = (
    "import logging\ndef f(stream):\n    for block in stream:\n"
    + "        logging.info('x' * 5000); print('y' * 5000)\n" * 3
)
PTRACE_ATTACH = 16


def speaker(call):
    return {"audio": 1, "enabled": True, "source": {"call": call}}


def test_nobody_reads_the_log_and_nothing_waits_for_it(site):
    (site.folder / "chatty.py").write_text(CHATTY)
    config = {"mxl": {"domains": [str(site.domain.path)]}, "senders": {"P": speaker("chatty:f")}}
    (file := site.folder / "node.yaml").write_text(json.dumps(config))
    url = f"http://127.0.0.1:{(port := free_port())}"
    process = subprocess.Popen(
        [*COMMAND, "node", file, "--port", str(port)], stderr=subprocess.PIPE, env=os.environ | QUIET
    )
    site.callback(process.stderr.close)
    site.callback(process.kill)

    def status():
        with contextlib.suppress(httpx.ConnectError):
            return httpx.get(f"{url}/api/v1/status", trust_env=False).json()

    wait_for(lambda: (status() or {}).get("log", {}).get("dropped", 0) > 100, 40)
    with Collector(site.domain, status()["senders"]["P"]["flow_id"]) as heard:
        heard.more(9600)
    assert "nmos_mxl_log_dropped_total" in httpx.get(f"{url}/metrics", trust_env=False).text
    assert any(b"log lines were dropped" in line for line in process.stderr)
    process.terminate()
    assert process.wait(15) == 0


def test_a_node_that_is_stopped_holds_up_no_worker(site):
    (site.folder / "chatty.py").write_text(CHATTY)
    node = site.node(senders={"P": speaker("chatty:f")})
    with Collector(site.domain, node.flow_id("P")) as heard:
        node.process.send_signal(signal.SIGSTOP)
        try:
            heard.more(72_000)
        finally:
            node.process.send_signal(signal.SIGCONT)
    wait_for(lambda: node.status()["log"]["dropped"])
    assert (node.status("P")["restarts"], node.status("P")["lost"]) == (0, 0)


def test_whatever_a_function_prints_or_raises_is_a_record_with_its_name(site):
    (site.folder / "loud.py").write_text(
        "import os, subprocess, warnings\nprint('at import')\ndef f(stream):\n    print('hello')\n"
        "    os.write(2, b'from C\\n')\n    subprocess.run(['echo', 'from a child'])\n    warnings.warn('careful')\n"
        "    print('last words', end='')\n    1 / 0\n"
    )
    node = site.node(senders={"P": speaker("loud:f")}, log={"format": "json"})
    wait_for(lambda: node.status("P")["restarts"])
    node.stop()
    records = [json.loads(line) for line in node.log.splitlines()]
    said = {each["message"]: each["level"] for each in records}
    wanted = {"P: at import": "info", "P: hello": "info", "P: from C": "warning", "P: from a child": "info"}
    assert wanted.items() <= said.items() and "P: last words" in said and any("careful" in each for each in said)
    trace = next(each["exception"] for each in records if "exception" in each)
    assert trace.startswith("Traceback (most recent call last):\n") and trace.endswith("division by zero")


def test_a_fork_server_that_is_stopped_is_continued_and_one_that_hangs_is_replaced(site):
    node = site.node(senders={"on": BARS, "off": {"data": 50}})
    server, pid = node.family()[0], node.status("on")["pid"]
    server.suspend()
    node.enable("off")
    assert node.status("on")["pid"] == pid
    node.enable("off", False)
    if ctypes.CDLL(None).ptrace(PTRACE_ATTACH, server.pid, 0, 0):  # no signal but SIGKILL moves a traced process
        pytest.skip("this user may not trace a process")
    os.waitpid(server.pid, 0)
    assert "the fork server, which did not answer for 5 s" in node.enable("off", expect=500)["error"]
    os.waitpid(server.pid, 0)
    node.enable("off")
    assert node.wait("on", "writing")["pid"] != pid


def test_a_worker_that_is_stopped_is_not_writing(site):
    node = site.node(senders={"out": BARS | {"source": {"type": "bars", "timeout": 600}}})
    worker = psutil.Process(node.status("out")["pid"])
    worker.suspend()
    assert node.wait("out", "failed")["detail"] == "the worker has stopped answering"
    worker.resume()
    assert node.wait("out", "writing")["pid"] == worker.pid


def test_disabling_and_sigterm_overtake_a_start_that_hangs(site):
    (site.folder / "fn.py").write_text(PAINT)
    sender = painter()
    sender["source"]["timeout"] = 600  # so that nothing but being overtaken can end the start
    node = site.node(senders={"P": sender})
    pid = node.status("P")["pid"]
    (site.folder / "fn.py").write_text("import time; print('hanging'); time.sleep(999)")
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: node.log.count("P: hanging") == 1)
    node.enable("P", False)
    assert len(node.family()) == 1
    with ThreadPoolExecutor() as pool:
        enabling = pool.submit(node.enable, "P", expect=500)
        wait_for(lambda: node.log.count("P: hanging") == 2)
        node.enable("P", False)
        assert "was still starting when it was disabled" in enabling.result()["error"]
        pool.submit(node.http.patch, f"{node.path('P')}/staged", json={"master_enable": True, "activation": NOW})
        wait_for(lambda: node.log.count("P: hanging") == 3)
        assert node.stop() == 0


def test_a_node_whose_start_raises_is_not_ready_says_why_once_and_starts_when_it_can(site, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, pickle\nreal = pickle.dumps\ndef dumps(*given):\n"
        f"    if os.path.exists({str(tmp_path / 'broken')!r}) and os.getsid(0) == {os.getsid(0)}:\n"
        "        raise MemoryError\n    return real(*given)\npickle.dumps = dumps\n"
    )
    (tmp_path / "broken").touch()
    node = site.node(senders={"out": BARS}, env={"PYTHONPATH": str(tmp_path)})
    assert "MemoryError" in node.http.get("/readyz").json()["error"] and "MemoryError" in node.reload()["problem"]
    (tmp_path / "broken").unlink()
    node.wait_until_ready()
    assert node.status()["configuration"]["problem"] is None and node.log.count("Traceback") == 1
    (tmp_path / "broken").touch()
    os.kill(node.status("out")["pid"], signal.SIGKILL)
    wait_for(lambda: "MemoryError" in (found := node.status("out"))["detail"] and found["state"] == "failed")
    (tmp_path / "broken").unlink()
    node.wait("out", "writing")


def test_a_live_flow_that_is_damaged_is_made_anew(site):
    faults = [
        lambda folder: shutil.rmtree(folder / "grains"),
        lambda folder: (folder / "flow_def.json").unlink(),
        lambda folder: (folder / "flow_def.json").write_text("{"),
        lambda folder: (folder / "grains/data.7").unlink(),
        lambda folder: (folder / "data").unlink(),
    ]
    node = site.node(senders={f"s{n}": BARS for n in range(len(faults))})
    node.wait_until_ready()
    flows = [node.flow_id(name) for name in node.status()["senders"]]
    for fault, id in zip(faults, flows, strict=True):
        fault(site.domain.path / f"{id}.mxl-flow")
    wait_for(lambda: node.log.count("is being made anew") == len(faults), explain=lambda: node.log)
    for id in flows:
        wait_for(lambda id=id: site.domain.holds(id) and site.domain.inspect(id).error is None)
        assert next_grain(site.domain, id).planes().y[5, 36] == 674


@pytest.mark.parametrize("fault", ["full", "hung"])
def test_a_disk_that_fails_for_a_while_costs_no_change(site, fault):
    node = site.node(senders={"out": {"video": SMALL_NAME}}, state_dir="state")
    draft = site.folder / "state/state.new"
    draft.symlink_to("/dev/full") if fault == "full" else os.mkfifo(draft)
    words = "No space left" if fault == "full" else "did not answer within 5 s"
    assert words in node.enable("out", expect=500)["error"] and words in node.status()["saved_state"]["problem"]
    node.wait_for_more("out", 5)
    if fault == "hung":
        site.callback(os.close, os.open(draft, os.O_RDONLY | os.O_NONBLOCK))
    draft.unlink()
    wait_for(lambda: node.status()["saved_state"]["problem"] is None)
    node.stop(signal.SIGKILL)
    node.start()
    node.wait("out", "writing")


def test_a_kernel_with_no_tai_offset_is_named(site):
    node, unset = site.node(), mxl.kernel_tai_offset() == 0
    problem = node.status()["clock"]["problem"]
    assert (problem is not None) == unset == ("the kernel's TAI offset is 0 s" in node.log)
