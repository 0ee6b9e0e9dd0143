"""Natural groups (BCP-002-01): the picture, sound and data that are routed together."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .._errors import ApiError
from .._store import Json
from . import _urns as urns
from ._nodes import STATUS_SERVICE
from ._view import View

_HINT = "urn:x-nmos:tag:grouphint/v1.0"
_UNGROUPED = ("Senders", "Receivers")  # what our own nodes give to ports that have no group
_LEADING = ("video", "audio", "data")


class Group(NamedTuple):
    """`scope` is the id of the device or the node within which the name means something."""

    scope: str
    name: str


class Groups:
    """What the registry's group hints say. `kind` is `sender` or `receiver`."""

    def __init__(self, view: View) -> None:
        self._view, self._revision = view, -1
        self._of: dict[str, Group] = {}
        self._members: dict[tuple[str, Group], dict[str, list[Json]]] = {}  # each by format, in the order of roles

    def of(self, resource: Json) -> Group | None:
        """None if it is in no group."""
        self._index()
        return self._of.get(resource["id"])

    def find(self, kind: str, text: str) -> Json:
        """As `View.find`, or else the leading member of the group of that `NAME` or `NODE/NAME`."""
        try:
            return self._view.find(kind, text)
        except ApiError as error:
            if error.status != 404:
                raise
        self._index()
        found = []
        for (its_kind, group), members in self._members.items():
            leader = members[_leading(members)][0]
            name = f"{(self._view.node_of(leader) or {}).get('label')}/{group.name}"
            if its_kind == kind and text.casefold() in (group.name.casefold(), name.casefold()):
                found.append((name, leader))
        if len(found) > 1:
            names = ", ".join(name for name, _ in found[:8])
            raise ApiError(400, f"{text!r} fits {len(found)} groups: {names}; give NODE/GROUP, or one of its {kind}s")
        if not found:
            raise ApiError(404, f"no {kind} and no group of {kind}s is called {text!r}")
        return found[0][1]

    def companions(self, kind: str, end: Json) -> dict[str, list[Json]]:
        """What goes with a sender or a receiver, itself included, by format.

        That is its whole group, unless the group has several pictures, as a multiviewer has. Then each has its share.
        """
        own = self._format(kind, end)
        if (group := self.of(end)) is None:
            return {own: [end]}
        members = self._members[kind, group]
        shares = len(members[_leading(members)])

        def size(format: str) -> int:
            return max(len(members[format]) // shares, 1)

        share = [each["id"] for each in members[own]].index(end["id"]) // size(own)
        return {format: each[share * size(format) : (share + 1) * size(format)] for format, each in members.items()}

    def with_companions(self, kind: str, ends: Iterable[Json]) -> list[Json]:
        """Those senders or receivers, and all that go with them."""
        return [each for end in ends for some in self.companions(kind, end).values() for each in some]

    def routes(self, sender: Json, receiver: Json) -> list[tuple[Json, Json]]:
        """That pair, and then their companions, paired by format in the order of their roles."""
        routes, taking = [(sender, receiver)], self.companions("receiver", receiver)
        for format, senders in self.companions("sender", sender).items():
            others = (each for each in senders if each["id"] != sender["id"])
            free = (each for each in taking.get(format, ()) if each["id"] != receiver["id"])
            routes += zip(others, free, strict=False)
        return routes

    def _index(self) -> None:
        if self._revision == self._view.revision:
            return
        self._revision, self._of, self._members = self._view.revision, {}, {}
        for kind in ("sender", "receiver"):
            hinted = [(hint, each) for each in self._view.resources[kind].values() if (hint := self._hint(each))]
            for (group, _), each in sorted(hinted, key=lambda pair: natural(pair[0][1])):
                self._of[each["id"]] = group
                self._members.setdefault((kind, group), {}).setdefault(self._format(kind, each), []).append(each)

    def _hint(self, resource: Json) -> tuple[Group, str] | None:
        """Its group and its role. Only the first hint is a natural group."""
        hint: str = next(iter(resource["tags"].get(_HINT, ())), "")
        name, role, scope, *_ = f"{hint}::".split(":")
        node = self._view.node_of(resource) or {}
        ours = any(urns.base(each["type"]) == urns.base(STATUS_SERVICE) for each in node.get("services", ()))
        if not name.strip() or (ours and name in _UNGROUPED):
            return None
        return Group(node["id"] if scope.strip() == "node" and node else resource["device_id"], name.strip()), role

    def _format(self, kind: str, end: Json) -> str:
        urn = end["format"] if kind == "receiver" else self._view.stream_of(end)[0]
        return str(urn or "").rpartition(":")[2].partition(".")[0]


def natural(text: str) -> list[str | int]:
    """A key that sorts `audio 2` before `audio 10`."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]{1,18})", text.casefold()))]


def _leading(members: dict[str, list[Json]]) -> str:
    return next((each for each in _LEADING if each in members), next(iter(members)))
