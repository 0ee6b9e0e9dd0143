"""The registered resources, and the rules for registering them. The time always comes from the caller."""

from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Callable

import orjson

from .._errors import ApiError
from .._grants import forbidden
from .._store import KINDS, Json
from .._time import parse_time
from ._resources import as_v1_2, check_resource

VERSIONS = ("v1.2", "v1.3")


class Entry:
    """One version of one resource. An update makes a new entry, so a subscriber can keep the old one."""

    __slots__ = ("_older", "api", "created", "data", "id", "json", "kind", "updated")

    def __init__(self, kind: str, data: Json, api: str, created: int, updated: int) -> None:
        self.kind, self.data, self.api, self.created, self.updated = kind, data, api, created, updated
        self.id: str = data["id"]
        self.json = bytes(memoryview(orjson.dumps(data)))  # the copy sheds the encoder's spare capacity
        self._older: Entry | None = None

    def seen_at(self, api: str) -> "Entry":
        """As a client of that API version sees it."""
        if api >= self.api:
            return self
        if self._older is None:
            self._older = Entry(self.kind, as_v1_2(self.kind, self.data), api, self.created, self.updated)
        return self._older

    @property
    def parent(self) -> tuple[str, str] | None:
        if self.kind == "node":
            return None
        return ("node", self.data["node_id"]) if self.kind == "device" else ("device", self.data["device_id"])


class Order:
    """Entries by their paging cursor. A new cursor is always the greatest, so adding is appending."""

    def __init__(self) -> None:
        self.cursors: list[int] = []
        self.entries: list[Entry] = []

    def put(self, cursor: int, entry: Entry) -> None:
        if self.cursors and cursor <= self.cursors[-1]:
            self.entries[bisect_left(self.cursors, cursor)] = entry
        else:
            self.cursors.append(cursor)
            self.entries.append(entry)

    def drop(self, cursor: int) -> None:
        place = bisect_left(self.cursors, cursor)
        del self.cursors[place], self.entries[place]

    def span(self, since: int, until: int) -> tuple[int, int]:
        """The positions of the entries with since < cursor <= until."""
        return bisect_right(self.cursors, since), bisect_right(self.cursors, until)


