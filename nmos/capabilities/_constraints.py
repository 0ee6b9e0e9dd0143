"""The evaluator. It reads other people's JSON, so whatever it cannot understand constrains nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .._store import Json

FORMAT, META = "urn:x-nmos:cap:format:", "urn:x-nmos:cap:meta:"

Value = str | int | float | Fraction
Parameters = Mapping[str, Value]
"""A stream's properties, by the URN of the constraint that applies to each."""

_SAMPLINGS = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0", (4, 1): "4:1:1"}


@dataclass(frozen=True)
class Constraint:
    """What one parameter may be."""

    enum: tuple[Value, ...] | None = None
    minimum: int | float | Fraction | None = None
    maximum: int | float | Fraction | None = None

    def allows(self, value: Value) -> bool:
        """Whether a value is in the list and within the bounds."""
        if self.enum is not None and value not in self.enum:
            return False
        if isinstance(value, str):
            return self.minimum is None and self.maximum is None
        return (self.minimum is None or value >= self.minimum) and (self.maximum is None or value <= self.maximum)

    def intersect(self, other: "Constraint") -> "Constraint | None":
        """None if no value satisfies both."""
        if (listed := self.enum if self.enum is not None else other.enum) is not None:
            both = tuple(dict.fromkeys(value for value in listed if self.allows(value) and other.allows(value)))
            return Constraint(both) if both else None
        low = max((each for each in (self.minimum, other.minimum) if each is not None), default=None)
        high = min((each for each in (self.maximum, other.maximum) if each is not None), default=None)
        return None if low is not None and high is not None and low > high else Constraint(None, low, high)

    def to_json(self) -> Json:
        """As BCP-004-01 writes it."""
        bounds = {"minimum": self.minimum, "maximum": self.maximum}
        body = {key: _to_json(value) for key, value in bounds.items() if value is not None}
        return body if self.enum is None else {"enum": [_to_json(value) for value in self.enum]} | body

    def __str__(self) -> str:
        parts = [] if self.enum is None else [" or ".join(show(value) for value in self.enum[:12]) or "nothing"]
        parts += [] if self.minimum is None else [f"at least {show(self.minimum)}"]
        parts += [] if self.maximum is None else [f"at most {show(self.maximum)}"]
        return " and ".join(parts) or "anything"


@dataclass(frozen=True)
class ConstraintSet:
    """Constraints that must all hold, by URN."""

    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    preference: int = 0
    label: str = ""

    def failures(self, parameters: Parameters) -> list[str]:
        """The URNs that a stream violates. A constraint on a parameter that it does not state is passed over."""
        return [urn for urn, each in self.constraints.items() if urn in parameters and not each.allows(parameters[urn])]

    def intersect(self, other: "ConstraintSet") -> "ConstraintSet | None":
        """What both allow, or None if that is nothing."""
        both = dict(self.constraints)
        for urn, constraint in other.constraints.items():
            if (common := both.get(urn, Constraint()).intersect(constraint)) is None:
                return None
            both[urn] = common
        return ConstraintSet(both, self.preference, self.label or other.label)

    def to_json(self) -> Json:
        """As BCP-004-01 writes it."""
        body: Json = {META + "label": self.label} if self.label else {}
        if self.preference or not self.constraints:  # a set may not be an empty object
            body[META + "preference"] = self.preference
        return body | {urn: constraint.to_json() for urn, constraint in self.constraints.items()}


def parse_sets(sets: Sequence[Any]) -> list[ConstraintSet]:
    """The enabled sets of a `constraint_sets` array, most preferred first."""
    parsed = [
        ConstraintSet(
            {urn: _constraint(value) for urn, value in each.items() if isinstance(value, dict) and ":meta:" not in urn},
            preference if isinstance(preference := each.get(META + "preference"), int) else 0,
            label if isinstance(label := each.get(META + "label"), str) else "",
        )
        for each in sets
        if isinstance(each, dict) and each.get(META + "enabled") is not False
    ]
    return sorted(parsed, key=lambda each: -each.preference)


