"""Which resources a query asks for. The same query serves a GET and a subscription."""

import asyncio
import re
from collections.abc import Iterable, Mapping
from time import monotonic

import orjson

from .._errors import ApiError
from .._shapes import UUID_PATTERN
from .._store import Json
from ._catalog import Catalog, Entry
from ._paths import Budget, Path, folded
from ._rql import Rql

MAX_PARAMETERS = 64
MAX_GENERATIONS, MAX_RELATIVES = 32, 10_000
_KNOWN = ("query.downgrade", "query.rql", "query.ancestry_id", "query.ancestry_type", "query.ancestry_generations")
_SLICE = 0.001  # seconds


class Turns:
    """Shares the event loop. All long work together gets one short slice for each turn of the loop, so
    a heartbeat waits no longer behind a hundred costly queries than behind one."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def wait(self) -> float:
        """Returns the monotonic time at which to wait again."""
        async with self._lock:
            await asyncio.sleep(0)
        return monotonic() + _SLICE

    @staticmethod
    def first_slice() -> float:
        return monotonic() + _SLICE


class Attributes:
    """A basic query: the parameters that name an attribute and its value."""

    def __init__(self, parameters: Mapping[str, str]) -> None:
        if len(parameters) > MAX_PARAMETERS:
            raise ApiError(400, f"a query has a limit of {MAX_PARAMETERS} parameters")
        given = [(Path(name), text) for name, text in parameters.items() if not name.startswith(("query.", "paging."))]
        self.wanted = [(path, folded(text) if path.caseless else text) for path, text in given]
        # A resource that has a value has its text somewhere in its JSON, and that is far quicker to rule out.
        texts = (path.last if path.caseless else text for path, text in given)
        self.needle = max((orjson.dumps(text)[1:-1] for text in texts), key=len, default=b"")

    def match(self, data: Json, budget: Budget) -> bool:
        for path, text in self.wanted:
            found = map(_as_text, path.leaves(data, budget))
            if text not in (map(folded, found) if path.caseless else found):
                return False
        return True


class Query:
    """`parameters` are decoded, except for `query.rql`, whose own syntax needs the percent signs."""

    def __init__(self, catalog: Catalog, kind: str, api: str, parameters: Mapping[str, str]) -> None:
        if unknown := [name for name in parameters if name.startswith("query.") and name not in _KNOWN]:
            raise ApiError(501, f"the parameter {unknown[0]!r:.80} is not supported")
        self.kind, self.api, self._catalog = kind, api, catalog
        self.oldest = _oldest_version(api, parameters.get("query.downgrade", api))
        self._attributes = Attributes(parameters)
        self.needle = self._attributes.needle
        self._rql = Rql(parameters["query.rql"], self._lookup) if "query.rql" in parameters else None
        self._ancestry = _ancestry(kind, parameters)
        self._family: set[str] | None = None
        self.plain = not (self._attributes.wanted or self._rql or self._ancestry)
        self.relational = self._ancestry is not None or (self._rql is not None and self._rql.relational)
        self.refresh()

    @property
    def generations(self) -> int | None:
        return self._ancestry[2] if self._ancestry else None

    def refresh(self) -> None:
        """Trace the ancestry again."""
        if self._ancestry is None:
            return
        start, direction, generations = self._ancestry
        family: set[str] = set()
        generation: Iterable[str] = [start]
        steps = 0
        for _ in range(generations):
            found = []
            for id in generation:
                found += self._catalog.relatives(id, direction)
                if steps + len(found) > MAX_RELATIVES:
                    raise ApiError(400, f"the ancestry has more than the limit of {MAX_RELATIVES} links")
            steps, generation = steps + len(found), set(found) - family - {start}
            family.update(generation)
        self._family = family

    def matches(self, entry: Entry) -> bool:
        if entry.api < self.oldest or (self._family is not None and entry.id not in self._family):
            return False
        data, budget = entry.seen_at(self.api).data, Budget()
        return self._attributes.match(data, budget) and (self._rql is None or self._rql.test(data, budget))

    def _lookup(self, id: str) -> Json | None:
        entry = self._catalog.entries.get(id)
        return entry.seen_at(self.api).data if entry and entry.api >= self.oldest else None


def _as_text(value: object) -> str | None:
    if isinstance(value, dict | list):
        return None
    return value if isinstance(value, str) else orjson.dumps(value).decode()


def _oldest_version(api: str, downgrade: str) -> str:
    if not re.fullmatch(r"v1\.[0-9]", downgrade) or downgrade > api:
        raise ApiError(400, f"query.downgrade: {downgrade!r:.40} is not one of v1.0 to {api}")
    return downgrade


def _ancestry(kind: str, parameters: Mapping[str, str]) -> tuple[str, str, int] | None:
    if not any(name.startswith("query.ancestry_") for name in parameters):
        return None
    if kind not in ("source", "flow"):
        raise ApiError(400, "only sources and flows have an ancestry")
    id, direction = parameters.get("query.ancestry_id", ""), parameters.get("query.ancestry_type")
    if not re.fullmatch(UUID_PATTERN, id) or direction not in ("parents", "children"):
        raise ApiError(400, "an ancestry query needs query.ancestry_id, and query.ancestry_type of parents or children")
    generations = parameters.get("query.ancestry_generations", str(MAX_GENERATIONS))
    if not re.fullmatch("[0-9]{1,4}", generations) or not 1 <= int(generations) <= MAX_GENERATIONS:
        raise ApiError(400, f"query.ancestry_generations must be from 1 to {MAX_GENERATIONS}")
    return id, direction, int(generations)
