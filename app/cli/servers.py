"""The commands that run the demo, a registry, a controller and a bridge."""

import contextlib
from functools import partial
from pathlib import Path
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


@app.command()
def bridge(
    domains: Annotated[
        list[Path] | None, typer.Argument(metavar="DOMAIN...", help="This host's domains, or folders of them.")
    ] = None,
    host: Host = None,
    port: Annotated[int | None, typer.Option(help="Default: 8090.")] = None,
    registry: Registries = None,
    label: Annotated[str | None, typer.Option(help="Default: the host's name.")] = None,
    max_mbps: Annotated[
        float | None, typer.Option(metavar="MBIT/S", help="The most to send, and to receive. Default: no limit.")
    ] = None,
    provider: Annotated[str | None, typer.Option(help="libfabric's provider: tcp (the default) or verbs.")] = None,
    address: Annotated[
        str | None, typer.Option(metavar="IP", help="Where media comes and goes. Default: the advertised address.")
    ] = None,
) -> None:
    """Replicate flows to and from this host, as its receivers and those of other hosts need them."""
    from mxl.fabrics import Carriers

    with contextlib.closing(Carriers()) as carriers:
        carriers.start()  # it loads while we do
        from .. import config, server
        from ..bridge.server import serve

        own = {
            "domains": domains or None,
            "label": label,
            "max_mbps": max_mbps,
            "provider": provider,
            "address": address,
        }
        flags = {"http.host": host, "http.port": port, "registry.urls": registry}
        settings = config.load(config.BridgeConfig, None, flags | {f"bridge.{key}": each for key, each in own.items()})
        server.run(settings, partial(serve, settings, carriers))
