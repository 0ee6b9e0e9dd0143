"""Instances with the same ids, against the real registry, in memory and on a simulated clock."""

import asyncio
import contextlib

import httpx
import pytest

from nmos import KINDS, ResourceStore, node, tai_now
from nmos.discovery import FixedUrls
from nmos.http import Application
from nmos.registry import Registry
from tests.support.loops import simulated, until
from tests.support.resources import family

HOUR = 3600 * 10**9


@pytest.fixture(autouse=True)
def the_loops_clock(monkeypatch):
    for module in ("node._registration", "registry._registry", "registry._registration_api"):
        monkeypatch.setattr(f"nmos.{module}.monotonic", lambda: asyncio.get_running_loop().time())


class Facility(httpx.AsyncBaseTransport):
    def __init__(self):
        self.registry, self.family, self.deleted = Registry(expiry=2.4), family(), []
        self.hosts = {"registry.test": Application("registry", self.registry.routers())}
        self.client = httpx.AsyncClient(transport=self)

    async def handle_async_request(self, request):
        await asyncio.sleep(0.002)
        if request.url.host not in self.hosts:
            raise httpx.ConnectError("refused")
        if request.method == "DELETE":
            self.deleted.append(request.url.path.split("/")[-2])
        return await httpx.ASGITransport(self.hosts[request.url.host]).handle_async_request(request)

    def start(self, host, *, reachable=True, ahead=0, **options):
        """It shares the node and the device with the others, and has the rest to itself."""
        store, own = ResourceStore(lambda: tai_now() + ahead), family()
        store.put("node", self.family["node"] | {"href": f"http://{host}/"})
        ends = {f"{kind}s": [own[kind]["id"]] for kind in ("sender", "receiver")}
        store.put("device", self.family["device"] | ends)
        for kind in KINDS[2:]:
            store.put(kind, own[kind] | {"device_id": self.family["device"]["id"]})
        if reachable:
            self.hosts[host] = Application("node", [node.router(store)])
        made = node.Registration(store, FixedUrls("http://registry.test"), self.client, heartbeat=1, **options)
        made.store, made.host, made.task = store, host, asyncio.create_task(made.run())
        return made

    def kill(self, instance):
        instance.task.cancel()
        self.hosts.pop(instance.host, None)

    def holds(self, instance):
        held = {id: entry.data for id, entry in self.registry._catalog.entries.items()}
        return held == {each["id"]: each for kind in KINDS for each in instance.store.all(kind)}


@contextlib.asynccontextmanager
async def facility(**options):
    """With its first instance registered."""
    made = Facility()
    expiring, first = asyncio.create_task(made.registry.run()), made.start("first.test", **options)
    await until(lambda: first.registered)
    yield made, first
    expiring.cancel()


def twin_of(instance):
    return (instance.status()["twin"] or {}).get("href")


@pytest.mark.parametrize("reachable", [True, False])
@pytest.mark.parametrize("leaving", ["holder", "displaced"])
@pytest.mark.parametrize("killed", [True, False])
@simulated
async def test_twins_both_say_so_and_do_not_fight_and_it_clears_when_one_goes(caplog, reachable, leaving, killed):
    async with facility(reachable=reachable) as (site, first):
        second = site.start("second.test", reachable=reachable)
        await until(lambda: (twin_of(first), twin_of(second)) == ("http://second.test/", "http://first.test/"))
        holder, displaced = (first, second) if reachable else (second, first)
        await asyncio.sleep(10)
        assert (holder.state, displaced.state) == ("registered", "displaced")
        assert site.deleted == ([] if reachable else ["nodes"]) and twin_of(holder) and twin_of(displaced)
        assert caplog.text.count("give each its own node.label or node.seed") == 2
        goes, stays = (holder, displaced) if leaving == "holder" else (displaced, holder)
        if not killed:
            await goes.unregister()
        site.kill(goes)
        await until(lambda: stays.registered and not twin_of(stays) and site.holds(stays))


@pytest.mark.parametrize("host", ["first.test", "second.test"])
@pytest.mark.parametrize("ahead", [0, HOUR])
@simulated
async def test_a_restart_replaces_a_stale_record_at_once_whatever_its_address_and_version(caplog, host, ahead):
    async with facility(ahead=ahead) as (site, first):
        site.kill(first)
        second = site.start(host)
        await asyncio.wait_for(until(lambda: second.registered), 0.5)
        assert site.holds(second) and not caplog.text


@pytest.mark.parametrize("host", ["first.test", "second.test"])
@pytest.mark.parametrize("ahead", [0, HOUR])
@simulated
async def test_a_successor_updates_the_record_and_its_predecessor_leaves_it_alone(host, ahead):
    async with facility(ahead=ahead) as (site, first):
        second = site.start(host, succeeding=True)
        first.store.touch("device", site.family["device"]["id"])
        await asyncio.wait_for(until(lambda: second.registered and site.holds(second)), 0.5)
        await first.unregister()
        assert site.holds(second) and sorted(site.deleted) == ["flows", "receivers", "senders", "sources"]


@simulated
async def test_a_predecessor_that_lingers_is_no_twin_and_writes_over_nothing():
    async with facility() as (site, first):
        second = site.start("second.test", succeeding=True)
        await until(lambda: second.registered)
        first.store.touch("node", site.family["node"]["id"])
        await asyncio.sleep(5)
        assert (first.state, second.state, twin_of(second)) == ("displaced", "registered", None)
        site.kill(first)
        await until(lambda: site.holds(second))
        assert "nodes" not in site.deleted


@simulated
async def test_stopping_ends_the_run_and_leaves_the_record_for_good():
    async with facility() as (site, first):
        await first.stop()
        await first.task
        await first.unregister()
        assert site.holds(first) and not first.registered
