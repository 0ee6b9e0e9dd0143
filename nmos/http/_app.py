"""An ASGI application with the NMOS conventions: any spelling of a path, HEAD, OPTIONS, CORS and error bodies.

FastAPI describes the routes, and serves `/docs`, WebSockets and mounts. Plain routes are called from
here directly: its routing tries each route in turn and then solves dependencies, which together cost
several times what these endpoints do. So an endpoint takes only its path parameters, as text and in
order, and then optionally `request`. It returns a `Response`.
"""

import inspect
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fastapi import APIRouter, FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from .._errors import ApiError
from .._store import Json
from ._json import JsonResponse
from ._openapi import complete

log = logging.getLogger("nmos.http")

_CORS = [
    (b"access-control-allow-origin", b"*"),
    (b"access-control-expose-headers", b"*"),
]
_HSTS = (b"strict-transport-security", b"max-age=31536000")


@dataclass(frozen=True)
class _Endpoint:
    call: Callable[..., Awaitable[Response]]
    takes_request: bool


@dataclass
class _Branch:
    children: dict[str, "_Branch"] = field(default_factory=dict)
    parameter: "_Branch | None" = None
    endpoints: dict[str, _Endpoint] = field(default_factory=dict)


class Application:
    """`examples` gives the OpenAPI page a real value for each path parameter, by name."""

    def __init__(
        self,
        title: str,
        routers: Sequence[APIRouter],
        *,
        version: str = "1",
        examples: Callable[[], Mapping[str, object]] = dict,
        cors: bool = True,
        secure: bool = False,
    ) -> None:
        self.api: FastAPI = FastAPIOffline(title=title, version=version, redoc_url=None, redirect_slashes=False)
        self.api.add_exception_handler(HTTPException, _framework_error)
        self._routers, self._examples, self._cors = routers, examples, cors
        self._headers = (_CORS if cors else []) + ([_HSTS] if secure else [])
        self._root = _Branch()
        for router in routers:
            for route in router.routes:
                if isinstance(route, APIRoute):
                    self._add(route)
                else:
                    self.api.router.routes.append(route)
        self.api.openapi = self._openapi  # type: ignore[method-assign]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        segments = [each for each in scope.get("path", "").split("/") if each]
        values: list[str] = []
        branch: _Branch | None = self._root
        for segment in segments:
            assert branch is not None
            if (child := branch.children.get(segment)) is None:
                child = branch.parameter
                values.append(segment)
            if (branch := child) is None:
                break
        if branch is None or not branch.endpoints or scope["type"] != "http":
            await self._delegate({**scope, "path": "/" + "/".join(segments)}, receive, send)
            return
        try:
            response = await self._respond(branch, values, scope, receive)
        except ApiError as error:
            response = JsonResponse(error.body(), error.status, error.headers)
        except Exception as error:
            log.exception("%s %s failed", scope["method"], scope["path"])
            response = JsonResponse(ApiError(500, "internal error; see the log", type(error).__name__).body(), 500)
        headers = response.raw_headers + self._headers
        await send({"type": "http.response.start", "status": response.status_code, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if scope["method"] == "HEAD" else response.body})

    def _add(self, route: APIRoute) -> None:
        branch, arguments = self._root, inspect.signature(route.endpoint).parameters
        for segment in filter(None, route.path.split("/")):
            if segment.startswith("{"):
                branch.parameter = branch.parameter or _Branch()
                branch = branch.parameter
            else:
                branch = branch.children.setdefault(segment, _Branch())
        for method in route.methods or ():
            branch.endpoints[method] = _Endpoint(route.endpoint, "request" in arguments)

    async def _respond(self, branch: _Branch, values: list[str], scope: Scope, receive: Receive) -> Response:
        method = scope["method"]
        if endpoint := branch.endpoints.get("GET" if method == "HEAD" else method):
            if endpoint.takes_request:
                return await endpoint.call(*values, request=Request(scope, receive))
            return await endpoint.call(*values)
        allowed = ", ".join([*branch.endpoints, *(["HEAD"] if "GET" in branch.endpoints else []), "OPTIONS"])
        if method != "OPTIONS":
            raise ApiError(405, f"{method} is not allowed here; use {allowed}", headers={"Allow": allowed})
        headers = {"Allow": allowed}
        if self._cors:
            asked = Request(scope).headers.get("access-control-request-headers")
            headers["Access-Control-Allow-Methods"] = allowed
            headers["Access-Control-Allow-Headers"] = asked or "Content-Type, Accept"
            headers["Access-Control-Max-Age"] = "3600"
        return Response(headers=headers)

    async def _delegate(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        await self.api(scope, receive, send_with_headers)

    def _openapi(self) -> Json:
        routes = [route for router in self._routers for route in router.routes]
        document = get_openapi(title=self.api.title, version=self.api.version, routes=routes)
        for route in routes:  # FastAPI drops every null from the document, and the examples need theirs
            if (
                isinstance(route, APIRoute)
                and route.path in document["paths"]
                and "requestBody" in (route.openapi_extra or {})
            ):
                for method in route.methods or ():
                    document["paths"][route.path][method.lower()].update(route.openapi_extra)
        return complete(document, self._examples())


async def _framework_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = f"there is nothing at {request.scope['path'][:200]}" if error.status_code == 404 else error.detail
    return JsonResponse(ApiError(error.status_code, message).body(), error.status_code, error.headers)
