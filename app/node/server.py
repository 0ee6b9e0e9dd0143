"""`nmos-mxl node`: a node with a server of its own, and the signals and file changes that reload it."""

import asyncio
import signal
from collections.abc import Callable
from functools import partial

from mxl.runtime import Runtime

from ..config import NodeConfig, Reading
from ..server import Listener, background
from ..watching import watch
from .node import DEFAULT_PORT, Node


async def serve(
    reading: Reading[NodeConfig],
    read: Callable[[], Reading[NodeConfig]],
    runtime: Runtime,
    watching: bool,
    stop: asyncio.Event,
) -> None:
    listener = Listener(reading.config, DEFAULT_PORT)
    node = Node(reading, read, listener, runtime)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, node.reload)
    application = node.application()

    async def run() -> None:
        watchers = [partial(watch, node.files, node.reload)] if watching else []
        async with node.running(), listener.serving(application), background(*watchers):
            await asyncio.Future()

    # Stopping overtakes a start that is stuck, for one on a function that takes long to import.
    running, stopping = asyncio.create_task(run()), asyncio.create_task(stop.wait())
    await asyncio.wait([running, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    running.cancel()
    await asyncio.wait([running])
    if not running.cancelled():
        running.result()
