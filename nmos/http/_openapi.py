"""Describing routes for the OpenAPI page."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from .._shapes import adapter
from .._store import Json
from ._json import JsonResponse

ERROR_SCHEMA = {
    "type": "object",
    "required": ["code", "error", "debug"],
    "properties": {"code": {"type": "integer"}, "error": {"type": "string"}, "debug": {"type": ["string", "null"]}},
}


def documented(
    body: Any = None, examples: Mapping[str, object] | None = None, query: Mapping[str, str] | None = None
) -> Json:
    """A route's `openapi_extra`: the shape of its body, example bodies by title, and its query parameters.

    In an example, a string such as `{sender_id}` stands for the application's live example of that name.
    """
    extra: Json = {}
    if body is not None:
        extra["requestBody"] = {
            "required": True,
            "content": {
                "application/json": {
                    "schema": _inline(schema := adapter(body).json_schema(), schema.get("$defs", {})),
                    "examples": {title: {"value": value} for title, value in (examples or {}).items()},
                }
            },
        }
    if query:
        extra["parameters"] = [
            {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
            for name, text in query.items()
        ]
    return extra


def listing(router: APIRouter, path: str, children: Sequence[str], exists: Callable[..., object] | None = None) -> None:
    """Serve the names of what lies below a path. `exists` is given the path's parameters, and raises if need be."""
    names = [f"{child}/" for child in children]

    async def index(*parameters: str) -> Response:
        if exists is not None:
            exists(*parameters)
        return JsonResponse(names)

    router.add_api_route(path, _without_arguments(index), methods=["GET"], include_in_schema=False)


def complete(document: Json, examples: Mapping[str, object]) -> Json:
    """Swap FastAPI's 422 for the NMOS error body, and fill in the live examples."""
    error = {"description": "Refused", "content": {"application/json": {"schema": ERROR_SCHEMA}}}
    for path in document["paths"].values():
        for operation in path.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = error
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "path" and parameter["name"] in examples:
                    parameter["example"] = examples[parameter["name"]]
    for unused in ("HTTPValidationError", "ValidationError"):
        document.get("components", {}).get("schemas", {}).pop(unused, None)
    filled: Json = _fill(document, {f"{{{name}}}": value for name, value in examples.items()})
    return filled


def _fill(value: Any, examples: Mapping[str, object]) -> Any:
    if isinstance(value, dict):
        return {key: _fill(each, examples) for key, each in value.items()}
    if isinstance(value, list):
        return [_fill(each, examples) for each in value]
    return examples.get(value, value) if isinstance(value, str) else value


def _inline(schema: Any, definitions: Json) -> Any:
    if isinstance(schema, list):
        return [_inline(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return _inline(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    return {key: _inline(value, definitions) for key, value in schema.items() if key != "$defs"}


def _without_arguments(endpoint: Any) -> Any:
    """FastAPI would take `*parameters` for a query parameter."""
    endpoint.__signature__ = inspect.Signature()
    return endpoint