def receiver_sets(receiver: Json) -> list[ConstraintSet]:
    """All that an IS-04 Receiver's `caps` say, with `media_types` folded into each set."""
    caps = receiver.get("caps") or {}
    sets = parse_sets(listed) if isinstance(listed := caps.get("constraint_sets"), list) else [ConstraintSet()]
    if isinstance(types := caps.get("media_types"), list):
        media = ConstraintSet({FORMAT + "media_type": _constraint({"enum": types})})
        return [both for each in sets if (both := each.intersect(media)) is not None]
    return sets


def explain(sets: Sequence[ConstraintSet], parameters: Parameters) -> str | None:
    """None if a stream satisfies one of the sets. Otherwise what it lacks for the set that it is nearest to."""
    if not sets:
        return "no constraint set is enabled"
    nearest = min(sets, key=lambda each: len(each.failures(parameters)))
    reasons = [
        f"{urn.rpartition(':')[2]} is {show(parameters[urn])}, and must be {nearest.constraints[urn]}"
        for urn in nearest.failures(parameters)
    ]
    return "; ".join(reasons) or None


def flow_parameters(flow: Json, source: Json | None = None) -> Parameters:
    """The parameters of an IS-04 Flow and its Source, or of an MXL flow definition."""
    source = source or {}
    stated = {
        name: flow.get(name)
        for name in (
            *("media_type", "frame_width", "frame_height", "colorspace", "sample_rate", "channel_count"),
            *("bit_rate", "profile", "level", "sublevel", "event_type"),
        )
    }
    stated["grain_rate"] = flow.get("grain_rate", source.get("grain_rate"))
    stated["sample_depth"] = flow.get("bit_depth")
    if isinstance(channels := source.get("channels"), list):
        stated["channel_count"] = len(channels)
    if "frame_width" in flow:
        stated["interlace_mode"] = flow.get("interlace_mode", "progressive")
        stated["transfer_characteristic"] = flow.get("transfer_characteristic", "SDR")
        stated |= _component_parameters(flow.get("components"))
    return {FORMAT + name: value for name, given in stated.items() if (value := _value(given)) is not None}


def show(value: Value) -> str:
    """A value as people write it."""
    if isinstance(value, Fraction) and value.denominator == 1001:
        return f"{float(value):.2f}"
    return str(value)[:80]


def _component_parameters(components: Any) -> Json:
    try:
        by_name = {each["name"]: each for each in components}
        depths = {each["bit_depth"] for each in components}
        found: Json = {"component_depth": depths.pop()} if len(depths) == 1 else {}
        if {"R", "G", "B"} <= by_name.keys():
            return found | {"color_sampling": "RGB"}
        family, luma, chroma = ("YCbCr", "Y", "Cb") if "Y" in by_name else ("ICtCp", "I", "Ct")
        ratio = [round(by_name[luma][side] / by_name[chroma][side]) for side in ("width", "height")]
        return found | {"color_sampling": f"{family}-{_SAMPLINGS[ratio[0], ratio[1]]}"}
    except (TypeError, KeyError, ZeroDivisionError):
        return {}


def _constraint(body: Json) -> Constraint:
    listed = body.get("enum")
    enum = tuple(value for each in listed if (value := _value(each)) is not None) if isinstance(listed, list) else None
    low, high = (None if isinstance(value := _value(body.get(key)), str) else value for key in ("minimum", "maximum"))
    return Constraint(enum, low, high)


def _value(given: Any) -> Value | None:
    if isinstance(given, dict):
        numerator, denominator = given.get("numerator"), given.get("denominator", 1)
        whole = isinstance(numerator, int) and isinstance(denominator, int) and denominator
        return Fraction(given["numerator"], denominator) if whole else None
    return given if isinstance(given, str | int | float) else None


def _to_json(value: Value) -> Any:
    return {"numerator": value.numerator, "denominator": value.denominator} if isinstance(value, Fraction) else value
