"""`nmos-mxl check`. It makes no domain and no flow."""

import asyncio
import os
import shutil
from collections import Counter
from collections.abc import Iterator

from rich.console import RenderableType

import mxl
from mxl.runtime import Processes

from . import clocks
from .config import NodeConfig, Reading
from .logs import printable
from .node.graph import Function, Graph
from .node.preparing import Prepared, prepare, try_out
from .output import megabytes, summary, table


def examine(reading: Reading[NodeConfig]) -> Prepared:
    """Load every function, and raise `ConfigError` with all the mistakes that there are."""

    async def run() -> Prepared:
        runtime = Processes()
        try:
            prepared = await prepare(reading, runtime, create=False)
            faulty = {each.key[:2] for each in prepared.mistakes}
            sound = [(each, False) for each in prepared.graph.functions.values() if each.spec.key[:2] not in faulty]
            reading.refuse([*prepared.mistakes, *await try_out(runtime, sound)])
            return prepared
        finally:
            await runtime.close()

    return asyncio.run(run())


def report(reading: Reading[NodeConfig]) -> Iterator[RenderableType]:
    prepared = examine(reading)
    graph, domains, config = prepared.graph, prepared.domains, reading.config
    needed: Counter[str] = Counter()
    senders = []
    for each in graph.senders.values():
        domain = domains.for_sender(each.domain)
        needed[domain.id] += (size := domain.ring_size(each.format))
        code, enabled = graph.functions[each.function_id].job.code, "yes" if each.enabled else "no"
        senders.append((each.name, each.label, each.format, code, enabled, megabytes(size), each.id))
    receivers = [
        (
            each.name,
            each.label,
            ", ".join(one.label for one in each.sets),
            graph.functions[each.function_id].job.code,
            each.connect,
            each.id,
        )
        for each in graph.receivers.values()
    ]
    backend = mxl.load_backend(config.mxl.backend, config.mxl.library_path).name
    yield printable(f"Node {config.node.label} ({graph.identity.id('node')}), on the {backend} backend") + "\n"
    if graph.listed:
        yield table(
            "Functions", ["Name", "Code", "Ports", "Parameters", "Does"], map(_function_row, graph.listed.values())
        )
    yield table("Senders", ["Name", "Label", "Format", "Source", "Enabled", "Ring", "Id"], senders)
    yield table("Receivers", ["Name", "Label", "Accepts", "Sink", "Connect", "Id"], receivers)
    yield table(
        "Domains",
        ["Path", "Label", "Access", "Rings", "Id"],
        [
            (each.path, each.label, "write" if id in domains.writable else "read", megabytes(needed[id]), id)
            for id, each in domains.by_id.items()
        ],
    )
    for warning in (*_domain_warnings(prepared, needed), *_route_warnings(graph), clocks.problem()):
        if warning:
            yield printable(f"warning: {warning}")
    yield f"The configuration is valid. With every sender enabled, its rings take {megabytes(needed.total())}."


def _function_row(function: Function) -> tuple[object, ...]:
    ports = ", ".join(
        f"{each.name} ({each.format or 'any'} {each.declaration.direction})" for each in function.job.ports
    )
    schemas = function.schema["properties"]
    parameters = ", ".join(f"{name}={value} ({summary(schemas[name])})" for name, value in function.parameters.items())
    return function.name, function.job.code, ports, parameters, function.description


def _domain_warnings(prepared: Prepared, needed: Counter[str]) -> Iterator[str]:
    domains = prepared.domains
    yield from domains.problems.values()
    for id, domain in domains.by_id.items():
        if needed[id] and id not in domains.writable:
            yield f"uid {os.geteuid()} cannot write in {domain.path}, so its senders cannot be enabled"
        if domain.path.exists() and not domain.in_memory:
            yield f"{domain.path} is not in RAM; use a tmpfs"
        if domain.path.exists() and needed[id] > (free := shutil.disk_usage(domain.path).free):
            yield f"{domain.path} has only {megabytes(free)} free"


def _route_warnings(graph: Graph) -> Iterator[str]:
    for receiver in graph.receivers.values():
        if (sender := graph.senders.get(receiver.connect or "")) and not sender.enabled:
            yield f"{receiver.name} connects to {sender.name}, which is not enabled, and will wait until it is"
