"""Workers, nodes and the registry are killed at random while routes change.

NMOS_MXL_TEST_FAULTS sets the number of kills. The choices are seeded, so a run can be repeated.
"""

import contextlib
import os
import random
import signal
import threading
from collections import Counter

import httpx
import psutil
import pytest

from tests.support import wait_for
from tests.support.media import SMALL_NAME
from tests.support.servers import connection, descriptors, running

KILLS = int(os.environ.get("NMOS_MXL_TEST_FAULTS", "20"))
KINDS = {"v": {"video": SMALL_NAME}, "a": {"audio": 2}, "d": {"data": 50}}


class Router(threading.Thread):
    """Changes routes without pause. A request that got no answer may or may not have taken effect."""

    def __init__(self, paths, flows):
        super().__init__(daemon=True)
        self.paths, self.flows, self.stopping = paths, flows, threading.Event()
        self.possible, self.answers = {key: {None} for key in paths}, Counter()

    def run(self):
        chance = random.Random(6)
        while not self.stopping.wait(0.02):
            node, name = key = chance.choice(list(self.paths))
            flow_id = chance.choice(self.flows[name])
            try:
                status = node.http.patch(self.paths[key], json=connection(flow_id)).status_code
            except httpx.TransportError as error:
                self.possible[key] |= set() if isinstance(error, httpx.ConnectError) else {flow_id}
                continue
            self.answers[status] += 1
            if status == 200:
                self.possible[key] = {flow_id}


@pytest.mark.timeout(120 + 5 * KILLS)
def test_every_acknowledged_route_carries_media_and_nothing_leaks(site):
    registry, temporary = site.registry(), site.folder / "tmp"
    temporary.mkdir()
    senders = {f"{name} out": kind | {"enabled": True} for name, kind in KINDS.items()}
    common = {
        "senders": senders,
        "receivers": KINDS,
        "env": {"TMPDIR": str(temporary)},
        "registry": {"urls": [registry.url], "heartbeat": 1},
    }
    nodes = [site.node(label, state_dir=label, **common) for label in ("A", "B")]
    flows = {name: [node.flow_id(f"{name} out") for node in nodes] for name in KINDS}
    router = Router({(node, name): f"{node.path(name)}/staged" for node in nodes for name in KINDS}, flows)

    def settled():
        """Once all is well: the descriptors of every process, apart from network connections, which come and go."""
        for node, name in router.paths:
            node.wait_for_more(name, 9600 if name == "a" else 10)
            assert (
                node.status(name)["flow_id"] == node.flow_id(name) and node.flow_id(name) in router.possible[node, name]
            )
        wait_for(lambda: len(registry.get("/x-nmos/query/v1.3/receivers")) == 6)
        processes = [psutil.Process(each.process.pid) for each in (registry, *nodes)] + [
            each for node in nodes for each in node.family()
        ]
        return sorted(map(descriptors, processes))

    for node, name in router.paths:
        node.connect(name, flows[name][0])
        router.possible[node, name] = {flows[name][0]}
    before, seen, chance = settled(), set(), random.Random(5)
    router.start()
    for _ in range(KILLS):
        node, victim, pick = (
            chance.choice(nodes),
            chance.choice(["worker"] * 6 + ["node", "node", "fork server", "registry"]),
            chance.random(),
        )
        family = wait_for(lambda node=node: (found := node.family())[1:] and found)
        seen.update(family)
        if victim in ("node", "registry"):
            server = node if victim == "node" else registry
            server.stop(signal.SIGKILL)
            server.start()
        else:
            with contextlib.suppress(psutil.NoSuchProcess):
                family[0 if victim == "fork server" else 1 + int(pick * (len(family) - 1))].kill()
        answered = router.answers[200]
        wait_for(lambda answered=answered: router.answers[200] >= answered + 8, 30)
    router.stopping.set()
    router.join()

    wait_for(
        lambda: all(
            each["state"] in ("writing", "receiving")
            for node in nodes
            for kind in ("senders", "receivers")
            for each in node.status()[kind].values()
        ),
        30,
    )
    wait_for(lambda: settled() == before, 20, lambda: (settled(), before))
    assert set(running(seen)) <= {each for node in nodes for each in node.family()}
    expected = {"domain_def.json", "options.json", *(f"{id}.mxl-flow" for ids in flows.values() for id in ids)}
    assert set(os.listdir(site.domain.path)) == expected and os.listdir(temporary) == []
    assert not any("Traceback" in each.log for each in (registry, *nodes))
    print(f"{KILLS} kills; answers to routes: {dict(router.answers)}")
