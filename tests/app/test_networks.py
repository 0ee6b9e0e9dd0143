"""A host with two networks, made of network namespaces, and IPv6."""

import asyncio
import json
import os
import socket
import subprocess
import sys

import pytest
import websockets

from nmos import ResourceStore
from nmos.discovery import FixedUrls
from nmos.http import Tls
from nmos.node import Registration
from nmos.registry import Registry
from nmos_mxl.server import background
from tests.support import wait_for
from tests.support.hosts import Host
from tests.support.listening import listening, served
from tests.support.loops import until
from tests.support.resources import family
from tests.support.servers import COMMAND

# Finds the registry by mDNS, and prints its URLs and those of the node's controls once one of these is on its network.
VISITOR = """
import asyncio, json, sys
from nmos.discovery import Discovery
from nmos.http import Tls

async def main(bound, near):
    locator = Discovery(bound, unicast=False).browse("query", "v1.3")
    while not locator.urls():
        await locator.changed(None)
    async with Tls().client(5) as client:
        hrefs = []
        while not hrefs:
            devices = (await client.get(f"{locator.urls()[0]}/x-nmos/query/v1.3/devices")).json()
            hrefs = [each["href"] for one in devices for each in one["controls"] if near in each["href"]]
            await asyncio.sleep(0.05)
        node = (await client.get(f"{locator.urls()[0]}/x-nmos/query/v1.3/nodes")).json()[0]
        print(json.dumps([locator.urls(), (await client.get(hrefs[0])).status_code, node["href"]]))

asyncio.run(main(*sys.argv[1:]))
"""


def test_each_network_is_told_an_address_of_its_own_even_if_it_comes_up_late(site):
    host, log = Host(site), site.folder / "log"
    networks = {
        "a": ("10.1.0.{}/24", "10.1.0.1"),
        "b": ("10.2.0.{}/24", "10.2.0.1"),
        "c": ("fd00:3::{}/64 nodad", "[fd00:3::1]"),
    }
    env = os.environ | {"NMOS_MXL_DISCOVERY__UNICAST": "false"}
    with log.open("a") as file:
        host.start(*COMMAND, "registry", "--host", "::", stderr=file, env=env)
        node = [*COMMAND, "node", "--host", "::", "--registry", "http://127.0.0.1:8235"]
        host.start(*node, stderr=file, env=env | {"NMOS_MXL_MXL__DOMAINS": str(site.domain.path)})
    wait_for(lambda: "registered with" in log.read_text(), 40, log.read_text)
    visitors = {}
    for name, (address, near) in networks.items():
        far = Host(site)
        host.ip(
            f"link add name {name} type veth peer name far netns {far.pid}",
            f"address add {address.format(1)} dev {name}",
        )
        far.ip(f"address add {address.format(2)} dev far", "link set dev far up")
        bound = "::" if ":" in near else "0.0.0.0"
        visitors[near] = far.start(sys.executable, "-c", VISITOR, bound, near, stdout=subprocess.PIPE)
    host.ip(*(f"link set dev {name} up" for name in networks))
    for near, visitor in visitors.items():
        found = json.loads(visitor.communicate(timeout=40)[0])
        assert found == [[f"http://{near}:8235"], 200, "http://10.1.0.1:8080/"], log.read_text()


@served
async def test_registration_links_and_websockets_work_over_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no ::1")
    store = ResourceStore()
    store.put("node", node := family()["node"])
    async with listening(*Registry().routers(), host="::1") as listener, Tls().client(5) as client:
        assert listener.url == f"http://[::1]:{listener.port}"
        registration, query = Registration(store, FixedUrls(listener.url), client), f"{listener.url}/x-nmos/query/v1.3"
        async with background(registration.run):
            await until(lambda: registration.registered)
        page = await client.get((await client.get(f"{query}/nodes")).links["first"]["url"])
        assert page.json()[0]["id"] == node["id"]
        body = {"max_update_rate_ms": 0, "persist": False, "resource_path": "/nodes", "params": {}}
        href = (await client.post(f"{query}/subscriptions", json=body)).json()["ws_href"]
        async with websockets.connect(href, proxy=None) as peer:
            assert node["id"] in await asyncio.wait_for(peer.recv(), 5)
