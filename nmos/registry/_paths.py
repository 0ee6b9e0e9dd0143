"""Reaching into a resource by a dotted path, at a bounded cost."""

from typing import Any

from .._errors import ApiError

MAX_PATH = 16
MAX_STEPS = 10_000


class Budget:
    """The work that one query may spend on one resource."""

    def __init__(self) -> None:
        self.left = MAX_STEPS

    def spend(self, steps: int = 1) -> None:
        self.left -= steps
        if self.left < 0:
            raise ApiError(400, f"the query needs more than the limit of {MAX_STEPS} steps for one resource")


class Path:
    """Arrays are searched on the way. A key may itself hold dots, as those of tags do."""

    def __init__(self, text: str) -> None:
        parts = text.split(".")
        if len(parts) > MAX_PATH:
            raise ApiError(400, f"a query's attribute has more than the limit of {MAX_PATH} parts")
        self.last = parts[-1]
        self.caseless = parts[0] == "tags" and len(parts) > 1  # IS-04, Common Keys
        self._keys = [
            [(".".join(parts[start:end]), end) for end in range(start + 1, len(parts) + 1)]
            for start in range(len(parts))
        ]

    def values(self, resource: Any, budget: Budget) -> list[Any]:
        found: list[Any] = []
        self._walk(resource, 0, found, budget)
        return found

    def leaves(self, resource: Any, budget: Budget) -> list[Any]:
        """The values, with the members of an array in its place."""
        return flatten(self.values(resource, budget), budget)

    def _walk(self, value: Any, depth: int, found: list[Any], budget: Budget) -> None:
        budget.spend()
        if depth == len(self._keys):
            found.append(value)
        elif isinstance(value, dict):
            for key, end in self._keys[depth]:
                if key in value:
                    self._walk(value[key], end, found, budget)
        elif isinstance(value, list):
            for each in value:
                self._walk(each, depth, found, budget)


def flatten(values: list[Any], budget: Budget) -> list[Any]:
    leaves = [leaf for value in values for leaf in (value if isinstance(value, list) else [value])]
    budget.spend(len(leaves))
    return leaves


def folded(value: Any) -> Any:
    """Text in Unicode's simple case folding, which unlike `casefold` keeps each character a single one."""
    if not isinstance(value, str):
        return value
    if len(whole := value.casefold()) == len(value):
        return whole
    return "".join(next(one for one in (each.casefold(), each.lower(), each) if len(one) == 1) for each in value)
