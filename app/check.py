"""`nmos-mxl check`. It changes nothing, and runs none of the user's code."""

import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from rich.console import RenderableType

import mxl

from . import config as settings
from .cli.output import megabytes, table
from .logs import printable
from .node.domains import Domains
from .node.resources import Identity


def report(file: Path | None) -> Iterator[RenderableType]:
    origin = str(file or "the environment")
    config = settings.load(settings.NodeConfig, file)
    domains, identity = Domains.prepare(config, origin, create=False), Identity.of(config)
    _check_functions(config, origin)
    needed: Counter[str] = Counter()
    senders = []
    for name, sender in config.senders.items():
        domain = domains.for_sender(sender.domain)
        needed[domain.id] += (size := domain.ring_size(sender.format))
        kind = getattr(sender.function, "type", "")
        senders.append(
            (
                name,
                sender.label or name,
                sender.format,
                kind,
                "yes" if sender.enabled else "no",
                megabytes(size),
                identity.id("sender", name),
            )
        )
    receivers = [
        (
            name,
            each.label or name,
            ", ".join(one.label for one in each.sets),
            each.sink.type,
            identity.id("receiver", name),
        )
        for name, each in config.receivers.items()
    ]
    backend = mxl.load_backend(config.mxl.backend, config.mxl.library_path).name
    yield printable(f"Node {config.node.label} ({identity.id('node')}), on the {backend} backend") + "\n"
    yield table("Senders", ["Name", "Label", "Format", "Source", "Enabled", "Ring", "Id"], senders)
    yield table("Receivers", ["Name", "Label", "Accepts", "Sink", "Id"], receivers)
    yield table(
        "Domains",
        ["Path", "Label", "Access", "Rings", "Id"],
        [
            (each.path, each.label, "write" if id in domains.writable else "read", megabytes(needed[id]), id)
            for id, each in domains.by_id.items()
        ],
    )
    for warning in _warnings(domains, needed):
        yield printable(f"warning: {warning}")
    yield f"The configuration is valid. With every sender enabled, its rings take {megabytes(needed.total())}."


def _warnings(domains: Domains, needed: Counter[str]) -> Iterator[str]:
    yield from domains.problems.values()
    for id, domain in domains.by_id.items():
        if needed[id] and id not in domains.writable:
            yield f"uid {os.geteuid()} cannot write in {domain.path}, so its senders cannot be enabled"
        if domain.path.exists() and not domain.in_memory:
            yield f"{domain.path} is not in RAM; use a tmpfs"
        if domain.path.exists() and needed[id] > (free := shutil.disk_usage(domain.path).free):
            yield f"{domain.path} has only {megabytes(free)} free"


def _check_functions(config: settings.NodeConfig, origin: str) -> None:
    functions: dict[str, object] = {f"receivers.{name}.sink": each.sink for name, each in config.receivers.items()}
    for name, each in config.senders.items():
        functions[f"senders.{name}.source"] = each.source
        functions[f"senders.{name}.source.transform"] = getattr(each.source, "transform", None)
    for key, function in functions.items():
        if isinstance(function, settings.PythonFunction):
            top = function.call.partition(":")[0].partition(".")[0]
            if not (
                PathFinder.find_spec(top, [str(function.search_path), os.getcwd()])
                or top in sys.modules
                or find_spec(top)
            ):
                raise settings.ConfigError(
                    f"{origin}: {key}.call: there is no module {top}; put it in {function.search_path}, or install it"
                )
        elif isinstance(function, settings.CommandFunction):
            program = function.argv[0]
            if not shutil.which(str(function.folder / program) if "/" in program else program):
                raise settings.ConfigError(
                    f"{origin}: {key}.argv: there is no program {program}; give its path, or put it on PATH"
                )
