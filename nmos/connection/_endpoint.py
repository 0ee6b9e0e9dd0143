"""One sender's or receiver's staged and active parameters, and the rules for changing them."""

from collections.abc import Collection
from dataclasses import dataclass

from .._activation import Activation, activation_json
from .._errors import ApiError
from .._shapes import check
from .._store import Json
from .._time import format_time
from ._bodies import PATCHES

TRANSPORT = "urn:x-nmos:transport:mxl"
AUTO = "auto"
_PEER_KEYS = {"sender": "receiver_id", "receiver": "sender_id"}


@dataclass(frozen=True)
class Settings:
    """`peer_id` is a receiver's `sender_id`, or a sender's `receiver_id`."""

    enabled: bool = False
    domain_id: str | None = None
    flow_id: str | None = None
    peer_id: str | None = None


@dataclass
class Endpoint:
    kind: str
    id: str
    staged: Settings
    active: Settings
    pending: Activation | None = None
    last: Activation | None = None

    def stage(
        self, patch: Json, domains: Collection[str], now: int, lead: int = 0
    ) -> tuple[Settings, Activation | None]:
        """What a PATCH asks for. Nothing is changed here, so a refusal leaves no trace."""
        check(PATCHES[self.kind], patch)
        request = patch.get("activation")
        if self.pending is not None and (request is None or request["mode"] is not None):
            raise ApiError(
                423,
                f"an activation is scheduled for {format_time(self.pending.at)}; "
                "wait for it, or cancel it by setting activation.mode to null",
            )
        if any(value is not None for value in patch.get("transport_file", {}).values()):
            raise ApiError(400, "transport_file: MXL uses none; give mxl_domain_id and mxl_flow_id instead")
        settings = self._merge(self.staged, patch)
        # The staged domain may have been unmounted since. Repeating it must not keep anyone from disabling.
        if settings.domain_id not in (None, AUTO, self.staged.domain_id) and settings.domain_id not in domains:
            raise ApiError(
                400,
                f"mxl_domain_id: {settings.domain_id} is not a domain that this {self.kind} can use; "
                f"it has {', '.join(domains) or 'none'}",
            )
        return settings, Activation.requested(request, now, lead) if request and request["mode"] else None

    def to_json(self, settings: Settings, activation: Activation | None) -> Json:
        body = {
            _PEER_KEYS[self.kind]: settings.peer_id,
            "master_enable": settings.enabled,
            "activation": activation_json(activation),
            "transport_params": [{"mxl_domain_id": settings.domain_id, "mxl_flow_id": settings.flow_id}],
        }
        if self.kind == "receiver":
            body["transport_file"] = {"data": None, "type": None}
        return body

    def subscription(self) -> Json:
        """IS-04 names the peer only while the endpoint is enabled."""
        active = self.active
        return {_PEER_KEYS[self.kind]: active.peer_id if active.enabled else None, "active": active.enabled}

    def record(self) -> Json:
        return {"staged": self.to_json(self.staged, self.pending), "active": self.to_json(self.active, self.last)}

    def restore(self, record: Json) -> None:
        """The reverse of `record`. A damaged one raises before anything is changed."""
        bodies = record["staged"], record["active"]
        settings = [
            self._merge(Settings(), check(PATCHES[self.kind], each | {"activation": {"mode": None}})) for each in bodies
        ]
        self.pending, self.last = (Activation.from_json(each["activation"]) for each in bodies)
        self.staged, self.active = settings

    def _merge(self, settings: Settings, patch: Json) -> Settings:
        leg = patch.get("transport_params", [{}])[0]
        return Settings(
            patch.get("master_enable", settings.enabled),
            leg.get("mxl_domain_id", settings.domain_id),
            leg.get("mxl_flow_id", settings.flow_id),
            patch.get(_PEER_KEYS[self.kind], settings.peer_id),
        )
