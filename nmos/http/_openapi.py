"""Describing routes for the OpenAPI page."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from fastapi.routing import iter_route_contexts
from starlette.routing import BaseRoute

from .._shapes import adapter
from .._store import Json

ERROR_SCHEMA = {
    "type": "object",
    "required": ["code", "error", "debug"],
    "properties": {"code": {"type": "integer"}, "error": {"type": "string"}, "debug": {"type": ["string", "null"]}},
}


def documented(
    body: Any = None, examples: Mapping[str, object] | None = None, query: Mapping[str, str] | None = None
) -> Json:
    """A route's `openapi_extra`: example bodies by title, and query parameters that the signature does not have.

    In an example, a string such as `{sender_id}` stands for the application's live example of that name.
    `body` is the shape of a body that the endpoint reads with `read_json`. One in the signature needs none.
    """
    extra: Json = {}
    content: Json = {"examples": {title: {"value": value} for title, value in (examples or {}).items()}}
    if body is not None:
        content["schema"] = _inline(schema := adapter(body).json_schema(), schema.get("$defs", {}))
        extra["requestBody"] = {"required": True, "content": {"application/json": content}}
    elif examples:
        extra["requestBody"] = {"content": {"application/json": content}}
    if query:
        extra["parameters"] = [
            {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
            for name, text in query.items()
        ]
    return extra


def complete(original: Json, routes: Sequence[BaseRoute], examples: Mapping[str, object]) -> Json:
    """A copy of FastAPI's document, with the NMOS error body in place of its 422 and with the live examples."""
    live = {f"{{{name}}}": value for name, value in examples.items()}
    document: Json = _fill(original, live)
    for route in iter_route_contexts(routes):
        # FastAPI drops every null from the document, and the examples need theirs.
        extra = getattr(route, "openapi_extra", None) or {}
        if (given := _json_body(extra).get("examples")) and route.include_in_schema:
            for method in route.methods or ():
                _json_body(document["paths"][route.path_format][method.lower()])["examples"] = _fill(given, live)
    for path in document["paths"].values():
        for operation in path.values():
            _describe_errors(operation["responses"])
            for parameter in operation.get("parameters", ()):
                if parameter.get("in") == "path" and parameter["name"] in examples:
                    parameter["example"] = examples[parameter["name"]]
    for unused in ("HTTPValidationError", "ValidationError"):
        document.get("components", {}).get("schemas", {}).pop(unused, None)
    return document


def _json_body(operation: Json) -> Json:
    content: Json = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    return content


def _describe_errors(responses: Json) -> None:
    if responses.get("422", {}).get("description") == "Validation Error":
        del responses["422"]
    content = {"application/json": {"schema": copy.deepcopy(ERROR_SCHEMA)}}  # `amend` may change what it is given
    responses.setdefault("default", {"description": "Refused", "content": content})


def _fill(value: Any, examples: Mapping[str, object]) -> Any:
    if isinstance(value, dict):
        return {_fill(key, examples): _fill(each, examples) for key, each in value.items()}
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
