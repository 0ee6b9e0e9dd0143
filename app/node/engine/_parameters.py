"""One function's parameters: their values, and the changes under way or to come. Rules take the time as an argument."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from mxl.runtime import Change, Timeline, Value
from mxl.text import complaint, suggestion

MAX_PENDING, MAX_TEXT = 256, 10_000
_MARGIN = 2_000_000_000  # a worker runs a little behind the clock, and needs a change for a while after it is over
_TYPES = {"boolean": bool, "integer": int, "number": float, "string": str}
_LIMITS: dict[type, dict[str, Any]] = {float: {"allow_inf_nan": False}, str: {"max_length": MAX_TEXT}}
_BOUNDS = {
    "minimum": "ge",
    "maximum": "le",
    "exclusiveMinimum": "gt",
    "exclusiveMaximum": "lt",
    "multipleOf": "multiple_of",
    "minLength": "min_length",
    "maxLength": "max_length",
    "pattern": "pattern",
}


class Refused(ValueError):
    """The values do not fit the schema, or with `too_many`, there is no room for another change."""

    def __init__(self, message: str, *, too_many: bool = False) -> None:
        super().__init__(message)
        self.too_many = too_many


class Parameters:
    """What a client chose is kept even while the function has no such parameter, or would refuse the value."""

    def __init__(self) -> None:
        self.chosen: dict[str, Value] = {}
        self.changes: list[Change] = []
        self.timeline = Timeline()
        self.problem = ""
        self._first: Mapping[str, Value] = {}
        self._checks: dict[str, TypeAdapter[Any]] = {}
        self._serials = itertools.count(1)

    def declare(self, schema: Mapping[str, Any], first: Mapping[str, Value]) -> None:
        """A first value that has been edited since the last call takes the place of what a client chose."""
        for name in first.keys() & self._first.keys():
            if first[name] != self._first[name]:
                self.chosen.pop(name, None)
        self._first = first
        self._checks = {name: _check_for(each) for name, each in schema.get("properties", {}).items()}
        self._update()

    def restore(self, chosen: Mapping[str, Value], changes: Iterable[Change]) -> None:
        self.chosen = dict(chosen)
        self.changes = [replace(each, serial=next(self._serials), scheduled=True) for each in changes]
        self._update()

    def change(self, values: Mapping[str, object], now: int, at: int | None = None, ramp_ns: int = 0) -> None:
        """A time in the past is the same as none. Raises `Refused`, and then changes nothing."""
        checked = self.check(values)
        scheduled = at is not None and at > now
        if (scheduled and len(self.pending(now)) >= MAX_PENDING) or len(self.changes) >= 4 * MAX_PENDING:
            raise Refused(f"the limit of {MAX_PENDING} pending changes is reached", too_many=True)
        if checked:
            self.changes.append(Change(next(self._serials), max(at or 0, now), checked, ramp_ns, scheduled))
            self.changes.sort(key=lambda each: each.at)
            self.settle(now)

    def check(self, values: Mapping[str, object]) -> dict[str, Value]:
        """The values as the function would get them. Raises `Refused`."""
        checked, faults = self._checked(values)
        if faults:
            raise Refused("; ".join(f"parameters.{each}" for each in faults[:5]))
        return checked

    def cancel(self, now: int) -> None:
        self.changes = [each for each in self.changes if each not in self.pending(now)]
        self._update()

    def settle(self, now: int) -> None:
        """Make values of the changes that are over. Each also ends what earlier ones did with its parameters."""
        kept: list[Change] = []
        for change in self.changes:
            if _end(change) > now:
                kept.append(change)
                continue
            self.chosen |= change.values
            rest = ((each, {k: v for k, v in each.values.items() if k not in change.values}) for each in kept)
            kept = [replace(each, values=values) for each, values in rest if values]
        self.changes = kept
        self._update()

    def next_event(self, now: int) -> int | None:
        """When a change next begins, or is over."""
        return min([*map(_end, self.changes), *(each.at for each in self.pending(now))], default=None)

    def values(self, now: int) -> dict[str, Value]:
        """A parameter that is ramping has the value that it is going to."""
        values = dict(self.timeline.values)
        for change in self.timeline.changes:
            if not change.scheduled or change.at <= now:
                values |= change.values
        return values

    def pending(self, now: int) -> list[Change]:
        return [each for each in self.changes if each.scheduled and each.at > now]

    def _update(self) -> None:
        usable, faults = self._checked(self.chosen)
        changes = tuple(replace(each, values=self._checked(each.values)[0]) for each in self.changes)
        self.timeline = Timeline({**self._first, **usable}, changes)
        self.problem = f"these values are kept, and are not in effect: {'; '.join(faults)}" if faults else ""

    def _checked(self, values: Mapping[str, object]) -> tuple[dict[str, Value], list[str]]:
        checked, faults = {}, []
        for name, value in values.items():
            if name not in self._checks:
                faults.append(f"{name[:80]}: there is no such parameter; {suggestion(name[:80], self._checks)}")
                continue
            try:
                whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53  # JSON has one number
                checked[name] = self._checks[name].validate_python(int(value) if whole else value)  # type: ignore[call-overload]
            except ValidationError as error:
                faults.append(f"{name}: {complaint(error.errors()[0])}")
        return checked, faults


def _end(change: Change) -> int:
    return change.at + change.ramp_ns + _MARGIN if change.scheduled or change.ramp_ns else 0


def _check_for(schema: Mapping[str, Any]) -> TypeAdapter[Any]:
    if "enum" in schema:

        def choose(value: object) -> object:
            for each in schema["enum"]:
                if each == value and isinstance(each, bool) == isinstance(value, bool):
                    return each
            raise ValueError(f"it should be one of {', '.join(map(repr, schema['enum']))}, not {value!r:.60}")

        return TypeAdapter(Annotated[Any, AfterValidator(choose)])
    kind = _TYPES[schema["type"]]
    bounds = _LIMITS.get(kind, {}) | {ours: schema[theirs] for theirs, ours in _BOUNDS.items() if theirs in schema}
    bounded: Any = Annotated[kind, Field(strict=True, **bounds)]
    return TypeAdapter(bounded)
