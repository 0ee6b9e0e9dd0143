"""BCP-004-01 capabilities: what a stream is, whether it satisfies constraint sets, and what several sets share."""

from ._consensus import Conflict, consensus, covers
from ._constraints import (
    FORMAT,
    META,
    Constraint,
    ConstraintSet,
    Parameters,
    explain,
    flow_parameters,
    parse_sets,
    receiver_sets,
    show,
)

__all__ = [
    "FORMAT",
    "META",
    "Conflict",
    "Constraint",
    "ConstraintSet",
    "Parameters",
    "consensus",
    "covers",
    "explain",
    "flow_parameters",
    "parse_sets",
    "receiver_sets",
    "show",
]
