"""Active constraints, and the states of senders, receivers, inputs and outputs."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from .._errors import ApiError
from .._store import Json, ResourceStore
from ._bodies import checked_sets, supported

_PORT_KINDS = {"sender": "input", "receiver": "output"}


@dataclass
class _Managed:
    kind: str
    status: Json
    constraint_sets: list[Json] = field(default_factory=list)
    port_id: str | None = None


class Compatibility:
    """`constrain` is awaited with a sender's id and new constraint sets. It changes the media, calls
    `set_constraints`, and reports the new state; or it raises `ApiError`: 422 if it cannot, 423 if not now.
    """

    def __init__(self, store: ResourceStore, constrain: Callable[[str, list[Json]], Awaitable[None]]) -> None:
        self._store, self._constrain = store, constrain
        self._managed: dict[str, _Managed] = {}
        self._ports: dict[str, dict[str, Json]] = {"input": {}, "output": {}}

    def add(self, kind: str, id: str) -> None:
        """Start managing a `sender` or a `receiver`."""
        self._managed[id] = _Managed(kind, {"state": "unconstrained" if kind == "sender" else "unknown"})

    def remove(self, id: str) -> None:
        """Stop managing a sender or receiver, and forget its Input or Output."""
        self.set_port(id, None)
        del self._managed[id]

    def set_status(self, id: str, state: str, debug: str = "") -> None:
        """A new state gives the sender or receiver a new IS-04 version."""
        managed = self._managed[id]
        changed, managed.status = state != managed.status["state"], _status(state, debug)
        if changed:
            self._store.touch(managed.kind, id)

    def set_constraints(self, sender_id: str, sets: list[Json]) -> None:
        """Raises `ApiError` for sets that the sender does not support."""
        self._find("sender", sender_id).constraint_sets = self._checked(sender_id, {"constraint_sets": sets})
        self._store.touch("sender", sender_id)

    def set_port(
        self, id: str, port_id: str | None, label: str = "", state: str = "no_signal", debug: str = ""
    ) -> None:
        """Give a sender its Input or a receiver its Output, update it, or with None take it away."""
        managed = self._managed[id]
        ports, device_id = self._ports[_PORT_KINDS[managed.kind]], self._store.get(managed.kind, id)["device_id"]
        old = ports.pop(managed.port_id or "", {})
        new: Json = {}
        if port_id is not None:
            new = {"id": port_id, "label": label, "description": "", "tags": {}, "device_id": device_id}
            new |= {"connected": True, "edid_support": False, "status": _status(state, debug)}
            new |= {"base_edid_support": False} if managed.kind == "sender" else {}
            ports[port_id] = new
            new["version"] = old.get("version")
        if new != old:
            new["version"] = self._store.next_version()
            self._store.touch("device", device_id)
        if port_id != managed.port_id:
            managed.port_id = port_id
            self._store.touch(managed.kind, id)

    def ids(self, kind: str) -> list[str]:
        """Those of every `sender`, `receiver`, `input` or `output`."""
        if kind in self._ports:
            return list(self._ports[kind])
        return [id for id, each in self._managed.items() if each.kind == kind]

    def status(self, kind: str, id: str) -> Json:
        """The body of a sender's or receiver's `status`."""
        return self._find(kind, id).status

    def ports_of(self, kind: str, id: str) -> list[str]:
        """The ids of a sender's Inputs, or a receiver's Outputs."""
        return [port_id] if (port_id := self._find(kind, id).port_id) else []

    def port(self, kind: str, id: str) -> Json:
        """The properties of an `input` or an `output`."""
        if id not in self._ports[kind]:
            raise ApiError(404, f"this node has no {kind} {id}")
        return self._ports[kind][id]

    def supported(self, sender_id: str) -> Json:
        """The body of a sender's `constraints/supported`."""
        return {"parameter_constraints": list(supported(self._format(sender_id)))}

    def constraints(self, sender_id: str) -> Json:
        """The body of a sender's `constraints/active`."""
        return {"constraint_sets": self._find("sender", sender_id).constraint_sets}

    async def put_constraints(self, sender_id: str, body: object) -> Json:
        """Put active constraints into effect. Raises `ApiError`, and then nothing has changed."""
        sets = self._checked(sender_id, body)
        await self._constrain(sender_id, sets)
        return {"constraint_sets": sets}

    def _checked(self, sender_id: str, body: object) -> list[Json]:
        return checked_sets(body, self._format(sender_id))

    def _format(self, sender_id: str) -> str:
        self._find("sender", sender_id)
        return str(self._store.get("flow", self._store.get("sender", sender_id)["flow_id"])["format"])

    def _find(self, kind: str, id: str) -> _Managed:
        if (managed := self._managed.get(id)) is None or managed.kind != kind:
            raise ApiError(404, f"this node has no {kind} {id}")
        return managed


def _status(state: str, debug: str) -> Json:
    return {"state": state, "debug": debug} if debug else {"state": state}
