"""The whole node in the test's own process. Functions are really described, and their workers only take orders."""

import asyncio
import contextlib
import json
import sys
from dataclasses import replace
from unittest import mock

import httpx

import mxl
import nmos_mxl
from mxl.runtime import PortStatus, Status
from mxl.runtime._worker.describing import describe
from mxl.runtime._worker.trial import try_out
from nmos_mxl.config import NodeConfig, read
from nmos_mxl.node.node import Node
from nmos_mxl.node.preparing import prepare
from tests.support.servers import CONNECTION


class InlineWorker:
    def __init__(self, on_change):
        self.job = self.plan = self.refusal = None
        self.on_change, self.files, self.readings = on_change, {}, {}
        self._whole, self._ports = {}, {}

    def report(self, port=None, **fields):
        """From now on it says this of a port, or with none, of the function."""
        (self._ports.setdefault(port, {}) if port else self._whole).update(fields)
        self.on_change()

    def recover(self):
        self._whole, self._ports = {}, {}
        self.on_change()

    @property
    def status(self):
        if self.job is None:
            return Status()
        ports = {name: PortStatus("waiting", "not connected") for name in self.plan.inputs}
        for name, cues in self.plan.outputs.items():
            if cues and (output := cues[0].value) and not cues[0].tentative:
                ports[name] = PortStatus("writing", flow_id=output.definition.id, definition=output.definition)
        for name, feed in self.plan.inputs.items():
            for address in [cue.value for cue in getattr(feed, "cues", ()) if not cue.tentative][-1:]:
                if address and address.domain.holds(address.flow_id):
                    found = address.domain.definition(address.flow_id)
                    ports[name] = PortStatus("receiving", flow_id=address.flow_id, definition=found)
        ports = {name: replace(each, **self._ports.get(name, {})) for name, each in ports.items()}
        return replace(Status("running", ports=ports, readings=self.readings), **self._whole)

    def want(self, job, plan):
        self.job, self.plan = job, plan

    async def attempt(self, job, plan, port):
        if self.refusal:
            raise self.refusal

    async def settled(self, *, starting=True):
        self.on_change()

    async def written(self, until):
        pass


class InlineRuntime:
    def __init__(self):
        self.workers, self.dropped_lines = [], 0

    def start(self):
        pass

    async def compile(self, codes):
        pass

    async def describe(self, codes):
        with _own_imports():
            return [describe(each) for each in codes]

    async def try_out(self, job, *, thorough):
        with _own_imports():
            try_out(job, thorough=thorough)

    def worker(self, on_change):
        self.workers.append(InlineWorker(on_change))
        return self.workers[-1]

    def viewer(self, address):
        raise mxl.NotReady("nothing is written here")

    async def close(self):
        pass

    def running(self, name):
        """The worker that has that function's job, if any has."""
        return next((each for each in self.workers if each.job and each.job.name == name), None)


@contextlib.contextmanager
def _own_imports():
    """As in a process of its own: the user's modules are forgotten afterwards."""
    path, modules = sys.path[:], set(sys.modules)
    try:
        yield
    finally:
        added, sys.path[:] = tuple(each for each in sys.path if each and each not in path), path
        for name in sys.modules.keys() - modules:
            if added and (getattr(sys.modules[name], "__file__", None) or "").startswith(added):
                del sys.modules[name]


def graph_of(file, flags=None, environment=None):
    """Raises `ConfigError` as a node would at its start."""
    reading = read(NodeConfig, file, flags, environment or {})
    prepared = asyncio.run(prepare(reading, InlineRuntime(), create=False))
    reading.refuse(prepared.mistakes)
    return prepared.graph


class InlineNode:
    def __init__(self, folder, domain, config, **options):
        quiet = {"mdns": False, "unicast": False, "peer_to_peer": False}
        self.file, self.runtime = folder / "node.yaml", InlineRuntime()
        self._usual = {"mxl": {"domains": [str(domain.path)]}, "discovery": quiet}
        self.file.write_text(json.dumps(self._usual | config))
        with mock.patch.object(Node, "application", autospec=True, side_effect=Node.application) as made:
            self.app = nmos_mxl.create_app(self.file, runtime=self.runtime, **options)
        self.node = made.call_args.args[0]

    async def __aenter__(self):
        self._stack = contextlib.AsyncExitStack()
        await self._stack.enter_async_context(self.app.router.lifespan_context(self.app))
        client = httpx.AsyncClient(transport=httpx.ASGITransport(self.app), base_url="http://node")
        self.http = await self._stack.enter_async_context(client)
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    async def reload(self, config):
        before = (await self.get("/api/v1/status"))["configuration"]["reloads"]
        self.file.write_text(json.dumps(self._usual | config))
        self.node.reload()
        while (status := (await self.get("/api/v1/status"))["configuration"])["reloads"] == before:
            await asyncio.sleep(0.005)
        assert status["problem"] is None

    async def call(self, method, path, body=None, expect=200):
        response = await self.http.request(method, path, json=body)
        assert response.status_code == expect, response.text
        return response.json()

    async def get(self, path):
        return await self.call("GET", path)

    async def status(self, name):
        status = await self.get("/api/v1/status")
        return (status["senders"] | status["receivers"])[name]

    async def path(self, name):
        status = await self.status(name)
        return f"{CONNECTION}/single/{status['role']}s/{status['id']}"

    async def active(self, name):
        return await self.get(f"{await self.path(name)}/active")

    async def patch(self, name, body, expect=200):
        return await self.call("PATCH", f"{await self.path(name)}/staged", body, expect)

    async def set(self, name, expect=200, **body):
        return await self.call("PATCH", f"/api/v1/functions/{name}", body, expect)
