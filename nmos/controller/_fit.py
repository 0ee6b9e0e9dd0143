"""Whether a sender suits a receiver: by transport, by format, and by BCP-004-01 and BCP-004-02 capabilities."""

from collections.abc import Sequence

from .._store import Json
from ..capabilities import FORMAT, ConstraintSet, Parameters, explain, receiver_sets
from . import _urns as urns


def mismatch(sender: Json, format: str | None, parameters: Parameters, receiver: Json) -> tuple[str, bool] | None:
    """Why they do not fit, and whether another format could. `format` and `parameters` are the sender's now."""
    sends, takes = sender["transport"], receiver["transport"]
    casts = {urns.subclass(sends), urns.subclass(takes)}
    if not sends or urns.base(sends) != urns.base(takes) or casts == {"mcast", "ucast"}:
        return f"the sender's transport is {_name(sends)}, and the receiver's is {_name(takes)}", False
    if format is not None and urns.base(format) != urns.base(receiver["format"]):
        return f"the sender is {_name(format)}, and the receiver is {_name(receiver['format'])}", False
    sets = receiver_sets(receiver)
    parameters = _respelled(parameters, sets)
    if (reason := explain(sets, parameters) or _event_mismatch(parameters, receiver)) is None and format is not None:
        return None
    if not within_reach(sender, sets):
        return "; ".join(filter(None, (reason, "the sender can make no format that the receiver takes"))), False
    return (reason, True) if reason else None


def within_reach(sender: Json, sets: Sequence[ConstraintSet]) -> list[ConstraintSet]:
    """The sets that a sender could meet. One that publishes no capabilities might meet any."""
    own = receiver_sets(sender)  # both kinds of `caps` have one syntax
    return [each for each in sets if any(each.intersect(other) is not None for other in own)]


def _respelled(parameters: Parameters, sets: Sequence[ConstraintSet]) -> Parameters:
    """Letter case means nothing in a media type, and makers differ in it."""
    urn = FORMAT + "media_type"
    listed = (value for each in sets if urn in each.constraints for value in each.constraints[urn].enum or ())
    same = next((each for each in listed if str(each).lower() == str(parameters.get(urn)).lower()), None)
    return parameters if same is None else {**parameters, urn: same}


def _event_mismatch(parameters: Parameters, receiver: Json) -> str | None:
    event, taken = parameters.get(FORMAT + "event_type"), receiver["caps"].get("event_types")
    if not isinstance(event, str) or not isinstance(taken, list):
        return None
    names = [str(each) for each in taken]
    if any(each == event or (each.endswith("*") and f"{event}/".startswith(each[:-1])) for each in names):
        return None
    return f"event_type is {event}, and must be {' or '.join(names) or 'nothing'}"


def _name(urn: str) -> str:
    return urns.short(urn) or "not stated"
