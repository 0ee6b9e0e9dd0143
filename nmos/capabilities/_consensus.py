"""The constraint sets that several receivers have in common, for a sender's IS-11 active constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ._constraints import Constraint, ConstraintSet

_MOST_SETS = 64
_TOP_PREFERENCE = 100


class Conflict(Exception):
    """No stream would satisfy all the receivers."""


def consensus(receivers: Mapping[str, Sequence[ConstraintSet]], favoured: str | None = None) -> list[ConstraintSet]:
    """The sets that satisfy every receiver, best first. `receivers` gives each one's sets under its name.

    A receiver's preferences count only as an order, and every receiver's order counts the same, except
    that the favoured one's comes before the rest. The preferences in the result are our own.
    """
    ranked = [(0, 0, ConstraintSet())]  # the favoured receiver's rank, the sum of the others', and the set
    agreed: list[str] = []
    for name, sets in sorted(receivers.items(), key=lambda each: each[0] != favoured):
        levels = sorted({each.preference for each in sets}, reverse=True)
        merged = [
            (first + rank, rest, both) if name == favoured else (first, rest + rank, both)
            for first, rest, common in ranked
            for each in sets
            for rank in [levels.index(each.preference)]
            if (both := common.intersect(each)) is not None
        ]
        if not merged:
            raise Conflict(_describe(name, sets, agreed, [each for _, _, each in ranked]))
        ranked = []
        for candidate in sorted(merged, key=lambda each: each[:2]):
            if len(ranked) < _MOST_SETS and all(candidate[2].constraints != each.constraints for _, _, each in ranked):
                ranked.append(candidate)
        agreed.append(name)
    order = sorted({each[:2] for each in ranked})
    return [replace(each, preference=_TOP_PREFERENCE - order.index((first, rest))) for first, rest, each in ranked]


def covers(outer: Sequence[ConstraintSet], inner: Sequence[ConstraintSet]) -> bool:
    """Whether each inner set lies within one of the outer sets, so that it allows nothing that they do not."""
    return all(any(_within(each, other) for other in outer) for each in inner)


def _within(inner: ConstraintSet, outer: ConstraintSet) -> bool:
    for urn, limit in outer.constraints.items():
        own = inner.constraints.get(urn, Constraint()).intersect(Constraint())
        if own is not None and own.intersect(limit) != own:
            return False
    return True


def _describe(name: str, sets: Sequence[ConstraintSet], agreed: list[str], common: list[ConstraintSet]) -> str:
    if not sets or not agreed:
        return f"{name} accepts no stream at all"

    def clashes(ours: ConstraintSet, theirs: ConstraintSet) -> list[str]:
        return [
            f"{urn.rpartition(':')[2]} must be {each} for {name}, but {theirs.constraints.get(urn, Constraint())} "
            f"for {' and '.join(agreed)}"
            for urn, each in ours.constraints.items()
            if each.intersect(theirs.constraints.get(urn, Constraint())) is None
        ]

    nearest = min((clashes(ours, theirs) for ours in sets for theirs in common), key=len)
    return f"the receivers have no format in common: {'; '.join(nearest)}"
