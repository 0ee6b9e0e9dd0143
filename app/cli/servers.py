"""The commands that run the demo, a registry and a controller."""

from functools import partial
from typing import Annotated

import typer

from .options import Host, Registries

app = typer.Typer()


@app.command()
def demo(
    duration: Annotated[float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
) -> None:
    """Run a registry, two connected nodes and the controller, on loopback."""
    from ..demo import run

    raise typer.Exit(run(duration))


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
