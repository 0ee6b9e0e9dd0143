"""What a node says of its ports and functions."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

import mxl
from mxl.runtime import PortStatus
from nmos import format_time

from ..clocks import to_tai
from .engine import Engine
from .graph import Function, Port, Receiver

_STARTED = datetime.now(UTC).isoformat(timespec="milliseconds")  # counts last as long as the process


class InputReport(TypedDict):
    state: str
    detail: str
    flow_id: str | None
    index_offset: int
    missed: int


@with_config(ConfigDict(extra="allow"))
class PortReport(TypedDict):
    """The function of one sender or receiver adds its readings."""

    id: str
    name: str
    role: str
    function: str | None
    state: str
    detail: str
    count: int
    lost: int
    counted_since: str
    lag_ms: float | None
    format: str | None
    domain_id: str | None
    flow_id: str | None
    index_offset: int
    pid: int | None
    restarts: int
    load: float
    inputs: dict[str, InputReport]
    levels: NotRequired[list[float]]


class PendingReport(TypedDict):
    at: str
    parameters: dict[str, Any]
    ramp_ms: float


class FunctionReport(TypedDict):
    """`load` is the share of each period that a call takes, and `dropped` the calls that there was no time for."""

    label: str
    description: str
    state: str
    detail: str
    ports: dict[str, PortReport]
    parameters: dict[str, Any]
    pending: list[PendingReport]
    schema: dict[str, Any]
    readings: dict[str, Any]
    load: float
    dropped: int
    pid: int | None
    restarts: int


def port_report(engine: Engine, port: Port) -> PortReport:
    function = engine.graph.functions[port.function_id]
    status, whole, address = engine.status(port), engine.function_status(function), engine.address(port)
    running = engine.is_enabled(port)
    is_receiver = isinstance(port, Receiver)
    inputs = input_statuses(engine, function) if running and not (function.listed and is_receiver) else {}
    notes = "" if is_receiver or status.state != "writing" else describe_inputs(inputs)
    report: PortReport = {
        "id": port.id,
        "name": port.name,
        "role": port.role,
        "function": function.name if function.listed else None,
        "state": status.state,
        "detail": "; ".join(filter(None, (status.detail, notes))),
        "count": status.count,
        "lost": status.lost,
        "counted_since": _STARTED,
        "lag_ms": None if status.lag_ns is None else round(status.lag_ns / 1e6, 1),
        "format": str(status.definition.format) if status.definition else None,
        "domain_id": address.domain.id if address else None,
        "flow_id": address.flow_id if address else None,
        "index_offset": status.index_offset,
        "pid": whole.pid if running else None,
        "restarts": whole.restarts,
        "load": whole.load,
        "inputs": {name: _input_report(each) for name, each in inputs.items()},
    }
    if status.levels is not None:
        report["levels"] = list(status.levels)
    if not function.listed:
        for name, value in whole.readings.items():
            if value is not None:
                report.setdefault(name, value)  # type: ignore[misc]
    return report


def function_report(engine: Engine, function: Function) -> FunctionReport:
    status, parameters, now = engine.function_status(function), engine.parameters(function), mxl.now()
    ports = {each.slot: port_report(engine, each) for each in function.ports}
    # An input that nobody has connected is the operator's choice, and not a thing to report.
    notes = [f"{slot}: {each.detail}" for slot, each in status.ports.items() if each.detail and each.flow_id]
    return {
        "label": function.label,
        "description": function.description,
        "state": status.state,
        "detail": "; ".join(filter(None, (status.detail, parameters.problem, *notes))),
        "ports": ports,
        "parameters": parameters.values(now),
        "pending": [
            {"at": format_time(to_tai(each.at)), "parameters": dict(each.values), "ramp_ms": each.ramp_ns / 1e6}
            for each in parameters.pending(now)
        ],
        "schema": dict(function.schema),
        "readings": dict(status.readings),
        "load": status.load,
        "dropped": status.dropped,
        "pid": status.pid,
        "restarts": status.restarts,
    }


def input_statuses(engine: Engine, function: Function) -> dict[str, PortStatus]:
    """By the name of the receiver, or the id of the IS-08 input. A sink's own receiver is not among them."""
    told = engine.function_status(function).ports
    slots = function.inputs if function.senders else function.borrowed
    found: dict[str, PortStatus] = {
        engine.graph.ports[id].name: told[slot] for slot, id in slots.items() if slot in told
    }
    for slot in function.mapped.keys() & told.keys():
        found |= told[slot].sources
    return {name: each for name, each in found.items() if each.state != "disabled"}


def _input_report(status: PortStatus) -> InputReport:
    return InputReport(
        state=status.state,
        detail=status.detail,
        flow_id=status.flow_id,
        index_offset=status.index_offset,
        missed=status.missed,
    )


def describe_inputs(inputs: Mapping[str, PortStatus]) -> str:
    """What is wrong with each, by name. Those that have one trouble are named together."""
    troubles: dict[str, list[str]] = {}
    for name, each in inputs.items():
        troubles.setdefault(each.detail, []).append(name)
    return "; ".join(f"{', '.join(names)}: {detail}" for detail, names in troubles.items() if detail)
