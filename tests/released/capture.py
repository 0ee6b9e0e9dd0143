"""Writes the records that are missing, from the version that is installed."""

import importlib
import inspect
import json
import tempfile
from functools import partial
from pathlib import Path

from tests.released.nodes import CONFIGURATIONS, ROUTES, ReleasedNode, flags, record_file, unpack
from tests.support.servers import Site

_APIS = "http capabilities discovery node connection channelmapping compatibility registry controller"
_PACKAGES = ["mxl", "mxl.essence", "nmos", *(f"nmos.{each}" for each in _APIS.split())]
_PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__call__")
# These take private types, so nobody outside can call them.
_BY_NAME_ONLY = ("Grain", "GrainReader", "GrainWriter", "SampleReader", "SampleWriter", "Backend")


def node_record(name):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, Site(Path(folder)) as site:
        node = ReleasedNode(site, *unpack(site, name))
        _run_for_a_while(node)
        found = {"resources": node.resources(), "names": node.names()}
        node.route(ROUTES.get(name, {}))
        _run_for_a_while(node)
        more = {
            key: [each for each in names if each not in found["names"].get(key, ())]
            for key, names in node.names().items()
        }
        return found | {"names once routed": {key: names for key, names in more.items() if names}}


def _run_for_a_while(node):
    status = node.status()
    for name in status["senders"] | status["receivers"]:
        if node.active(name)["master_enable"]:
            node.wait(name, "writing" if name in status["senders"] else "receiving")
            node.wait_for_more(name, 48_000 if "kHz" in node.status(name)["format"] else 50)


def commands_record():
    found, commands = {}, ["nmos-mxl"]
    while commands:
        found |= (level := flags(commands))
        commands = [f"{command} {each}" for command, names in level.items() for each in names if each[0] != "-"]
    return found


def library_record():
    found = {}
    for package in _PACKAGES:
        module, names = importlib.import_module(package), found.setdefault(package, {})
        for name in module.__all__:
            value = getattr(module, name)
            is_protocol = getattr(value, "_is_protocol", False)
            names[name] = None if name in _BY_NAME_ONLY or is_protocol else _parameters(value)
            for owner in value.__mro__ if inspect.isclass(value) else ():
                for member in vars(owner) if _is_ours(owner) else ():
                    if not member.startswith("_") or member in _PROTOCOLS:
                        by_name = name == "Backend" or member in _PROTOCOLS
                        names[f"{name}.{member}"] = None if by_name else _parameters(getattr(value, member))
    return found


def _is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in ("mxl", "nmos")


def _parameters(value):
    """As in `async (self, id, *, now=)`, where `=` marks an optional one. None for what has no signature of ours."""
    if not callable(value) or not _is_ours(value):
        return None
    try:
        signature = inspect.signature(value)
    except ValueError:  # an exception with the built-in constructor
        return None
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return "async " * inspect.iscoroutinefunction(value) + str(inspect.Signature(bare)).replace("Ellipsis", "")


def _text(value, depth):
    """JSON with a line for each entry at that depth."""
    if depth == 0 or not value:
        return json.dumps(value, separators=(",", ":"))
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {_text(each, depth - 1)}" for key, each in value.items()) + "\n}"


def main():
    makers = {name: partial(node_record, name) for name in CONFIGURATIONS}
    for name, make in (makers | {"commands": commands_record, "library": library_record}).items():
        if not record_file(name).exists():
            record_file(name).write_text(_text(make(), 1 if name == "commands" else 2) + "\n")


if __name__ == "__main__":
    main()
