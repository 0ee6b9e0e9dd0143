"""Everything goes wrong at random while routes and parameters change.

NMOS_MXL_TEST_FAULTS sets the number of faults. The choices are seeded, so a run can be repeated.
"""

import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import threading
from collections import Counter

import httpx
import psutil
import pytest

import mxl
from tests.support import wait_for
from tests.support.media import SMALL_NAME
from tests.support.servers import connection, descriptors, running

FAULTS = int(os.environ.get("NMOS_MXL_TEST_FAULTS", "20"))
KINDS = {"v": {"video": SMALL_NAME}, "a": {"audio": 2}, "d": {"data": 50}}
CODE = """
import mxl
def show(v: mxl.VideoIn, out: mxl.VideoOut, number: int = 0):
    out.data[:16].view("uint64")[:] = number, v.present
# edition {}
"""
WEIGHTS = {
    "kill_worker": 8,
    "pause": 6,
    "reload_good": 3,
    "reload_bad": 3,
    "toggle_domain": 2,
    "toggle_disk": 2,
    "kill_fork_server": 1,
    "kill_node": 1,
    "kill_registry": 0.5,
}


class Operator(threading.Thread):
    """Changes a node's routes and its parameter without pause.

    A request that got no answer, or could not be saved, may or may not have taken effect.
    """

    def __init__(self, node, flows):
        super().__init__(daemon=True)
        self.node, self.stopping, self.answers = node, threading.Event(), Counter()
        self.flows = flows | {"show-v": flows["v"]}
        self.paths = {name: f"{node.path(name)}/staged" for name in self.flows}
        self.possible = {"number": {0}}
        for name, ids in self.flows.items():
            node.connect(name, ids[0])
            self.possible[name] = {ids[0]}

    def run(self):
        chance, numbers = random.Random(self.node.config["node"]["label"]), itertools.count(1)
        while not self.stopping.wait(0.03):
            if (name := chance.choice(list(self.possible))) == "number":
                path, body = "/api/v1/functions/show", {"parameters": {"number": (value := next(numbers))}}
            else:
                path, body = self.paths[name], connection(value := chance.choice(self.flows[name]))
            try:
                response = self.node.http.patch(path, json=body)
            except httpx.TransportError as error:
                self.possible[name] |= set() if isinstance(error, httpx.ConnectError) else {value}
                continue
            self.answers[response.status_code] += 1
            if response.is_success:
                self.possible[name] = {value}
            elif "is in effect" in response.text:
                self.possible[name] |= {value}


class Saboteur:
    """A method for each fault. A domain stays away, and the disk stays full, through whatever comes next."""

    def __init__(self, disk, domain, registry, nodes):
        self.disk, self.domain, self.registry, self.nodes = disk, domain, registry, nodes
        self.chance, self.editions, self.seen, self.done = random.Random(5), itertools.count(1), set(), Counter()
        self.away = self.full = False

    def strike(self, fault=None):
        fault = fault or self.chance.choices(list(WEIGHTS), list(WEIGHTS.values()))[0]
        node, self.pick = self.chance.choice(self.nodes), self.chance.random()
        self.family = wait_for(lambda: (found := node.family())[1:] and found, 30, lambda: node.log[-3000:])
        self.seen.update(self.family)
        self.done[fault] += 1
        with contextlib.suppress(psutil.NoSuchProcess):
            getattr(self, fault)(node)

    def one_of(self, items):
        return items[int(self.pick * len(items))]

    def kill_worker(self, node):
        self.one_of(self.family[1:]).kill()

    def kill_fork_server(self, node):
        self.family[0].kill()

    def kill_node(self, node):
        node.stop(signal.SIGKILL)
        node.start()

    def kill_registry(self, node):
        self.kill_node(self.registry)

    def pause(self, node):
        victim = self.one_of([*self.family, *(psutil.Process(each.process.pid) for each in (node, self.registry))])
        victim.suspend()
        threading.Event().wait(self.pick * 1000 % 1 * 0.4)  # the length of the fault, and no wait for anything
        victim.resume()

    def reload_good(self, node):
        edition = next(self.editions)
        self.code(node).write_text(CODE.format(edition))
        node.config["senders"]["v out"]["source"] = {"type": "bars", "text": str(edition)}
        node.reload()

    def reload_bad(self, node):
        good = self.code(node).read_text()
        self.code(node).write_text(good + ("oops(" if self.pick < 0.5 else ""))
        assert node.reload(None if self.pick < 0.5 else "sendres: {}")["problem"]
        self.code(node).write_text(good)
        node.file.write_text(json.dumps(node.config))

    def toggle_domain(self, node):
        if self.away and self.full:
            self.toggle_disk(node)
        if self.away:
            mxl.Domain.create(self.domain.path, id=self.domain.id, history_ns=self.domain.history_ns)
        else:
            wait_for(lambda: shutil.rmtree(self.domain.path, ignore_errors=True) or not self.domain.path.exists())
        self.away = not self.away

    def toggle_disk(self, node):
        if self.full:
            (self.disk / "filler").unlink()
        elif self.disk.is_mount():
            with contextlib.suppress(OSError), (self.disk / "filler").open("wb", buffering=0) as filler:
                while filler.write(bytes(1 << 20)):
                    pass
        self.full = not self.full and self.disk.is_mount()

    def mend(self):
        for broken, toggle in (("full", self.toggle_disk), ("away", self.toggle_domain)):
            if getattr(self, broken):
                toggle(None)

    @staticmethod
    def code(node):
        return node.file.with_name(node.config["functions"]["show"]["call"].replace(":show", ".py"))


