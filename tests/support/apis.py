"""Every NMOS API in the test's own process, over a device that moves no media."""

from dataclasses import replace

from nmos import ResourceStore, Scheduler, channelmapping, compatibility, connection, node
from nmos.registry import Registry
from tests.support.resources import family

NODE, CONNECTION = node.PATH, connection.PATH
QUERY, REGISTRATION = "/x-nmos/query/v1.3", "/x-nmos/registration/v1.3"
DOMAIN = "00000000-0000-4000-8000-000000000001"
SUBSCRIPTION = {"max_update_rate_ms": 0, "persist": True, "resource_path": "/nodes", "params": {}}


class Apis:
    """A node with one resource of each kind, and an empty registry."""

    def __init__(self):
        self.store, self.registry, scheduler = ResourceStore(), Registry(), Scheduler()
        for kind, resource in family().items():
            self.store.put(kind, resource)
        self.ids = {kind: next(iter(self.store.all(kind)))["id"] for kind in family()}
        self.connections = connection.Connections(self.store, scheduler, self)
        self.compatibility = compatibility.Compatibility(self.store, self._accept)
        for kind in ("sender", "receiver"):
            settings = connection.Settings(domain_id=DOMAIN, flow_id=self.ids["flow"])
            self.connections.add(kind, self.ids[kind], settings, settings)
            self.compatibility.add(kind, self.ids[kind])
            self.compatibility.set_port(self.ids[kind], self.ids[kind], debug="nothing is plugged in")
        self.channels = channelmapping.ChannelMap(self.store, scheduler, self._accept)
        self.channels.configure(
            [channelmapping.Input("in", "In", ("M",))], [channelmapping.Output("out", "Out", ("L", "R"))], {}
        )
        self.staged = f"{CONNECTION}/single/receivers/{self.ids['receiver']}/staged"

    def routers(self):
        return [
            node.router(self.store),
            connection.router(self.connections),
            channelmapping.router(self.channels),
            compatibility.router(self.compatibility),
            *self.registry.routers(),
        ]

    def domains(self, kind):
        return [DOMAIN]

    async def activate(self, id, settings, at):
        return replace(settings, domain_id=DOMAIN, flow_id=self.ids["flow"])

    async def expect(self, id, settings, at):
        pass

    async def _accept(self, *_):
        pass


def refused(response):
    """The status and message of an answer that has an NMOS error body."""
    body = response.json()
    assert body.keys() == {"code", "error", "debug"} and body["code"] == response.status_code
    return response.status_code, body["error"]
