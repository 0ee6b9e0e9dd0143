"""The Configuration API's routes. Each is one of the model's methods."""

import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, NotRequired
from urllib.parse import quote

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import refusal
from .._store import Json
from ..http import JsonResponse, Router, documented, listing
from ..model import DeviceModel, ElementId, MethodError, Object, Status, id_json
from ._bulk import BulkPropertiesManager

PATH = "/x-nmos/configuration/v1.0"
CONTROL_TYPE = "urn:x-nmos:control:configuration/v1.0"
_OBJECT = f"{PATH}/rolePaths/{{role_path}}"
_PROPERTY = f"{_OBJECT}/properties/{{property_id}}"
_GET, _SET = (1, 1), (1, 2)
_BACK_UP, _VALIDATE, _RESTORE = (3, 1), (3, 2), (3, 3)
_HTTP = {
    **dict.fromkeys((Status.BadOid, Status.MethodNotImplemented, Status.PropertyNotImplemented), 404),
    **dict.fromkeys((Status.BadCommandFormat, Status.ParameterError, Status.IndexOutOfBounds), 400),
    **dict.fromkeys((Status.Readonly, Status.InvalidRequest), 400),
}
_RolePath = Annotated[str, Path(description="Roles joined by dots, from `root`.")]


class Result(TypedDict):
    """An NcMethodResult. Its `status` is not an HTTP code."""

    status: int
    value: NotRequired[Any]
    errorMessage: NotRequired[str]


class NewValue(TypedDict):
    value: Any


class Call(TypedDict):
    arguments: dict[str, Any]


def router(model: DeviceModel, bulk: BulkPropertiesManager) -> APIRouter:
    """`bulk` is the one in the model's root block."""
    routes = Router(tags=["IS-14 configuration"])
    listing(routes, "/x-nmos/configuration", ["v1.0"])
    listing(routes, PATH, ["rolePaths"])
    routes.route_class = _with_method_errors(routes.route_class)
    answers: dict[str, Any] = {
        "response_model": Result,
        "responses": {"4XX": {"model": Result}, 500: {"model": Result}},
    }

    def find(role_path: str) -> Object:
        return bulk.find(role_path.split("."))

    def property_of(role_path: str, property_id: str) -> Json:
        find(role_path).declared(id := id_json(_id(property_id, "p")))
        return id

    async def invoke(target: Object, method: ElementId, arguments: Json) -> Response:
        result = target.invoke(method, arguments)
        if target.control_class.methods[method].changes:
            await model.memory.save()
        return JsonResponse(result)

    @routes.get(f"{PATH}/rolePaths", summary="Every object", response_model=list[str])
    async def role_paths() -> Response:
        return JsonResponse([f"{quote('.'.join(each.path))}/" for each in (model.root, *model.root.below())])

    @routes.get(f"{_PROPERTY}/value", summary="A property's value", **answers)
    async def value(role_path: _RolePath, property_id: str) -> Response:
        return await invoke(find(role_path), _GET, {"id": property_of(role_path, property_id)})

    example = documented(examples={"A label": {"value": "Studio 1"}})

    @routes.put(f"{_PROPERTY}/value", summary="Set a property", openapi_extra=example, **answers)
    async def set_value(role_path: _RolePath, property_id: str, body: NewValue) -> Response:
        return await invoke(find(role_path), _SET, {"id": property_of(role_path, property_id), "value": body["value"]})

    @routes.get(f"{_PROPERTY}/descriptor", summary="A property's datatype", **answers)
    async def datatype(role_path: _RolePath, property_id: str) -> Response:
        name = find(role_path).declared(property_of(role_path, property_id)).type
        return JsonResponse({"status": 200, "value": name and model.class_manager.get_datatype(name, True)})

    @routes.get(f"{_OBJECT}/descriptor", summary="An object's class", **answers)
    async def control_class(role_path: _RolePath) -> Response:
        return JsonResponse({"status": 200, "value": find(role_path).control_class.descriptor(True)})

    example = documented(examples={"Get the label": {"arguments": {"id": {"level": 1, "index": 6}}}})

    @routes.patch(f"{_OBJECT}/methods/{{method_id}}", summary="Call a method", openapi_extra=example, **answers)
    async def call(role_path: _RolePath, method_id: str, body: Call) -> Response:
        return await invoke(find(role_path), _id(method_id, "m"), body["arguments"])

    @routes.get(f"{_OBJECT}/bulkProperties", summary="Back up", **answers)
    async def back_up(
        role_path: _RolePath,
        recurse: bool = True,
        descriptors: Annotated[bool, Query(alias="includeDescriptors")] = True,
    ) -> Response:
        arguments = {"path": role_path.split("."), "recurse": recurse, "includeDescriptors": descriptors}
        return await invoke(bulk, _BACK_UP, arguments)

    nothing = {"dataSet": {"validationFingerprint": None, "values": []}, "recurse": True, "restoreMode": 0}
    example = documented(examples={"No change": {"arguments": nothing}})

    def add_restore(verb: str, method: ElementId, summary: str) -> None:
        path = f"{_OBJECT}/bulkProperties"

        @routes.api_route(path, methods=[verb], summary=summary, openapi_extra=example, **answers)
        async def restore(role_path: _RolePath, body: Call) -> Response:
            return await invoke(bulk, method, body["arguments"] | {"path": list(find(role_path).path)})

    add_restore("PUT", _RESTORE, "Restore")
    add_restore("PATCH", _VALIDATE, "See what a restore would do")

    @routes.get(f"{_OBJECT}/{{kind}}", include_in_schema=False)
    async def ids(role_path: str, kind: str) -> Response:
        declared = find(role_path).control_class
        if kind not in ("properties", "methods"):
            raise MethodError(Status.BadOid, f"an object has nothing at {kind:.80}")
        return JsonResponse([f"{level}{kind[0]}{index}/" for level, index in getattr(declared, kind)])

    listing(routes, _OBJECT, ["bulkProperties", "descriptor", "methods", "properties"], find)
    listing(routes, _PROPERTY, ["descriptor", "value"], property_of)
    return routes


def _id(text: str, letter: str) -> ElementId:
    if found := re.fullmatch(f"([0-9]{{1,4}}){letter}([0-9]{{1,4}})", text):
        return int(found[1]), int(found[2])
    status = Status.PropertyNotImplemented if letter == "p" else Status.MethodNotImplemented
    raise MethodError(status, f"there is no {text!r:.80}; an id is written as 1{letter}1")


def _with_method_errors(base: type[APIRoute]) -> type[APIRoute]:
    """Below `rolePaths`, a refusal is an NcMethodResultError. A guard's refusal keeps the usual body."""

    def get_route_handler(route: APIRoute) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = base.get_route_handler(route)

        async def handle(request: Request) -> Response:
            try:
                return await handler(request)
            except MethodError as error:
                return JsonResponse(error.result(), _HTTP.get(error.status, 500))
            except RequestValidationError as error:
                failure = refusal(error.errors())
            except ApiError as error:
                if error.status not in (400, 413):
                    raise
                failure = error
            status = Status.BufferOverflow if failure.status == 413 else Status.BadCommandFormat
            return JsonResponse(MethodError(status, failure.message).result(), failure.status)

        return handle

    return type("Route", (base,), {"get_route_handler": get_route_handler})
