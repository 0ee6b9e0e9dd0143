"""`/api/v1/functions`: parameters and readings."""

import copy
from collections.abc import Sequence
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Path, Response
from prometheus_client.metrics_core import Metric
from pydantic import BaseModel, ConfigDict, Field

import mxl
from mxl.runtime import Change, Value
from nmos import ApiError, Json, format_time, parse_time
from nmos.http import JsonResponse, Router, documented

from ...clocks import to_mxl_time, to_tai
from ..adapter import Adapter
from ..engine import Engine, Event, ParametersChanged, Refused
from ..graph import Function
from ..metrics import function_metrics
from ..state import SavedState
from ..status import FunctionReport, function_report

PATH = "/api/v1/functions"
_ONE = f"{PATH}/{{function_name}}"
_Name = Annotated[str, Path(alias="function_name")]
_Time = Annotated[str, Field(pattern=r"^[0-9]{1,20}:[0-9]{1,20}$")]
_RampMs = Annotated[float, Field(ge=0, le=86_400_000)]


class ParameterChange(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    parameters: dict[str, Any]
    at: _Time | None = Field(None, description="TAI, as SECONDS:NANOSECONDS. Without it, on the next grain.")
    ramp_ms: _RampMs = Field(0, description="How long floats take to move to their new values.")
    dry_run: bool = Field(False, description="Only check the values.")


class _SavedChange(BaseModel):
    parameters: dict[str, Value]
    at: _Time
    ramp_ms: _RampMs


class _Saved(BaseModel):
    """A function's record in the saved state. `parameters` has only those that a client has set."""

    parameters: dict[str, Value]
    changes: list[_SavedChange]


class Functions(Adapter):
    def __init__(self, engine: Engine, state: SavedState) -> None:
        self._engine, self._state = engine, state
        self._known: set[str] = set()
        self.router = routes = Router(tags=["Functions"])

        @routes.get(PATH, summary="Every function, by name", response_model=dict[str, FunctionReport])
        async def every() -> Response:
            return JsonResponse({name: function_report(engine, each) for name, each in engine.graph.listed.items()})

        @routes.get(_ONE, summary="One function", response_model=FunctionReport)
        async def one(name: _Name) -> Response:
            return JsonResponse(function_report(engine, self._find(name)))

        example = documented(examples={"As they are": {"parameters": "{example_parameters}"}})

        @routes.patch(_ONE, summary="Change parameters", response_model=FunctionReport, openapi_extra=example)
        async def change(name: _Name, body: ParameterChange) -> Response:
            """The values change together, on the grain nearest to `at`. If any is refused, none changes."""
            function, at = self._find(name), body.at and to_mxl_time(parse_time(body.at))
            try:
                if body.dry_run:
                    engine.parameters(function).check(body.parameters)
                    return JsonResponse(function_report(engine, function))
                engine.parameters(function).change(body.parameters, mxl.now(), at or None, round(body.ramp_ms * 1e6))
            except Refused as error:
                raise ApiError(429 if error.too_many else 400, str(error)) from None
            return await self._changed(function)

        @routes.delete(f"{_ONE}/pending", summary="Call off the scheduled changes", response_model=FunctionReport)
        async def cancel(name: _Name) -> Response:
            engine.parameters(function := self._find(name)).cancel(mxl.now())
            return await self._changed(function)

    def configure(self) -> None:
        functions = {each.id: each for each in self._engine.graph.listed.values()}
        for id in self._known - functions.keys():
            self._state.forget("parameters", id)
        for id, function in functions.items():
            if (record := self._state.get("parameters", id)) is not None and id in self._known:
                self._state.set("parameters", id, self._record(function))  # the file may have overruled a value
            elif record is not None:
                with self._state.reading(f"function {function.name}"):
                    self._restore(function, _Saved.model_validate(record))
        self._known = set(functions)

    def handle(self, event: Event) -> None:
        if isinstance(event, ParametersChanged) and event.function.id in self._known:
            self._state.set("parameters", event.function.id, self._record(event.function))

    def examples(self) -> dict[str, object]:
        for name, function in self._engine.graph.listed.items():
            return {"function_name": name, "example_parameters": self._engine.parameters(function).values(mxl.now())}
        return {"example_parameters": {}}

    def amend(self, document: Json) -> None:
        """Each function gets a path of its own, with its own parameters in the body."""
        for name, function in self._engine.graph.listed.items():
            operation = copy.deepcopy(document["paths"][_ONE]["patch"])
            schema: Json = ParameterChange.model_json_schema() | {"title": f"{name} change"}
            schema["properties"]["parameters"] = dict(function.schema)
            values = {"parameters": self._engine.parameters(function).values(mxl.now())}
            operation["requestBody"]["content"]["application/json"] = {
                "schema": schema,
                "examples": {"As they are": {"value": values}},
            }
            operation["parameters"] = [each for each in operation["parameters"] if each["in"] != "path"]
            operation |= {"summary": f"Change the parameters of {name}", "operationId": f"change_{function.id}"}
            operation["description"] = _describe(function)
            document["paths"][f"{PATH}/{quote(name, safe='')}"] = {"patch": operation}

    def metrics(self) -> Sequence[Metric]:
        return function_metrics(self._engine)

    def _find(self, name: str) -> Function:
        if (function := self._engine.graph.listed.get(name)) is None:
            raise ApiError(404, f"this node has no function {name!r:.80}")
        return function

    async def _changed(self, function: Function) -> Response:
        self._engine.parameters_changed(function.id)
        await self._state.save()
        await self._engine.written([function], None)
        return JsonResponse(function_report(self._engine, self._find(function.name)))

    def _record(self, function: Function) -> Json:
        parameters = self._engine.parameters(function)
        changes = [
            {"parameters": dict(each.values), "at": format_time(to_tai(each.at)), "ramp_ms": each.ramp_ns / 1e6}
            for each in parameters.changes
        ]
        return {"parameters": dict(parameters.chosen), "changes": changes}

    def _restore(self, function: Function, saved: _Saved) -> None:
        changes = [
            Change(0, to_mxl_time(parse_time(each.at)), each.parameters, round(each.ramp_ms * 1e6))
            for each in saved.changes
        ]
        self._engine.parameters(function).restore(saved.parameters, changes)
        self._engine.parameters_changed(function.id)


def _describe(function: Function) -> str:
    """A table, so that the types and bounds show without opening the schema. The page reads it as Markdown."""

    def text(value: object) -> str:
        return "".join(f"\\{each}" if each in "\\`*_[]<>|&!#" else each for each in " ".join(str(value).split()))

    rows = ["| Parameter | Type | Default | Allowed | |", "| --- | --- | --- | --- | --- |"]
    for name, schema in function.schema["properties"].items():
        usual = ("title", "type", "default", "description")
        allowed = ", ".join(f"{key} {value}" for key, value in schema.items() if key not in usual)
        cells = name, schema.get("type", ""), schema["default"], allowed, schema.get("description", "")
        rows.append(f"| {' | '.join(map(text, cells))} |")
    return "\n".join([text(function.description), "", *(rows if len(rows) > 2 else ["It has no parameters."])])
