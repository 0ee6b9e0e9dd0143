"""One page of a query's results."""

import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Generic, Protocol, TypeVar

from .._errors import ApiError
from .._time import parse_time
from ._catalog import Catalog, Entry
from ._query import Query, Turns

DEFAULT_LIMIT, MAX_LIMIT = 100, 1000
MAX_SECONDS = 10
_CHUNK = 128
_KNOWN = ("paging.since", "paging.until", "paging.limit", "paging.order")


class _Dated(Protocol):
    created: int
    updated: int


T = TypeVar("T", bound=_Dated)


@dataclass(frozen=True)
class Page(Generic[T]):
    """The entries with since < cursor <= until, newest first."""

    entries: list[T]
    since: int
    until: int
    limit: int


async def read_page(catalog: Catalog, query: Query, parameters: Mapping[str, str], turns: Turns) -> Page[Entry]:
    return await _page(partial(_scan, catalog, query, turns), catalog.latest, parameters)


async def page_of(items: list[T], latest: int, parameters: Mapping[str, str]) -> Page[T]:
    """Of items that are never updated, given oldest first."""

    async def scan(_: str, since: int, until: int, upwards: bool, count: int) -> list[T]:
        return [each for each in (items if upwards else items[::-1]) if since < each.created <= until][:count]

    return await _page(scan, latest, parameters)


async def _page(
    scan: Callable[[str, int, int, bool, int], Awaitable[list[T]]], latest: int, parameters: Mapping[str, str]
) -> Page[T]:
    """From `since` upwards if that is given, else from `until` or the newest downwards."""
    if unknown := [name for name in parameters if name.startswith("paging.") and name not in _KNOWN]:
        raise ApiError(501, f"the parameter {unknown[0]!r:.80} is not supported")
    by, limit = parameters.get("paging.order", "update"), _limit(parameters.get("paging.limit"))
    if by not in ("create", "update"):
        raise ApiError(400, "paging.order must be create or update")
    given_since, given_until = _cursor(parameters, "paging.since"), _cursor(parameters, "paging.until")
    since, upwards = given_since or 0, given_since is not None
    if given_until is not None and since > given_until:
        raise ApiError(400, "paging.since must not be later than paging.until")
    until = max(since, latest if given_until is None else min(given_until, latest))
    if limit == 0:
        return Page([], since, since, 0) if upwards else Page([], until, until, 0)
    found = await scan(by, since, until, upwards, limit + 1)
    if len(found) > limit:
        edge = found[limit - 1 if upwards else limit]
        cursor = edge.created if by == "create" else edge.updated
        since, until = (since, cursor) if upwards else (cursor, until)
    return Page(found[:limit][::-1] if upwards else found[:limit], since, until, limit)


async def _scan(
    catalog: Catalog, query: Query, turns: Turns, by: str, since: int, until: int, upwards: bool, count: int
) -> list[Entry]:
    """Finds its place again by cursor for each chunk, since the catalog may change while it waits its turn."""
    order, needle, oldest = catalog.orders[query.kind, by], query.needle, query.oldest
    found: list[Entry] = []
    pause_at, deadline = turns.first_slice(), monotonic() + MAX_SECONDS
    while len(found) < count:
        low, high = order.span(since, until)
        if low >= high:
            break
        if upwards:
            chunk = order.entries[low : min(high, low + _CHUNK)]
            since = order.cursors[low + len(chunk) - 1]
        else:
            chunk = order.entries[max(low, high - _CHUNK) : high][::-1]
            until = order.cursors[high - len(chunk)] - 1
        if query.plain:
            found += [entry for entry in chunk if entry.api >= oldest]
        else:
            for entry in [entry for entry in chunk if entry.json.find(needle) >= 0]:
                if query.matches(entry):
                    found.append(entry)
                    if len(found) == count:
                        break
                if monotonic() > pause_at:
                    pause_at = await turns.wait()
        if monotonic() > pause_at:
            pause_at = await turns.wait()
        if pause_at > deadline:
            raise ApiError(400, f"the query took more than the limit of {MAX_SECONDS} s; make it simpler")
    return found


def _limit(text: str | None) -> int:
    if text is not None and not re.fullmatch("[0-9]{1,18}", text):
        raise ApiError(400, f"paging.limit: {text!r:.40} is not a whole number")
    return DEFAULT_LIMIT if text is None else min(int(text), MAX_LIMIT)


def _cursor(parameters: Mapping[str, str], name: str) -> int | None:
    try:
        return parse_time(parameters[name]) if name in parameters else None
    except ValueError:
        raise ApiError(400, f"{name} must be a time in the form seconds:nanoseconds") from None
