"""The product's servers as real processes, on loopback. The benchmarks use these too."""

import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import psutil

import mxl
from nmos import format_time
from tests.support import wait_for
from tests.support.forking import Forked, can_fork

COMMAND = [sys.executable, "-P", "-m", "nmos_mxl"]
START_TIME = 40
NOW = {"mode": "activate_immediate"}
CONNECTION = "/x-nmos/connection/v1.2"
QUIET = {"NMOS_MXL_DISCOVERY__MDNS": "false", "NMOS_MXL_DISCOVERY__UNICAST": "false"}
# Each test process has ports of its own, below those of outgoing connections, so none is taken while a server starts.
_FIRST_PORT = 12_000 + os.getpid() % 200 * 100
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 100))


def free_port():
    while True:
        port = next(_PORTS)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def launch(command, env, out, err, cwd=None):
    """A process that appends to those files. Under pytest our own command is forked, unless Python must see `env`."""
    command, ours = list(map(str, command)), all(each.startswith("NMOS_MXL_") for each in env or ())
    env = os.environ | QUIET | (env or {})
    if command[: len(COMMAND)] == COMMAND and ours and can_fork():
        return Forked(command[len(COMMAND) :], env, cwd, out, err)
    with open(out, "a") as stdout, open(err, "a") as stderr:
        return subprocess.Popen(command, stdout=stdout, stderr=stderr, env=env, cwd=cwd, stdin=subprocess.DEVNULL)


def cli(*arguments, env=None, cwd=None):
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        process = launch([*COMMAND, *arguments], env, out.name, err.name, cwd)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(60), out.read(), err.read())
        finally:
            process.kill()


def running(processes):
    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [each for each in processes if alive(each)]


def descriptors(process):
    """Apart from network connections, and files that are open only for a moment."""
    return min(process.num_fds() - len(process.net_connections("tcp")) for _ in range(5))


class Server:
    def __init__(self, command, log, *, port, env=None, verify=None, probe="/livez"):
        self.port, self.url = port, f"{'https' if verify else 'http'}://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False, verify=verify or False)
        self._command, self._log, self._env, self._probe = command, log, env or {}, probe
        self.start()

    def start(self):
        self._log.touch()
        self.process = launch(self._command, self._env, self._log, self._log)
        try:
            wait_for(self._answers, START_TIME, lambda: self.log[-3000:])
        except BaseException:
            self.process.kill()
            raise

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            return self.process.wait(15)
        finally:
            self.process.kill()

    def get(self, path, **options):
        response = self.http.get(path, **options)
        assert response.status_code == 200, response.text
        return response.json()

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def _answers(self):
        assert self.process.poll() is None, self.log
        with contextlib.suppress(httpx.TransportError):
            return self.http.get(self._probe).is_success


class Node(Server):
    def __init__(self, file, config, flags=(), **options):
        self.file, self.config, port = file, config, free_port()
        file.write_text(json.dumps(config))
        super().__init__(
            [*COMMAND, "node", str(file), "--port", str(port), *flags], file.with_suffix(".log"), port=port, **options
        )

    def status(self, name=None):
        status = self.get("/api/v1/status")
        return status if name is None else (status["senders"] | status["receivers"])[name]

    def id(self, name):
        return self.status(name)["id"]

    def path(self, name):
        status = self.status(name)
        return f"{CONNECTION}/single/{status['role']}s/{status['id']}"

    def function(self, name):
        return self.get(f"/api/v1/functions/{name}")

    def set(self, name, expect=200, at=None, ramp_ms=0, **parameters):
        body = {"parameters": parameters, "at": at and format_time(at), "ramp_ms": ramp_ms}
        response = self.http.patch(f"/api/v1/functions/{name}", json=body)
        assert response.status_code == expect, response.text
        return response.json()

    def active(self, name):
        return self.get(f"{self.path(name)}/active")

    def flow_id(self, name):
        return self.active(name)["transport_params"][0]["mxl_flow_id"]

    def patch(self, name, body, expect=200):
        response = self.http.patch(f"{self.path(name)}/staged", json=body)
        assert response.status_code == expect, response.text
        return response.json()

    def enable(self, name, enabled=True, expect=200):
        return self.patch(name, {"master_enable": enabled, "activation": NOW}, expect)

    def connect(self, name, flow_id, domain_id="auto", activation=NOW, expect=None):
        body = connection(flow_id, domain_id, activation)
        return self.patch(name, body, expect or (200 if activation is NOW else 202))

    def wait(self, name, state, timeout=15):
        return wait_for(
            lambda: (found := self.status(name))["state"] == state and found, timeout, lambda: self.status(name)
        )

    def wait_for_more(self, name, count):
        target = self.status(name)["count"] + count
        wait_for(lambda: self.status(name)["count"] >= target, 30, lambda: self.status(name))

    def reload(self, text=None):
        before = self.status()["configuration"]["reloads"]
        self.file.write_text(text or json.dumps(self.config))
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: (found := self.status()["configuration"])["reloads"] > before and found)

    def wait_until_ready(self):
        wait_for(lambda: self.http.get("/readyz").is_success, 30, lambda: self.log)


def connection(flow_id, domain_id="auto", activation=NOW):
    leg = {"mxl_domain_id": domain_id, "mxl_flow_id": flow_id}
    return {"master_enable": True, "transport_params": [leg], "activation": activation}


def after(seconds):
    return {"mode": "activate_scheduled_relative", "requested_time": f"{int(seconds)}:{round(seconds % 1 * 1e9)}"}


class Site(contextlib.ExitStack):
    """A domain and the servers around it. Its rings are long, so that a busy machine loses nothing."""

    def __init__(self, folder: Path, history_ms=1000):
        super().__init__()
        self.folder = folder
        self.domain = mxl.Domain.create(folder / "shared", history_ns=history_ms * 1_000_000)
        self._registry = None

    def registry(self, *arguments, **options):
        self._registry = self.server("registry", arguments, **options)
        return self._registry

    def controller(self, **options):
        server = self.server("controller", ["--registry", self._registry.url], **options)
        wait_for(lambda: server.http.get("/readyz").is_success, explain=lambda: server.log)
        return server

    def node(self, label="Node", *, env=None, verify=None, flags=(), **config):
        """It registers with the registry that was started last, if any."""
        config = {"node": {"label": label}, "mxl": {"domains": [str(self.domain.path)], "backend": "embedded"}} | config
        registering = self._registry is not None and "registry" not in config
        if registering:
            config["registry"] = {"urls": [self._registry.url]}
        node = self.keep(Node(self.folder / f"node-{free_port()}.yaml", config, flags, env=env, verify=verify))
        if registering:
            node.wait_until_ready()
        return node

    def control(self, *arguments, env=None):
        return cli(*arguments, "--registry", self._registry.url, env=env)

    def keep(self, server):
        self.callback(server.http.close)
        self.callback(server.stop)
        return server

    def server(self, name, arguments, port=None, **options):
        port = port or free_port()
        command = [*COMMAND, name, "--port", str(port), *map(str, arguments)]
        return self.keep(Server(command, self.folder / f"{name}-{port}.log", port=port, **options))
