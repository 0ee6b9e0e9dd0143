"""The `nmos-mxl` application: the wiring between the `nmos` and `mxl` libraries. Only `create_app` is public."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastapi import FastAPI

    from mxl.runtime import Runtime

__all__ = ["create_app"]


def create_app(
    config: str | os.PathLike[str] | None = None, *, runtime: "Runtime | None" = None, **options: Any
) -> "FastAPI":
    """The node as a FastAPI application, which is started and stopped by its lifespan.

    `config` is the path of a configuration; without one, only the environment counts. Its `http.port` is what the
    node advertises, so serve the application there. Other keywords are FastAPI's, such as `dependencies`.
    """
    from .node import embedding  # so that the command line and the workers, which import this package, stay light

    return embedding.create_app(config, runtime, options)