@pytest.fixture
def disk(ram):
    """A small tmpfs, for the domains and the saved state. Without the right to mount one, it is never filled."""
    (folder := ram / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "nmos-mxl-test", folder], capture_output=True)
    yield folder
    subprocess.run(["umount", "--lazy", folder], capture_output=True)


@pytest.mark.timeout(240 + 5 * FAULTS)
def test_every_acknowledged_route_carries_media_every_parameter_holds_and_nothing_leaks(disk, site):
    registry, temporary = site.registry(), site.folder / "tmp"
    temporary.mkdir()
    domains = [mxl.Domain.create(disk / "domains" / name, history_ns=10**9) for name in "ab"]

    def start(label):
        (site.folder / f"{label}.py").write_text(CODE.format(0))
        return site.node(
            label,
            state_dir=str(disk / label),
            mxl={"domains": [str(disk / "domains")], "backend": "embedded"},
            senders={f"{name} out": kind | {"enabled": True} for name, kind in KINDS.items()},
            receivers=KINDS,
            functions={"show": {"call": f"{label}:show", "video": SMALL_NAME, "enabled": True, "latency_ms": 400}},
            env={"TMPDIR": str(temporary)},
            registry={"urls": [registry.url], "heartbeat": 1},
        )

    nodes = [start(label) for label in ("A", "B")]
    for node in nodes:
        node.wait_until_ready()
    flows = {name: [node.flow_id(f"{name} out") for node in nodes] for name in KINDS}
    operators = [Operator(node, flows) for node in nodes]

    def shows(node):
        """What the function's newest picture says of its parameter, and of its input."""
        status = node.status("show-out")
        with contextlib.suppress(mxl.MxlError, StopIteration):
            reader = mxl.open_reader(
                next(each for each in domains if each.id == status["domain_id"]), status["flow_id"]
            )
            return reader.read(reader.head + 1, 1).data[:16].view("uint64").tolist()

    def settled():
        """Once all is well: how many descriptors each process has, apart from network connections."""
        for operator in operators:
            node, possible = operator.node, operator.possible
            for name in operator.flows:
                node.wait_for_more(name, 9600 if name == "a" else 10)
                assert node.status(name)["flow_id"] == node.flow_id(name) and node.flow_id(name) in possible[name]
            number = node.function("show")["parameters"]["number"]
            assert number in possible["number"]
            wait_for(lambda node=node, number=number: shows(node) == [number, 1], 30, node.status)
            wait_for(lambda node=node: node.status()["saved_state"]["problem"] is None)
        wait_for(lambda: len(registry.get("/x-nmos/query/v1.3/receivers")) == 8)
        servers = [psutil.Process(each.process.pid) for each in (registry, *nodes)]
        return sorted(map(descriptors, servers + [each for node in nodes for each in node.family()]))

    for operator in operators:  # so that the function holds both flows open now, as it will at the end
        for id in flows["v"][::-1]:
            operator.node.connect("show-v", id)
    before, saboteur = settled(), Saboteur(disk, domains[0], registry, nodes)
    for each in operators:
        each.start()
    for fault in [*WEIGHTS, *[None] * FAULTS][:FAULTS]:
        saboteur.strike(fault)
        answered = sum(each.answers.total() for each in operators)
        wait_for(lambda answered=answered: sum(each.answers.total() for each in operators) >= answered + 6, 60)
    for each in operators:
        each.stopping.set()
        each.join()
    saboteur.mend()
    settled()
    for operator in operators:
        for id in flows["v"][::-1]:
            operator.node.connect("show-v", id)
        operator.possible["show-v"] = {id}

    def no_more_descriptors():
        """There may be fewer: a writer that adopts a ring holds half as many as the one that made it."""
        return len(after := settled()) == len(before) and all(map(int.__le__, after, before))

    wait_for(no_more_descriptors, 30, lambda: (settled(), before))
    assert set(running(saboteur.seen)) <= {each for node in nodes for each in node.family()}
    written = [each["flow_id"] for node in nodes for each in node.status()["senders"].values()]
    left = [name for each in domains for name in os.listdir(each.path) if not name.endswith(".json")]
    assert sorted(left) == sorted(f"{id}.mxl-flow" for id in written) and os.listdir(temporary) == []
    for each in (registry, *nodes):
        assert each.log.count("Traceback") == each.log.count("SyntaxError: '(' was never closed\n"), each.log[-5000:]
    print(f"{dict(saboteur.done)}; answers: {dict(sum((each.answers for each in operators), Counter()))}")
