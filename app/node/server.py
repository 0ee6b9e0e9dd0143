"""`nmos-mxl node`: a node with a server of its own, and the signals and file changes that reload it."""

import asyncio
from collections.abc import Callable
from functools import partial

from mxl.runtime import Runtime

from .. import garbage, hangups
from ..config import NodeConfig, Reading
from ..server import Listener, background
from ..watching import watch
from .node import DEFAULT_PORT, Node

_LONGEST_MESSAGE = 1 << 20


async def serve(
    reading: Reading[NodeConfig], read: Callable[[], Reading[NodeConfig]], runtime: Runtime, watching: bool
) -> None:
    listener = await Listener.open(reading.config, DEFAULT_PORT)
    node = Node(reading, read, listener, runtime)
    application = node.application()
    watchers = [partial(watch, node.files, node.reload)] if watching else []
    with hangups.calling(node.reload):
        async with node.running(), listener.serving(application, _LONGEST_MESSAGE), background(*watchers):
            garbage.resume()
            await asyncio.Future()
