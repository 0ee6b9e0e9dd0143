"""The commands that run a node, and `check`."""

import os
import re
import socket
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from .. import garbage, output, running_demo
from .options import Host, Registries, pairs

app = typer.Typer()

Config = Annotated[
    Path | None, typer.Argument(metavar="CONFIG", help="A YAML file. Without one, only the environment counts.")
]
_USUAL_PORT = 8080


@app.command()
def node(
    config: Config = None,
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8080.")] = None,
    registry: Registries = None,
    reload: Annotated[
        bool, typer.Option("--reload", help="Reload when the file, a function's code or a certificate changes.")
    ] = False,
) -> None:
    """Run a node. SIGHUP reloads its configuration and its functions' code."""
    _serve(config, {"http.host": host, "http.port": port, "registry.urls": registry}, os.environ, reload)


@app.command()
def run(
    function: Annotated[str, typer.Argument(metavar="MODULE:FUNCTION", help="Or FILE.py:FUNCTION.")],
    video: Annotated[str, typer.Option(help="The format of its video ports.")] = "720p50",
    audio: Annotated[str, typer.Option(help="The channels of its audio ports.")] = "stereo",
    option: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="For a class's constructor.")] = None,
    count: Annotated[list[str] | None, typer.Option(metavar="PORT=N", help="The length of a list of ports.")] = None,
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8080 if it is free, else any.")] = None,
    registry: Registries = None,
    reload: Annotated[bool, typer.Option(help="Reload when the function's code changes.")] = True,
) -> None:
    """Run one function as a node, with no file. It joins a running demo unless it is given a registry."""
    from ..config import scalar

    if not (found := re.fullmatch(r"(?:(.*/)?(\w+)\.py|([\w.]+)):((?:\w+\.)*(\w+))", function)):
        raise typer.BadParameter(f"{function!r} is not in the form module:function", param_hint="MODULE:FUNCTION")
    name = found[5].lower()
    settings = {
        "call": f"{found[2] or found[3]}:{found[4]}",
        "search_path": found[1],
        "video": video,
        "audio": audio,
        "enabled": True,
        "options": {key: scalar(value) for key, value in pairs(option, "--option").items()},
        "ports": {key: {"count": value} for key, value in pairs(count, "--count").items()},
    }
    usual = {"NMOS_MXL_NODE__LABEL": name, "NMOS_MXL_HTTP__PORT": str(_free_port(host))}
    if not registry and "NMOS_MXL_REGISTRY__URLS" not in os.environ and (demo := running_demo.find()):
        output.say(f"joining the demo whose registry is {demo.registry}", aside=True)
        usual |= {"NMOS_MXL_REGISTRY__URLS": demo.registry, "NMOS_MXL_MXL__DOMAINS": ",".join(demo.domains)}
        usual |= {"NMOS_MXL_DISCOVERY__MDNS": "false"}
    flags = {f"functions.{name}.{key}": value or None for key, value in settings.items()}
    _serve(None, flags | {"http.host": host, "http.port": port, "registry.urls": registry}, usual | os.environ, reload)


@app.command()
def check(config: Config = None) -> None:
    """Load a configuration and its functions, and print the resources and ring memory that it would need."""
    from ..check import report
    from ..config import NodeConfig, read

    for each in report(read(NodeConfig, config)):
        output.console().print(each, markup=False)


def _serve(file: Path | None, flags: Mapping[str, object], environment: Mapping[str, str], watching: bool) -> None:
    from mxl.runtime import Processes

    runtime = Processes(preload=["nmos_mxl.formats"])
    runtime.start()  # the fork server loads its libraries while we load ours
    garbage.defer()

    from .. import config, server
    from ..node.server import serve

    read = partial(config.read, config.NodeConfig, file, flags, environment)
    if (reading := read()).mistakes:
        from ..check import examine

        examine(reading)  # which raises, with the functions' mistakes too
    server.run(reading.config, partial(serve, reading, read, runtime, watching))


def _free_port(host: str | None) -> int:
    try:
        with socket.create_server((host or "127.0.0.1", _USUAL_PORT)):
            return _USUAL_PORT
    except OSError:
        return 0
