"""Every kind of error as an NMOS error body."""

from http import HTTPStatus

from fastapi.exceptions import RequestValidationError
from fastapi.utils import is_body_allowed_for_status_code
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import Scope

from .._errors import ApiError
from .._shapes import refusal
from .._urls import prefix_of
from ._json import JsonResponse
from ._paths import methods_at

REFUSALS = (ApiError, HTTPException)
"""Raised on purpose, unlike any other exception."""


def as_api_error(error: Exception, scope: Scope) -> ApiError:
    if isinstance(error, ApiError):
        return error
    if isinstance(error, RequestValidationError):
        # FastAPI starts each location with the part of the request, and for the body that goes without saying.
        return refusal([{**each, "loc": each["loc"][each["loc"][:1] == ("body",) :]} for each in error.errors()])
    if not isinstance(error, HTTPException):
        return ApiError(500, "internal error; see the log", type(error).__name__)
    message = str(error.detail)
    if error.status_code == 404 and message == HTTPStatus.NOT_FOUND.phrase:
        message = f"there is nothing at {scope['path'][:200]}"
    return ApiError(error.status_code, message, headers=error.headers)


def not_allowed(method: str, methods: list[str]) -> ApiError:
    allowed = ", ".join(methods)
    return ApiError(405, f"{method} is not allowed here; use {allowed}", headers={"Allow": allowed})


def error_response(error: ApiError, scope: Scope) -> Response:
    headers = error.headers
    if headers.get("Location", "").startswith("/x-nmos/"):  # the rules do not know where they are served
        headers = headers | {"Location": prefix_of(scope) + headers["Location"]}
    if not is_body_allowed_for_status_code(error.status):
        return Response(status_code=error.status, headers=headers)
    return JsonResponse(error.body(), error.status, headers)


async def handle_error(request: HTTPConnection, error: Exception) -> Response:
    return error_response(as_api_error(error, request.scope), request.scope)


async def handle_other_method(request: HTTPConnection, error: Exception, *, cors: bool) -> Response:
    """FastAPI knows the path but not the method. That is how OPTIONS arrives, after any middleware has had its say."""
    scope = request.scope
    methods = methods_at(request.app.router, scope) if scope["type"] == "http" else []
    if not methods or scope["method"] in methods:  # not the router's 405, but an endpoint's or a mount's
        return await handle_error(request, error)
    methods = list(dict.fromkeys([*methods, *(["HEAD"] if "GET" in methods else []), "OPTIONS"]))
    if scope["method"] != "OPTIONS":
        return error_response(not_allowed(scope["method"], methods), scope)
    headers = {"Allow": ", ".join(methods)}
    if cors:
        asked = request.headers.get("access-control-request-headers")
        headers["Access-Control-Allow-Methods"] = headers["Allow"]
        headers["Access-Control-Allow-Headers"] = asked or "Content-Type, Accept, Authorization"
        headers["Access-Control-Max-Age"] = "3600"
    return Response(headers=headers)
