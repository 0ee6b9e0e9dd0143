"""The life of a server process."""

import os
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from nmos.discovery import _names, look_up
from tests.support import wait_for
from tests.support.listening import served
from tests.support.servers import COMMAND, QUIET

HANGING_RESOLVER = """
import socket, sys, threading
real = socket.getaddrinfo
def hang(host, port, family=0, type=0, proto=0, flags=0):
    if "hangs.test" in str(host) and not flags & socket.AI_NUMERICHOST:
        print("looking up", file=sys.stderr, flush=True)
        threading.Event().wait()
    return real(host, port, family, type, proto, flags)
socket.getaddrinfo = hang
"""


def start(site, *arguments, **env):
    log = site.folder / "log"
    with log.open("w") as file:
        env = os.environ | QUIET | env
        process = subprocess.Popen([*COMMAND, *arguments, "--port", "0"], stderr=file, env=env)
    site.callback(process.kill)
    return process, log


@pytest.mark.parametrize("command", ["node", "registry", "controller"])
def test_sighup_ends_no_server_from_its_imports_to_its_exit(site, command):
    process, log = start(
        site, command, **({"NMOS_MXL_MXL__DOMAINS": str(site.domain.path)} if command == "node" else {})
    )

    def caught():
        return int(Path(f"/proc/{process.pid}/status").read_text().split("SigCgt:")[1].split()[0], 16) & 1

    wait_for(caught)
    assert "pydantic" not in Path(f"/proc/{process.pid}/maps").read_text()
    wait_for(lambda: process.send_signal(signal.SIGHUP) or process.poll() or "listening" in log.read_text(), 40)
    process.terminate()
    wait_for(lambda: process.send_signal(signal.SIGHUP) or process.poll() is not None)
    assert process.returncode == 0, log.read_text()


@pytest.mark.parametrize(
    "arguments", [("registry", "--host", "hangs.test"), ("controller", "--registry", "http://hangs.test:1")]
)
def test_sigterm_does_not_wait_for_a_name(site, arguments):
    (site.folder / "sitecustomize.py").write_text(HANGING_RESOLVER)
    process, log = start(site, *arguments, PYTHONPATH=str(site.folder))
    wait_for(lambda: "looking up" in log.read_text(), 40, log.read_text)
    process.terminate()
    assert process.wait(5) == 0


@served
async def test_a_name_that_hangs_has_a_deadline_and_one_thread_however_often_it_is_asked_for(monkeypatch):
    release, asked = threading.Event(), []

    def hang(host, port, family, type, proto, flags):
        if not flags & socket.AI_NUMERICHOST:
            asked.append(host)
            release.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(_names, "LOOK_UP_TIME", 0.05)
    for _ in range(3):
        with pytest.raises(OSError, match="not resolved within"):
            await look_up("hangs.test", 1)
    release.set()
    assert asked == ["hangs.test"]


def test_of_two_nodes_with_the_same_ids_both_name_the_other_and_only_the_first_is_ready(site):
    settings = {"urls": [site.registry().url], "heartbeat": 0.5}
    first = site.node("Same", registry=settings)
    first.wait_until_ready()
    second = site.node("Same", registry=settings, receivers={"in": {"data": "any"}})
    for one, other in ((first, second), (second, first)):
        twin = wait_for(lambda one=one: one.status()["registration"]["twin"])
        assert other.url in twin["problem"]
        wait_for(lambda one=one, twin=twin: twin["problem"] in one.log)
    assert [each.http.get("/readyz").status_code for each in (first, second)] == [200, 503]
    first.stop()
    second.wait_until_ready()
