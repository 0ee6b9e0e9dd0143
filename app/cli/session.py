"""Giving a command its settings, and a controller that has read the registry."""

import os
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from ..output import print_json

if TYPE_CHECKING:
    from nmos.controller import Controller

    from ..config import ClientConfig


def client_settings(registry: list[str] | None) -> "ClientConfig":
    from .. import config

    # A client is bound to nothing, so it looks for a registry on every interface unless it is told one.
    everywhere = {"NMOS_MXL_HTTP__HOST": "0.0.0.0"}
    return config.load(config.ClientConfig, None, {"registry.urls": registry}, everywhere | os.environ)


def run_with_controller(
    registry: list[str] | None, as_json: bool, work: Callable[["Controller"], Awaitable[None]], *, reading: bool = True
) -> None:
    """Without `reading`, no registry is looked for, and the controller's view is empty."""
    from nmos import ApiError
    from nmos.controller import Controller, View
    from nmos.discovery import FixedUrls

    from .. import event_loop, running_demo
    from ..network import make_discovery, make_locator
    from ..security import COMMAND, make_security

    settings = client_settings(registry)

    async def main() -> None:
        discovery, security = make_discovery(settings), make_security(settings, COMMAND)
        try:
            async with security.running(), security.client(5) as client:
                locator = make_locator(settings, discovery, "query") if reading else FixedUrls([])
                view = View(locator, client, settings.tls.settings.client_context())
                try:
                    if reading:
                        await view.load()
                except ApiError:
                    if locator.urls() or (demo := running_demo.find()) is None:
                        raise
                    await (view := View(FixedUrls(demo.registry), client)).load()
                await work(Controller(view, client))
        finally:
            await discovery.close()

    try:
        event_loop.run(main())
    except ApiError as error:
        if as_json:
            print_json(error.body())
        raise
