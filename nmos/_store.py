"""A node's IS-04 resources. The APIs read and change them here; registration and adverts watch."""

from collections.abc import Callable, Iterable
from typing import Any

import orjson

from ._errors import ApiError
from ._time import format_time, parse_time, tai_now

Json = dict[str, Any]
KINDS = ("node", "device", "source", "flow", "sender", "receiver")
"""The resource types, parents first."""


class ResourceStore:
    """A stored resource is never changed in place, so whoever holds one may keep it."""

    def __init__(self, clock: Callable[[], int] = tai_now) -> None:
        self._clock = clock
        self._latest = 0
        self._resources: dict[str, dict[str, Json]] = {kind: {} for kind in KINDS}
        self._listings: dict[str, bytes] = {}
        self._watchers: list[Callable[[str, str], None]] = []

    def watch(self, watcher: Callable[[str, str], None]) -> None:
        """`watcher` is called with the kind and id of each resource that is added, changed or removed."""
        self._watchers.append(watcher)

    def find(self, kind: str, id: str) -> Json | None:
        """None if there is no such resource."""
        return self._resources[kind].get(id)

    def get(self, kind: str, id: str) -> Json:
        """Raises `ApiError` 404 if there is no such resource."""
        if (resource := self._resources[kind].get(id)) is None:
            raise ApiError(404, f"this node has no {kind} {id}")
        return resource

    def all(self, kind: str) -> Iterable[Json]:
        """Every resource of a kind, such as `sender`."""
        return self._resources[kind].values()

    def listing(self, kind: str) -> bytes:
        """Every resource of a kind, as JSON."""
        if kind not in self._listings:
            self._listings[kind] = orjson.dumps(list(self.all(kind)))
        return self._listings[kind]

    def put(self, kind: str, resource: Json, *, whole: bool = False) -> None:
        """Add a resource, or set these attributes of it. It gets a new version only if that changes it.

        With `whole`, its other attributes are removed.
        """
        old = self.find(kind, resource["id"]) or {}
        new = {key: value for key, value in old.items() if not whole or key == "version"} | resource
        if new != old:
            self._store(kind, new)

    def touch(self, kind: str, id: str, **changes: Any) -> None:
        """Give a resource a new version, changed or not."""
        self._store(kind, self.get(kind, id) | changes)

    def remove(self, kind: str, id: str) -> None:
        """Forget a resource, if it is there, and tell the watchers."""
        if self._resources[kind].pop(id, None) is not None:
            self._changed(kind, id)

    def next_version(self) -> str:
        """Later than every version before it, even if the clock steps back."""
        self._latest = max(self._clock(), self._latest + 1)
        return format_time(self._latest)

    def _follow(self, version: str) -> None:
        """Make every version from now on later than this one, which another clock gave."""
        self._latest = max(self._latest, parse_time(version))

    def _store(self, kind: str, resource: Json) -> None:
        resource["version"] = self.next_version()
        self._resources[kind][resource["id"]] = resource
        self._changed(kind, resource["id"])

    def _changed(self, kind: str, id: str) -> None:
        self._listings.pop(kind, None)
        for watcher in self._watchers:
            watcher(kind, id)
