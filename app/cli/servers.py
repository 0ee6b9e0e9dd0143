"""The commands that run a server, and `check`."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from . import output

app = typer.Typer()

Config = Annotated[
    Path | None, typer.Argument(metavar="CONFIG", help="A YAML file. Without one, only the environment counts.")
]
Host = Annotated[str | None, typer.Option(help="The address to bind. Default: 127.0.0.1.")]
Registries = Annotated[
    list[str] | None, typer.Option("--registry", metavar="URL", help="Repeat it for fallbacks. Default: DNS-SD.")
]


@app.command()
def demo(
    duration: Annotated[float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
) -> None:
    """Run a registry, two connected nodes and the controller, on loopback."""
    from ..demo import run

    raise typer.Exit(run(duration))


@app.command()
def node(
    config: Config = None,
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8080.")] = None,
    registry: Registries = None,
) -> None:
    """Run a node. SIGHUP reloads its configuration."""
    from .. import config as settings
    from .. import server
    from ..node.server import Node

    read = partial(
        settings.load, settings.NodeConfig, config, {"http.host": host, "http.port": port, "registry.urls": registry}
    )
    first = read()

    async def serve(stop: asyncio.Event) -> None:
        await Node(first, read, str(config or "the environment")).serve(stop)

    server.run(first, serve)


@app.command()
def check(config: Config = None) -> None:
    """Validate a configuration, and print the resources and ring memory that it would need."""
    from ..check import report

    for each in report(config):
        output.console().print(each, markup=False)


@app.command("registry")
def run_registry(
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8235.")] = None,
    expiry: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Drop a node that is silent this long. Default: 12.")
    ] = None,
    priority: Annotated[int | None, typer.Option(help="In DNS-SD adverts; lower wins. Default: 50.")] = None,
) -> None:
    """Run a registry: the Registration and Query APIs and their WebSockets, on one port."""
    from .. import config, registry, server

    flags = {"http.host": host, "http.port": port, "server.expiry": expiry, "server.priority": priority}
    settings = config.load(config.RegistryConfig, None, flags)
    server.run(settings, partial(registry.serve, settings))


@app.command()
def controller(
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8000.")] = None,
    registry: Registries = None,
) -> None:
    """Run the controller's web UI."""
    from .. import config, server
    from ..ui.server import serve

    settings = config.load(
        config.ControllerConfig, None, {"http.host": host, "http.port": port, "registry.urls": registry}
    )
    server.run(settings, partial(serve, settings))
