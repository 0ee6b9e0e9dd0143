"""Taking renewed certificates into service."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from nmos.http import Tls

from . import hangups
from .watching import watch

log = logging.getLogger("nmos_mxl")


def renewal(tls: Tls) -> list[Callable[[], Coroutine[Any, Any, None]]]:
    """The loops that renew `tls` when its files change, and on SIGHUP."""
    files, asked = {each.absolute() for each in (tls.cert, tls.key, tls.ca) if each}, asyncio.Event()
    names = ", ".join(sorted(map(str, files)))

    async def renew() -> None:
        with hangups.calling(asked.set):
            while await asked.wait():
                asked.clear()
                try:
                    await asyncio.to_thread(tls.renew)
                except OSError as error:
                    log.warning("the old certificates stay in service, as %s cannot be used: %s", names, error)
                else:
                    log.info("new connections use the certificates now in %s", names)

    return [renew, partial(watch, lambda: files, asked.set)] if files else []
