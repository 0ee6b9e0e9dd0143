"""The registry as a process."""

import json
import random
import signal
import socket
import threading
import time

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support import wait_for
from tests.support.resources import family, register, register_family
from tests.support.specs import validator

QUERY, REGISTRATION = "/x-nmos/query/v1.3", "/x-nmos/registration/v1.3"


def subscribe(registry, path, expect=201, **more):
    body = {"max_update_rate_ms": 0, "persist": False, "resource_path": path, "params": {}} | more
    response = registry.http.post(f"{QUERY}/subscriptions", json=body)
    assert response.status_code == expect, response.text
    return response.json()


def events(socket, timeout=10):
    return json.loads(socket.recv(timeout))["grain"]["data"]


def test_a_silent_node_expires_with_its_children_and_a_beating_one_stays(site):
    registry = site.registry("--expiry", 3)
    silent, beating = register_family(registry, "silent"), register_family(registry, "beating")

    def beat(made):
        return registry.http.post(f"{REGISTRATION}/health/nodes/{made['node']['id']}").status_code

    wait_for(lambda: beat(beating) == 200 and [each["label"] for each in registry.get(f"{QUERY}/flows")] == ["beating"])
    assert beat(silent) == 404
    assert "nmos_mxl_registry_expiries_total 1.0" in registry.http.get("/metrics").text


@pytest.mark.parametrize(
    "params",
    [{}, {"label": "a"}, {"query.rql": "rel(flow_id,eq(label,a))"}, {"query.downgrade": "v1.2"}],
    ids=["all", "basic", "relation", "downgrade"],
)
def test_applying_the_events_of_random_changes_gives_what_the_query_gives(site, params):
    registry, chance, known, held = site.registry("--expiry", 600), random.Random(4), [], {}

    def change(step):
        if not known or chance.random() < 0.15:
            api = chance.choice(["v1.2", "v1.3", "v1.3"])
            known.append((register_family(registry, chance.choice("ab"), api), api))
            return
        (made, api), kind = chance.choice(known), chance.choice(["sender", "sender", "flow", "flow", "device"])
        if chance.random() < 0.15:
            registry.http.delete(f"/x-nmos/registration/{api}/resource/{kind}s/{made[kind]['id']}")
        else:
            register(registry, kind, made[kind] | {"label": chance.choice("ab"), "version": f"{step + 2}:0"}, api)

    for step in range(60):
        change(step)
    with connect(
        subscribe(registry, "/senders", params=params, max_update_rate_ms=20)["ws_href"], proxy=None, max_queue=None
    ) as socket:
        for step in range(60, 500):
            change(step)
        last = register_family(registry, "a")["sender"]["id"]
        expected = {
            each["id"]: each for each in registry.get(f"{QUERY}/senders", params=params | {"paging.limit": 1000})
        }
        while last not in held or held != expected:
            for event in events(socket):
                assert event.get("pre") in (held.pop(event["path"], None), event.get("post"))
                held |= {event["path"]: event["post"]} if "post" in event else {}
    assert 3 < len(held) == len(expected)


def test_a_grain_of_each_kind(site, request):
    registry = site.registry("--expiry", 600)
    node = register_family(registry, "a")["node"]
    with connect(subscribe(registry, "/nodes", params={"label": "a"})["ws_href"], proxy=None) as socket:
        assert events(socket) == [{"path": node["id"], "pre": node, "post": node}]
        for version, label, sides in ((2, "a", {"pre", "post"}), (3, "b", {"pre"}), (4, "a", {"post"})):
            register(registry, "node", node | {"version": f"{version}:0", "label": label})
            grain = json.loads(socket.recv(10))
            assert grain["grain"]["data"][0].keys() - {"path"} == sides
    validator(request.getfixturevalue("test_data"), "is-04/v1.3.x", "queryapi-subscriptions-websocket").validate(grain)


