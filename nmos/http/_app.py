"""A FastAPI application with the NMOS conventions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from .._errors import ApiError
from .._store import Json
from ._docs import docs_router
from ._middleware import CORS, HSTS, Finish, Respell
from ._openapi import complete
from ._refusals import handle_error, handle_other_method


class Application(FastAPI):
    """Serves every spelling of a path, HEAD, OPTIONS, CORS and NMOS error bodies, for every route that it has.

    `examples` gives the OpenAPI page a real value for each path parameter, by name. `amend` may change the OpenAPI
    document in place. Both are called each time that it is asked for. Any other keyword is FastAPI's.

    `dependencies` guard every route, the OpenAPI page included. As in any FastAPI application they do not reach into
    a mounted one, so an `Application` that is mounted needs its own.
    """

    def __init__(
        self,
        title: str,
        routers: Sequence[APIRouter],
        *,
        version: str = "1",
        examples: Callable[[], Mapping[str, object]] = dict,
        amend: Callable[[Json], None] | None = None,
        cors: bool = True,
        secure: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(title=title, version=version, **{"redoc_url": None, "redirect_slashes": False, **options})
        self._examples, self._amend, self._cors, self._secure = examples, amend, cors, secure
        for router in (*routers, docs_router(self)):
            self.include_router(router)
        given = options.get("exception_handlers") or {}
        for kind in (ApiError, HTTPException, RequestValidationError, Exception):
            if kind not in given:
                self.add_exception_handler(kind, handle_error)

    @property
    def api(self) -> FastAPI:
        """The application itself."""
        return self

    def setup(self) -> None:
        """FastAPI would add its own OpenAPI page here, which needs a CDN and runs no dependency."""

    def build_middleware_stack(self) -> ASGIApp:
        """FastAPI's, inside what NMOS adds."""
        # A CORS policy of the user's own must not be widened by ours.
        cors = self._cors and not any(
            isinstance(each.cls, type) and issubclass(each.cls, CORSMiddleware) for each in self.user_middleware
        )
        self.exception_handlers.setdefault(405, partial(handle_other_method, cors=cors))
        if 500 in self.exception_handlers and self.exception_handlers[Exception] is handle_error:
            del self.exception_handlers[Exception]  # to FastAPI the two keys mean the same
        # Ours go outside the user's middleware, so that a guard sees the very path and method that will be served.
        stack = Respell(super().build_middleware_stack(), self.router)
        return Finish(stack, (CORS if cors else []) + (HSTS if self._secure else []))

    def openapi(self) -> Json:
        document = complete(super().openapi(), self.routes, self._examples())
        if self._amend is not None:
            self._amend(document)
        return document
