"""With Sony's nmos-cpp, both ways round."""

import json
import time
from pathlib import Path

import pytest

from tests.support import needs, wait_for
from tests.support.peers import nmos_cpp
from tests.support.servers import cli

QUERY = "/x-nmos/query/v1.3"


@pytest.fixture
def programs():
    return Path(needs("NMOS_MXL_TEST_NMOS_CPP", "the folder that holds nmos-cpp-node and nmos-cpp-registry"))


def test_each_node_stays_in_the_others_registry_for_a_minute(site, programs):
    ours, theirs = site.registry(), nmos_cpp(site, programs, "registry")
    node = site.node(
        registry={"urls": [theirs.url]},
        senders={"bars": {"video": "1080i25"}, "tone": {"audio": 2}, "anc": {"data": 25}},
        receivers={"in": {"video": "any"}},
    )
    their_node = nmos_cpp(site, programs, "node", registry=ours)

    def whole(registry, member):
        def ids(listed):
            return {each["id"] for each in listed}

        kinds = ("devices", "sources", "flows", "senders", "receivers")
        return all(
            ids(registry.get(f"{QUERY}/{kind}?paging.limit=1000")) == ids(member.get(f"/x-nmos/node/v1.3/{kind}"))
            for kind in kinds
        )

    wait_for(
        lambda: their_node.get("/x-nmos/node/v1.3/receivers") and whole(ours, their_node) and whole(theirs, node), 60
    )
    end = time.monotonic() + 60
    wait_for(lambda: not (whole(ours, their_node) and whole(theirs, node)) or time.monotonic() > end, 70)
    assert time.monotonic() > end
    assert "nmos_mxl_registry_refusals_total 0.0" in ours.http.get("/metrics").text
    assert "nmos_mxl_registry_failures_total 0.0" in node.http.get("/metrics").text


def test_the_controller_lists_and_connects_its_mxl_resources_among_more_than_a_hundred(site, programs):
    registry = nmos_cpp(site, programs, "registry")
    node = nmos_cpp(
        site, programs, "node", registry=registry, how_many=40, senders=["xv", "xa", "xd"], receivers=["xv"]
    )

    def listed():
        found = json.loads(cli("ls", "--json", "--registry", registry.url).stdout)
        return found if (len(found["senders"]), len(found["receivers"])) == (120, 40) else None

    found = wait_for(listed, 20)
    sender = next(each for each in found["senders"] if each["format"] == "video")
    receivers = [each["id"] for each in found["receivers"][:2]]
    done = cli("connect", sender["label"], *receivers, "--registry", registry.url)
    assert done.returncode == 0, done.stderr
    leg = node.get(f"/x-nmos/connection/v1.2/single/senders/{sender['id']}/active")["transport_params"]
    for id in receivers:
        active = node.get(f"/x-nmos/connection/v1.2/single/receivers/{id}/active")
        assert (active["master_enable"], active["sender_id"], active["transport_params"]) == (True, sender["id"], leg)

    controller = site._server("controller", ["--registry", registry.url])

    def connected():
        overview = controller.get("/api/v1/overview")
        return len(overview["senders"]), sum(each["sender_id"] == sender["id"] for each in overview["receivers"])

    wait_for(lambda: connected() == (120, 2))
    assert cli("disconnect", receivers[0], "--registry", registry.url).returncode == 0
    wait_for(lambda: connected() == (120, 1))