def test_the_life_of_subscriptions(site):
    registry = site.registry()
    subscribe(registry, "/nodes", 400, secure=True)
    subscribe(registry, "/nodes", 501, params={"query.rql": "sort(label)"})
    passing, lasting = subscribe(registry, "/nodes"), subscribe(registry, "/nodes", persist=True)
    assert subscribe(registry, "/nodes", 200) == passing
    assert registry.http.delete(f"{QUERY}/subscriptions/{passing['id']}").status_code == 403
    for each in (passing, passing, lasting):
        with connect(each["ws_href"], proxy=None):
            pass
    wait_for(lambda: registry.get(f"{QUERY}/subscriptions") == [lasting])
    with pytest.raises(InvalidStatus, match="404"), connect(passing["ws_href"], proxy=None):
        pass
    with connect(lasting["ws_href"], proxy=None) as socket:
        assert registry.http.delete(f"{QUERY}/subscriptions/{lasting['id']}").status_code == 204
        with pytest.raises(ConnectionClosed, match="deleted"):
            socket.recv(10)


def test_changes_within_the_update_rate_share_a_message(site):
    registry = site.registry("--expiry", 600)
    register_family(registry)
    started, sizes = time.monotonic(), []
    with connect(subscribe(registry, "/nodes", max_update_rate_ms=2000)["ws_href"], proxy=None) as socket:
        events(socket)
        for _ in range(5):
            register(registry, "node", family()["node"])
        intervals = (time.monotonic() - started) // 2  # none, unless the machine stalled
        while sum(sizes) < 5:
            sizes.append(len(events(socket)))
    assert sum(sizes) == 5 and len(sizes) <= 1 + intervals


def test_links_lead_through_every_page_with_the_filter_kept(site):
    registry = site.registry("--expiry", 600)
    wanted = [register_family(registry, "a & é")["node"]["id"] for _ in range(7) if register_family(registry, "other")]
    found, response = [], registry.http.get(f"{QUERY}/nodes", params={"label": "a & é", "paging.limit": 3})
    while response.json():
        found += [each["id"] for each in response.json()]
        response = registry.http.get(response.links["prev"]["url"])
    assert found == wanted[::-1]


def test_a_client_that_reads_nothing_is_dropped_and_holds_nobody_up(site):
    registry = site.registry("--expiry", 600)
    node, href = family()["node"] | {"description": "x" * 200_000}, subscribe(registry, "/nodes")["ws_href"]
    with socket.create_connection(("127.0.0.1", registry.port)) as stuck:
        headers = "Upgrade: websocket\r\nConnection: Upgrade\r\n"
        headers += "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="
        stuck.sendall(f"GET /{href.split('/', 3)[3]} HTTP/1.1\r\nHost: x\r\n{headers}\r\n\r\n".encode())
        assert b"101" in stuck.recv(12)
        for version in range(100):
            assert register(registry, "node", node | {"version": f"{version}:0"}).is_success
        assert registry.http.post(f"{REGISTRATION}/health/nodes/{node['id']}").is_success
        wait_for(lambda: registry.get(f"{QUERY}/subscriptions") == [], 30)


def test_heartbeats_are_answered_in_the_middle_of_a_costly_query(site):
    registry = site.registry("--expiry", 600)
    for _ in range(150):
        register(registry, "node", node := family()["node"] | {"tags": {"many": ["x"] * 200}})
    rql, done = f"or({','.join(['eq(tags.many,y)'] * 20)})", []
    asking = threading.Thread(target=lambda: done.append(registry.http.get(f"{QUERY}/nodes?query.rql={rql}")))
    asking.start()
    beats = 0
    while asking.is_alive():
        beats += registry.http.post(f"{REGISTRATION}/health/nodes/{node['id']}").is_success
    assert done[0].json() == [] and beats > 10


def test_a_restarted_registry_has_everything_back_within_six_seconds_and_media_never_stopped(site):
    registry = site.registry()
    node = site.node(senders={"anc": {"data": 50, "enabled": True}}, receivers={"meta": {"data": "any"}})
    node.connect("meta", node.flow_id("anc"))
    pid = node.wait("meta", "receiving")["pid"]
    registry.stop(signal.SIGKILL)
    registry.start()
    started = time.monotonic()
    wait_for(lambda: registry.get(f"{QUERY}/receivers"))
    assert time.monotonic() - started < 6
    kinds = "devices", "sources", "flows", "senders", "receivers"
    wait_for(lambda: all(registry.get(f"{QUERY}/{kind}") == node.get(f"/x-nmos/node/v1.3/{kind}") for kind in kinds))
    assert (node.status("meta")["pid"], node.status("meta")["lost"]) == (pid, 0)
