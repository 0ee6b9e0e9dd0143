"""Trying a new configuration and new code while the old are on air."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..config import NodeConfig, Reading
from .engine import Engine
from .graph import Function, Identity
from .preparing import Prepared, prepare, try_out

_FIXED = ("http", "tls", "auth", "registry", "discovery", "system", "state_dir")  # these need a restart


@dataclass(frozen=True)
class Reload:
    """`outdated` are the functions whose code was edited, and `ignored` the edited keys that need a restart."""

    prepared: Prepared
    outdated: set[str]
    ignored: list[str]


async def tried(reading: Reading[NodeConfig], engine: Engine, files: set[Path]) -> Reload:
    """Raises `ConfigError` unless every new or changed function works. The code that it met is put in `files`."""
    old, config = engine.graph, reading.config
    ignored = [key for key in _FIXED if getattr(config, key) != getattr(old.config, key)]
    if Identity.of(config) != old.identity:
        ignored.append("node.seed (which defaults to node.label)")
    kept = {key: getattr(old.config, key) for key in _FIXED}
    kept["node"] = config.node.model_copy(update={"seed": old.identity.seed})
    prepared = await prepare(replace(reading, config=config.model_copy(update=kept)), engine.runtime)
    files.clear()
    files.update(file for each in prepared.graph.functions.values() for file in code_files(each))
    reading.refuse(prepared.mistakes)
    outdated = await engine.outdated()
    changed = [
        (each, id in old.functions and engine.function_status(old.functions[id]).state == "running")
        for id, each in prepared.graph.functions.items()
        if id in outdated or id not in old.functions or each.job != old.functions[id].job
    ]
    reading.refuse(await try_out(engine.runtime, changed))
    return Reload(prepared, outdated, ignored)


def code_files(function: Function) -> set[Path]:
    """Those that it was described from, and where its module would be if it has never loaded."""
    return {
        *function.files,
        *(
            code.search_path / f"{code.call.partition(':')[0].replace('.', '/')}.py"
            for code in (function.job.code, function.job.loop)
            if code and code.call and code.search_path
        ),
    }