class Catalog:
    def __init__(self, on_change: Callable[[Entry, bool], None] = lambda *_: None) -> None:
        """`on_change` is called with each entry that comes or goes, and whether it is now present."""
        self.entries: dict[str, Entry] = {}
        self.orders = {(kind, by): Order() for kind in KINDS for by in ("create", "update")}
        self.latest = 0
        self._on_change = on_change
        self._children: dict[str, set[str]] = {}
        self._derived: dict[str, set[str]] = {}  # by the id in their `parents`
        self._owners: dict[str, str | None] = {}  # by node: the IS-10 client that registered it
        self._heard: OrderedDict[str, tuple[float, int]] = OrderedDict()  # monotonic and TAI; oldest first

    def register(
        self, kind: str, data: Json, api: str, now: int, monotonic: float, client: str | None = None
    ) -> tuple[Entry, bool]:
        """The entry, and whether it is new. `now` is TAI, and `client` is who asks, if that is known."""
        check_resource(kind, data)
        cursor = max(now, self.latest + 1)
        old = self.entries.get(data["id"])
        entry = Entry(kind, data, api, old.created if old else cursor, cursor)
        if old is not None:
            self.check_owner(old, client)
            self._check_update(old, entry)
            if old.json == entry.json:
                return old, False
        if parent := entry.parent:
            found = self.entries.get(parent[1])
            if found is None or found.kind != parent[0]:
                what = f"is a {found.kind}" if found else "is not registered"
                raise ApiError(400, f"missing parent: the {parent[0]} {parent[1]} of this {kind} {what}")
            self.check_owner(found, client)
            if found.api != api:
                raise ApiError(400, f"the parent {parent[0]} {parent[1]} is registered at {found.api}, not {api}")
            self._children.setdefault(parent[1], set()).add(entry.id)
        if old is not None:
            self._unlink(old)
        elif kind == "node":
            self._heard[entry.id], self._owners[entry.id] = (monotonic, now), client
        self.latest, self.entries[entry.id] = cursor, entry
        self.orders[kind, "create"].put(entry.created, entry)
        self.orders[kind, "update"].put(cursor, entry)
        for each in _parents(entry):
            self._derived.setdefault(each, set()).add(entry.id)
        self._on_change(entry, True)
        return entry, old is None

    def find(self, kind: str, id: str) -> Entry:
        if (entry := self.entries.get(id)) is None or entry.kind != kind:
            raise ApiError(404, f"no {kind} {id} is registered")
        return entry

    def registered(self, kind: str, id: str, api: str) -> Entry:
        """For the Registration API, where a node keeps to the version that it first used."""
        if (entry := self.find(kind, id)).api != api:
            raise _other_version(entry, api)
        return entry

    def check_owner(self, entry: Entry, client: str | None) -> None:
        """BCP-003-02: only the client that registered a node may change it, or anything under it."""
        while parent := entry.parent:
            entry = self.entries[parent[1]]
        if self._owners[entry.id] != client:
            raise forbidden(f"the node {entry.id} was registered by another client, and only that one may change it")

    def delete(self, entry: Entry) -> None:
        """Remove a resource, after its children."""
        children = [self.entries[id] for id in self._children.pop(entry.id, ())]
        for child in sorted(children, key=lambda each: -KINDS.index(each.kind)):
            self.delete(child)
        if parent := entry.parent:
            self._children.get(parent[1], set()).discard(entry.id)
        self._unlink(entry)
        self.orders[entry.kind, "create"].drop(entry.created)
        self._heard.pop(entry.id, None)
        self._owners.pop(entry.id, None)
        del self.entries[entry.id]
        self._on_change(entry, False)

    def heartbeat(self, node_id: str, now: int, monotonic: float) -> None:
        self._heard[node_id] = monotonic, now
        self._heard.move_to_end(node_id)

    def last_heartbeat(self, node_id: str) -> int:
        return self._heard[node_id][1]

    def quietest(self) -> tuple[Entry, float] | None:
        """The node that has gone longest without a heartbeat, and when it was last heard."""
        return next(((self.entries[id], heard[0]) for id, heard in self._heard.items()), None)

    def relatives(self, entry_id: str, direction: str) -> list[str]:
        """One generation of a Source's or Flow's `parents` or `children`."""
        if direction == "children":
            return list(self._derived.get(entry_id, ()))
        return _parents(entry) if (entry := self.entries.get(entry_id)) else []

    def _check_update(self, old: Entry, new: Entry) -> None:
        if old.kind != new.kind:
            raise ApiError(400, f"the id {new.id} already belongs to a {old.kind}")
        if old.api != new.api:
            raise _other_version(old, new.api)
        if parse_time(new.data["version"]) < parse_time(old.data["version"]):
            raise ApiError(400, f"version {new.data['version']} is older than the registered {old.data['version']}")
        if old.parent and old.parent != new.parent:
            raise ApiError(400, f"the parent of a {new.kind} cannot change; it is the {' '.join(old.parent)}")

    def _unlink(self, entry: Entry) -> None:
        self.orders[entry.kind, "update"].drop(entry.updated)
        for each in set(_parents(entry)):
            self._derived[each].discard(entry.id)
            if not self._derived[each]:
                del self._derived[each]


def _parents(entry: Entry) -> list[str]:
    return entry.data["parents"] if entry.kind in ("source", "flow") else []


def _other_version(entry: Entry, api: str) -> ApiError:
    location = f"/x-nmos/registration/{entry.api}/resource/{entry.kind}s/{entry.id}"
    return ApiError(409, f"this {entry.kind} is registered at {entry.api}, not {api}", headers={"Location": location})
