"""A facility of several hosts, each with a domain, a bridge and a node, and the faults that it must heal from.

The switch between them is a namespace too. The registry runs there, and so does the caller while the facility lasts.
"""

import contextlib
import json
import signal
import subprocess
import sys
import time

import httpx
import psutil

import mxl
from tests.support import ROOT, wait_for
from tests.support.hosts import Host
from tests.support.media import Feeder
from tests.support.servers import COMMAND, Node, Server, cli
from tests.support.stamped import fill, sound

SWITCH = "10.18.0.1"


def stamped(call, **format):
    """A function's configuration, from stamped.py."""
    return {"call": f"stamped:{call}", "search_path": str(ROOT / "tests/support"), "enabled": True} | format


class Stamper(Feeder):
    """A writer in the caller's process, of what an `Auditor` expects."""

    def __init__(self, domain, format):
        super().__init__(domain, format)
        self.format = format

    def draw(self, item):
        sound(item) if isinstance(item, mxl.Block) else fill(item)


class _Remote(Server):
    def __init__(self, url, command, log, env=None):
        self._url = url
        super().__init__(command, log, port=0, env=env)

    def start(self):
        self.url = self._url
        self.http.base_url = httpx.URL(self._url)
        super().start()

    def kill(self):
        """With all its processes at once, as when a container or a host goes."""
        for each in [psutil.Process(self.process.pid), *self.family()]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()


class _RemoteNode(_Remote, Node):
    def __init__(self, url, command, file, config):
        self.file, self.config, self._url = file, config, url
        file.write_text(json.dumps(config))
        Server.__init__(self, [*command, str(file)], file.with_suffix(".log"), port=0)


class Machine(Host):
    def __init__(self, facility, name, history_ms):
        super().__init__(facility.site)
        self.name, self.address, self._facility = name, f"10.18.0.{len(facility.machines) + 2}", facility
        self.domain = mxl.Domain.create(facility.site.folder / name, history_ns=history_ms * 1_000_000)
        facility.switch.ip(
            f"link add name {name} type veth peer name eth0 netns {self.pid}", f"link set dev {name} master switch up"
        )
        self.ip(f"address add {self.address}/24 dev eth0", "link set dev eth0 up")

    def start_bridge(self, *flags, env=None):
        facility = self._facility
        command = [*self.prefix, *COMMAND, "bridge", str(self.domain.path), "--host", "0.0.0.0", "--label", self.name]
        log, env = facility.site.folder / f"{self.name}-bridge.log", facility.env | (env or {})
        self.bridge = facility.site.keep(_Remote(f"http://{self.address}:8090", [*command, *flags], log, env))

    def start_node(self, **config):
        facility = self._facility
        config |= {
            "node": {"label": self.name.upper()},
            "http": {"host": self.address},
            "mxl": {"domains": [str(self.domain.path)], "backend": "embedded"},
            "registry": {"urls": [facility.registry.url], "heartbeat": facility.heartbeat},
        }
        file, command = facility.site.folder / f"{self.name}.yaml", [*self.prefix, *COMMAND, "node"]
        self.node = facility.site.keep(_RemoteNode(f"http://{self.address}:8080", command, file, config))

    def start_sdk_target(self, library, definition):
        """The SDK's Fabrics. Gives the process, and its target info."""
        process = self._start_sdk(library, "target", definition)
        return process, json.loads(next(line for line in process.stdout if line.startswith(b"{")))

    def start_sdk_initiator(self, library, flow_id, info, parts=1):
        return self._start_sdk(library, "initiator", flow_id, json.dumps(info), str(parts))

    def _start_sdk(self, library, role, *arguments):
        program = [sys.executable, "-P", ROOT / "tests/support/sdk_fabrics.py", library, role]
        return self.start(*program, self.domain.path, self.address, *arguments, stdout=subprocess.PIPE)

    def definition(self, flow_id):
        return (self.domain.path / f"{flow_id}.mxl-flow/flow_def.json").read_text()

    def copies(self, kind="replicas"):
        return {each["flow_id"]: each for each in self.bridge.get("/api/v1/status")[kind]}

    def media_processes(self):
        return [each for server in psutil.Process(self.bridge.process.pid).children() for each in server.children()]

    @contextlib.contextmanager
    def unplugged(self):
        """At the switch, so that the host itself is not told."""
        self._facility.switch.ip(f"link set dev {self.name} nomaster")
        try:
            yield
        finally:
            self._facility.switch.ip(f"link set dev {self.name} master switch")

    @contextlib.contextmanager
    def dropping(self, match):
        """Packets that come in, and that an nftables expression matches. Gives a function that counts them."""
        chain = f"chain input {{ type filter hook input priority 0; iif eth0 {match} counter drop; }}"
        self.run("nft", "-f", "-", feed=f"table inet faults {{ {chain}; }}")
        try:
            yield lambda: int(self.run("nft", "list", "ruleset").partition("packets ")[2].split()[0])
        finally:
            self.run("nft", "delete", "table", "inet", "faults")


