"""A port's status: what its worker says, in the light of what was asked of it."""

from dataclasses import replace

from mxl.runtime import PortState, PortStatus, Status

from ..graph import Port, Sender
from ._orders import Asked


def port_status(port: Port, asked: Asked, function: Status) -> PortStatus:
    told = function.ports.get(port.slot) or PortStatus()
    if instead := _without_flow(port, asked, function, told):
        return PortStatus(*instead, count=told.count, lost=told.lost, late=told.late)
    return replace(told, detail=function.detail) if function.detail and not told.detail else told


def is_switching(port: Port, asked: Asked, function: Status, now: int) -> bool:
    if not asked.enabled or asked.stranded or function.state != "running":
        return False
    due = asked.expected is not None and asked.expected.at <= now
    return due or _is_elsewhere(asked, function.ports.get(port.slot) or PortStatus())


def _without_flow(port: Port, asked: Asked, function: Status, told: PortStatus) -> tuple[PortState, str] | None:
    if not asked.enabled:
        return "incompatible" if asked.refusal else "disabled", asked.refusal
    if asked.stranded:
        return "failed" if isinstance(port, Sender) else "waiting", asked.stranded
    if function.state == "failed":
        return "failed", function.detail
    if function.state == "disabled":
        return "waiting", "its function is not running; enable one of its senders"
    return ("waiting", "it is starting") if _is_elsewhere(asked, told) else None


def _is_elsewhere(asked: Asked, told: PortStatus) -> bool:
    """The worker is a moment behind a change that it was not waited for, and a moment ahead of a scheduled one."""
    flows = [each and each.flow_id for each in (asked.address, *([asked.expected.value] if asked.expected else []))]
    return told.state == "disabled" or told.flow_id not in flows
