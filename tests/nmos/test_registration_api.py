"""The Registration API's answers, and a node's client joined to it in memory."""

import asyncio

import httpx
import pytest

from nmos import KINDS, ResourceStore
from nmos.discovery import FixedUrls
from nmos.http import Application
from nmos.node import Registration
from nmos.registry import Registry
from tests.support.loops import scenario, until
from tests.support.resources import family

URL = "http://127.0.0.1"


class InMemory(httpx.AsyncBaseTransport):
    """A registry with no socket. `answers` holds the status of each request."""

    def __init__(self):
        self.restart()

    def restart(self):
        self.registry, self.answers = Registry(), []
        self._transport = httpx.ASGITransport(Application("Registry", self.registry.routers()))

    async def handle_async_request(self, request):
        response = await self._transport.handle_async_request(request)
        if request.method != "GET":
            self.answers.append(response.status_code)
        return response


@pytest.mark.parametrize("api", ["v1.2", "v1.3"])
@scenario
async def test_a_new_resource_gets_201_and_a_repeat_or_an_update_gets_200(api):
    made, path = family(), f"/x-nmos/registration/{api}/resource"
    async with httpx.AsyncClient(transport=InMemory(), base_url=URL) as client:

        async def post(kind, data):
            response = await client.post(path, json={"type": kind, "data": data})
            assert (response.json(), response.headers["location"]) == (data, f"{path}/{kind}s/{data['id']}")
            return response.status_code

        for kind, data in made.items():
            assert [await post(kind, each) for each in (data, data, data | {"version": "2:0"})] == [201, 200, 200]
        await client.delete(f"{path}/nodes/{made['node']['id']}")
        assert await post("node", made["node"]) == 201


@pytest.mark.parametrize(
    ("changed", "first_answers"), [("node", [201, 204]), ("flow", [400, 404])], ids=["a-201", "a-400"]
)
@scenario
async def test_a_change_shows_a_node_that_its_registry_has_restarted(changed, first_answers):
    store, made, server = ResourceStore(), family(), InMemory()
    for kind, data in made.items():
        store.put(kind, data)
    async with httpx.AsyncClient(transport=server) as client:
        registration = Registration(store, FixedUrls([URL]), client, heartbeat=60)
        running = asyncio.create_task(registration.run())
        await until(lambda: registration.registered)
        server.restart()
        store.touch(changed, made[changed]["id"])
        await until(lambda: all(server.registry.sizes()[kind] == 1 for kind in KINDS))
        running.cancel()
    assert server.answers[:2] == first_answers