class Facility:
    def __init__(self, site, expiry=4):
        self.site, self.switch, self.machines = site, Host(site), []
        self.switch.ip("link add name switch type bridge", f"address add {SWITCH}/24 dev switch", "link set switch up")
        site.enter_context(self.switch.entered())
        command = [*COMMAND, "registry", "--host", SWITCH, "--expiry", str(expiry)]
        self.registry = site.keep(_Remote(f"http://{SWITCH}:8235", command, site.folder / "registry.log"))
        self.heartbeat = 1 if expiry < 12 else 5
        self.env = {"NMOS_MXL_REGISTRY__URLS": self.registry.url, "NMOS_MXL_REGISTRY__HEARTBEAT": str(self.heartbeat)}

    def add(self, name, history_ms=1000):
        self.machines.append(machine := Machine(self, name, history_ms))
        return machine

    def start_controller(self):
        return self.site.keep(Server([*COMMAND, "controller"], self.site.folder / "ui.log", port=8000, env=self.env))

    def wait_until_ready(self):
        servers = [getattr(each, name) for each in self.machines for name in ("bridge", "node") if hasattr(each, name)]
        for server in servers:
            Node.wait_until_ready(server)
        wait_for(lambda: len(self.registry.get("/x-nmos/query/v1.3/devices")) == len(servers))

    def control(self, *arguments):
        return cli(*arguments, env=self.env)

    def connect(self, sender, *receivers):
        done = self.control("connect", sender, *receivers)
        assert done.returncode == 0, done.stderr
        return done


class Faults:
    """Each is made on flows from `origin` to `far`, and has ended when its method returns. `seconds` is how long the
    lasting ones last."""

    def __init__(self, facility, origin, far, auditors, seconds):
        self._facility, self._origin, self._far, self._auditors, self._seconds = (
            facility,
            origin,
            far,
            auditors,
            seconds,
        )

    def recovery(self, name):
        """The seconds from a fault's end until new media has come on every flow."""
        getattr(self, name)()
        ended = mxl.now()
        wait_for(lambda: all(each.is_current(ended) for each in self._auditors), 30, self._far.copies)
        return (mxl.now() - ended) / 1e9

    def the_origins_bridge_is_killed(self):
        self._origin.bridge.stop(signal.SIGKILL)
        self._wait_until_dead()
        self._origin.bridge.start()

    def the_far_bridge_is_killed(self):
        self._far.bridge.kill()
        self._wait_until_dead()
        self._far.bridge.start()

    def the_media_processes_are_killed(self):
        for each in self._origin.media_processes()[::2] + self._far.media_processes()[1::2]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()

    def the_writer_is_killed(self):
        self._origin.node.kill()
        self._wait_until_dead()
        self._origin.node.start()
        self._wait_until_written()

    def the_format_changes(self):
        node, before = self._origin.node, self._auditors[0].format
        width = before.width + (48 if before.width % 96 == 0 else -48)
        node.config["functions"]["picture"]["video"] = f"{width}x{before.height}p{before.rate}"
        assert not node.reload()["problem"]
        wait_for(lambda: node.status("picture-out")["format"].startswith(f"{width}x"))
        self._wait_until_written()

    def the_link_is_cut(self):
        with self._far.unplugged():
            time.sleep(self._seconds / 4)

    def the_link_is_cut_until_the_registry_forgets_the_host(self):
        with self._far.unplugged():
            self._wait_until_dead()
            registry = self._facility.registry
            wait_for(lambda: self._far.address not in json.dumps(registry.get("/x-nmos/query/v1.3/nodes")))

    def the_far_host_stalls_for_longer_than_the_ring(self):
        with stopped(self._far.media_processes()):
            time.sleep(self._origin.domain.history_ns / 1e9 + 0.2)

    def the_origin_vanishes_while_idle(self):
        """Its writers stand still, and then it goes with no word, not even the end of a connection."""
        origin = self._origin
        with stopped(origin.node.family()):
            wait_for(lambda: {self._far.copies()[each.flow_id]["state"] for each in self._auditors} == {"idle"})
            assert all(self._far.domain.is_live(each.flow_id) for each in self._auditors)
            with origin.unplugged():
                origin.bridge.kill()
                self._wait_until_dead()
        origin.bridge.start()

    def one_packet_in_a_hundred_is_lost(self):
        with self._far.dropping("numgen random mod 100 0") as dropped, self._origin.dropping("numgen random mod 100 0"):
            deadline = time.monotonic() + self._seconds
            wait_for(lambda: time.sleep(0.2) or (dropped() >= 10 and time.monotonic() > deadline), 30 + self._seconds)

    def _wait_until_dead(self):
        wait_for(lambda: not any(self._far.domain.is_live(each.flow_id) for each in self._auditors))

    def _wait_until_written(self):
        wait_for(lambda: all(self._origin.domain.is_live(each.flow_id) for each in self._auditors), 40)


FAULTS = [name for name in vars(Faults) if name.startswith(("the_", "one_"))]


@contextlib.contextmanager
def stopped(processes):
    def tell(how):
        for each in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.send_signal(how)

    tell(signal.SIGSTOP)
    try:
        yield
    finally:
        tell(signal.SIGCONT)
