"""From a configuration as it was read to a graph that is known to be sound, with every mistake on the way."""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import mxl
from mxl.runtime import Errands, Runtime

from ..config import Mistake, NodeConfig, Reading
from .domains import Domains
from .graph import Function, Graph, build, specs


@dataclass(frozen=True)
class Prepared:
    graph: Graph
    domains: Domains
    mistakes: list[Mistake]


async def prepare(reading: Reading[NodeConfig], runtime: Runtime, *, create: bool = True) -> Prepared:
    """Without `create`, or with any mistake, the domains that are to be made are only imagined."""
    config, wanted = reading.config, specs(reading.config, reading.folder)
    await runtime.compile([code for each in wanted for code in (each.code, each.loop) if code])
    described = list(zip(wanted, await runtime.describe([each.code for each in wanted]), strict=True))
    graph, mistakes = build(config, described, reading.left_out)
    creating = create and not mistakes and not reading.mistakes
    domains, more = await Errands("a domain").run(partial(Domains.prepare, config, create=creating))
    if ("mxl",) not in reading.left_out:
        # A folder of domains may get another later, and a node waits for that.
        may_come = create and set(config.mxl.paths) - {each.path for each in domains.by_id.values()}
        mistakes += more or (() if may_come else _unknown_domains(graph, domains))
    return Prepared(graph, domains, mistakes)


async def try_out(runtime: Runtime, functions: Iterable[tuple[Function, bool]]) -> list[Mistake]:
    """Load each function apart from any flow, and thoroughly where its flag is set. Like ones are tried once."""
    alike: dict[tuple[str, bool], list[Function]] = {}
    for function, thorough in functions:
        alike.setdefault((repr(replace(function.job, name="")), thorough), []).append(function)

    async def one(group: list[Function], thorough: bool) -> list[Mistake]:
        try:
            await runtime.try_out(group[0].job, thorough=thorough)
        except mxl.MxlError as error:
            return [each.spec.mistake(getattr(error, "key", ()), str(error)) for each in group]
        return []

    results = await asyncio.gather(*(one(group, thorough) for (_, thorough), group in alike.items()))
    return [each for found in results for each in found]


def _unknown_domains(graph: Graph, domains: Domains) -> Iterator[Mistake]:
    known = ", ".join(f"{each.label!r} at {each.path}" for each in domains.by_id.values())
    for sender in graph.senders.values():
        if sender.domain is not None and domains.named(sender.domain) is None:
            message = f"no domain has the id, label or path {sender.domain!r}; there are: {known}"
            yield Mistake((*sender.key, "domain"), message)
