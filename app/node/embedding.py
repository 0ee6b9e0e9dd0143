"""The node as a FastAPI application, for a server of the user's own."""

import contextlib
import os
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path
from typing import Any

from fastapi import FastAPI

from mxl.runtime import Processes, Runtime

from .. import config, formats
from ..server import Address
from .node import DEFAULT_PORT, Node


def create_app(path: str | os.PathLike[str] | None, runtime: Runtime | None, options: dict[str, Any]) -> FastAPI:
    read = partial(config.read, config.NodeConfig, None if path is None else Path(path))
    reading = read()
    reading.refuse()
    address = Address(reading.config, reading.config.http.port or DEFAULT_PORT)
    node = Node(reading, read, address, runtime or Processes([formats.__name__]))
    theirs = options.pop("lifespan", None) or (lambda _: contextlib.nullcontext())

    @contextlib.asynccontextmanager
    async def lifespan(application: FastAPI) -> AsyncIterator[Any]:
        async with node.running(), theirs(application) as state:
            yield state

    return node.application(lifespan=lifespan, **options)
