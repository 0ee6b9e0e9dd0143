"""A FastAPI router whose routes read bodies and refuse requests as NMOS does, in any application."""

import inspect
import os
from collections.abc import Callable, Coroutine, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.routing import Match, compile_path
from starlette.types import Receive, Scope, Send

from .._errors import ApiError
from .._grants import Grant, current_grant
from ._json import JsonRequest, JsonResponse
from ._paths import methods_at
from ._refusals import as_api_error, error_response, not_allowed


async def _grant() -> Grant | None:
    return current_grant.get()


Granted = Annotated[Grant | None, Depends(_grant)]
"""A FastAPI dependency: what the request's IS-10 token allows, or None where authorization is off."""


class _Route(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        options["strict_content_type"] = False  # `JsonRequest` relies on it
        if not options.get("include_in_schema", True) and inspect.signature(endpoint).return_annotation is Response:
            options |= {"response_model": None, "responses": None}  # slow to build, and nothing would use them
        super().__init__(path, endpoint, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler, body = super().get_route_handler(), self.body_field.field_info if self.body_field else None
        takes_json = getattr(body, "media_type", None) == "application/json"
        required = body is not None and body.is_required()

        async def handle(request: Request) -> Response:
            try:
                return await handler(await JsonRequest.read(request, required) if takes_json else request)
            except (RequestValidationError, HTTPException) as error:
                if _has_handlers(request.scope):
                    raise
                raise as_api_error(error, request.scope) from error

        return handle

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        # An ApiError is caught this far out so that dependencies that yield see it, and can undo their work.
        try:
            await super().handle(scope, receive, send)
        except ApiError as error:
            await error_response(error, scope)(scope, receive, send)
        except HTTPException as error:
            if error.status_code != 405 or _has_handlers(scope):
                raise
            refusal = not_allowed(scope["method"], methods_at(scope["app"].router, scope))
            await error_response(refusal, scope)(scope, receive, send)


class Router(APIRouter):
    """An `APIRouter` for JSON APIs. It works in an `Application` and in a plain `FastAPI` alike.

    A body in an endpoint's signature is read as JSON whatever content type it claims, within the limits on size and
    nesting, and one that pydantic refuses gets 400. An `ApiError` gets its status and an NMOS error body. To document
    an answer without checking it each time, give `response_model` and return a `JsonResponse`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"route_class": _Route, **options})
        self._stem, self._stem_of = "", 0

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """FastAPI would try each route in turn. None can match a path that lacks the text that all start with."""
        if self._stem_of != len(self.routes):
            paths = [getattr(route, "path", "").partition("{")[0] for route in self.routes]
            self._stem, self._stem_of = os.path.commonprefix(paths), len(paths)  # noqa: RUF071 - text is meant
        return super().matches(scope) if self._stem in scope["path"] else (Match.NONE, {})


def listing(router: APIRouter, path: str, children: Sequence[str], exists: Callable[..., object] | None = None) -> None:
    """Serve the names of what lies below a path. `exists` is given the path's parameters, and raises if need be."""
    names, (_, _, parameters) = [f"{child}/" for child in children], compile_path(router.prefix + path)

    async def index(request: Request) -> Response:
        if exists is not None:
            exists(*(request.path_params[name] for name in parameters))
        return JsonResponse(names)

    router.add_api_route(path, index, methods=["GET"], include_in_schema=False)


def _has_handlers(scope: Scope) -> bool:
    """Whether the application makes NMOS error bodies itself. A plain one would answer in FastAPI's way."""
    return ApiError in scope["app"].exception_handlers
