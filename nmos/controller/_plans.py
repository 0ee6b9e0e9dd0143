"""What a take needs of each sender. Making a plan changes nothing."""

import asyncio
import contextlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from .._errors import ApiError
from .._store import Json
from ..capabilities import Parameters
from ..connection import AUTO, TRANSPORT
from . import _answers as answers
from . import _sdp as sdp
from . import _urns as urns
from ._audience import Audience, Listener
from ._bridges import Bridge, Bridges
from ._ends import Ends, Snapshot
from ._fit import mismatch
from ._nodes import STATUS_SERVICE, Nodes
from ._senders import Senders
from ._transports import Stream, choices, is_multicast
from ._view import View


@dataclass(frozen=True)
class Wishes:
    negotiate: bool
    favoured: str | None
    replicated: bool
    leaving: Collection[str]  # the receivers that the take moves at once, and so are no reason to keep a format


@dataclass(frozen=True)
class Crossing:
    """A replica that some receivers need, in any one of these domains."""

    origin: Bridge
    bridge: Bridge
    domain_ids: tuple[str, ...]


@dataclass
class Plan:
    sender: Json
    receivers: list[Json]
    parameters: Parameters = field(default_factory=dict)  # of its stream, before the take
    active: Json | None = None  # None if the sender has no IS-05
    stream: Stream | None = None  # if it is enabled
    limits: dict[str, list[Json]] = field(default_factory=dict)  # each receiver's IS-05 constraints
    listeners: list[Listener] = field(default_factory=list)  # the others that depend on it, if its format is to change
    constraints: list[Json] | None = None
    old_constraints: list[Json] = field(default_factory=list)
    switch: Json | None = None  # the PATCH that it needs
    before: Snapshot | None = None  # if it is to be changed
    crossings: dict[Crossing, list[str]] = field(default_factory=dict)  # with the ids of those receivers
    notes: list[str] = field(default_factory=list)


class Planner:
    def __init__(
        self, view: View, nodes: Nodes, ends: Ends, senders: Senders, audience: Audience, bridges: Bridges
    ) -> None:
        self._view, self._nodes, self._ends, self._senders, self._audience = view, nodes, ends, senders, audience
        self._bridges = bridges

    async def plan(self, sender: Json, receivers: list[Json], wishes: Wishes) -> Plan:
        """Raises `ApiError` if it cannot work."""
        plan, transport = Plan(sender, receivers, self._view.stream_of(sender)[1]), urns.transport(sender)
        self._misfits(plan, wishes)  # before any node is troubled
        if self._ends.has_api(sender):
            plan.active = await self._ends.read("sender", sender, "active")
        if plan.active and not plan.active["master_enable"]:
            plan.switch = {"master_enable": True}
        else:
            plan.stream = await self._ends.stream(sender)
            if plan.stream.file and transport == urns.RTP:
                plan.parameters = {**sdp.parameters(plan.stream.file["data"]), **plan.parameters}
        limits = await asyncio.gather(*(self._ends.constraints("receiver", each) for each in receivers))
        plan.limits = {each["id"]: found for each, found in zip(receivers, limits, strict=True)}
        await self._choose_format(plan, wishes)
        if plan.active and transport == TRANSPORT:
            await self._choose_domain(plan, plan.active["transport_params"][0], wishes)
        elif plan.active and transport == urns.RTP:
            await self._choose_destination(plan, plan.active, wishes)
        if plan.switch or plan.constraints is not None:
            plan.before = await self._ends.snapshot("sender", sender)
        return plan

    def _misfits(self, plan: Plan, wishes: Wishes) -> str:
        """Why the format has to change, if it has. Raises `ApiError` if that would not help, or is not wanted."""
        name, format = self._view.name, self._view.stream_of(plan.sender)[0]
        found = [
            (each, why) for each in plan.receivers if (why := mismatch(plan.sender, format, plan.parameters, each))
        ]
        reasons = "; ".join(f"{name(plan.sender)} does not fit {name(each)}: {why}" for each, (why, _) in found)
        if found and not (wishes.negotiate and all(negotiable for _, (_, negotiable) in found)):
            raise ApiError(409, reasons)
        return reasons

    async def _choose_format(self, plan: Plan, wishes: Wishes) -> None:
        sender, senders = plan.sender, self._senders
        if not (reasons := self._misfits(plan, wishes)):
            plan.notes += await senders.assurance(sender, plan.receivers)
            return
        if plan.active is None or (old := await senders.constraints(sender)) is None:
            raise ApiError(409, f"{reasons}; the sender has no IS-11, so its format cannot be changed from here")
        plan.old_constraints, plan.listeners = old, await self._audience.of(sender, plan.active, wishes.leaving)
        everyone = {each["id"]: each for each in [*plan.receivers, *(each.receiver for each in plan.listeners)]}
        sets = senders.reachable_sets(sender, list(everyone.values()), wishes.favoured)
        plan.constraints, notes = await senders.supported_part(sender, sets)
        plan.notes += notes

    async def _choose_domain(self, plan: Plan, leg: Json, wishes: Wishes) -> None:
        """A sender that is to be enabled goes to the domain that most of its receivers have."""
        theirs = [choices(plan.limits[each["id"]][0], "mxl_domain_id") for each in plan.receivers]
        options = [leg.get("mxl_domain_id")]
        if plan.switch:
            options += choices((await self._ends.constraints("sender", plan.sender))[0], "mxl_domain_id") or []
        domain = max(filter(None, options), key=lambda id: sum(id in (each or ()) for each in theirs), default=None)
        if plan.switch and domain != options[0]:
            plan.switch["transport_params"] = [{"mxl_domain_id": domain}]
        origin = self._bridges.with_domain([domain]) if domain else None
        for receiver, listed in zip(plan.receivers, theirs, strict=True):
            if listed is not None and (domain is None or domain in listed):
                continue
            bridge = self._bridges.beside(receiver, listed)
            crossing = origin and bridge and origin != bridge and not wishes.replicated
            if origin and bridge and crossing:
                usable = tuple(each for each in bridge.domains if listed is None or each in listed)
                plan.crossings.setdefault(Crossing(origin, bridge, usable), []).append(receiver["id"])
            if listed is None:
                if crossing or wishes.replicated:  # its replica is not in the sender's domain, so it has to look
                    plan.limits[receiver["id"]][0]["mxl_domain_id"] = {"enum": []}
            elif not (crossing or wishes.replicated or await self._has_replica(receiver, leg)):
                its, theirs_named = (
                    await self._domain_names(plan.sender, [domain]),
                    await self._domain_names(receiver, listed),
                )
                raise ApiError(
                    409,
                    f"{self._view.name(plan.sender)} writes to domain {its}, which {self._view.name(receiver)} "
                    f"cannot see (it has {theirs_named or 'none'}); mount it there{_bridging(origin, bridge)}",
                )

    async def _domain_names(self, end: Json, ids: Sequence[str | None]) -> str:
        """Only our own nodes say what their domains are called. Two may have one label, so the id follows it."""
        labels = {}
        with contextlib.suppress(ApiError):
            status = await self._nodes.get(end, STATUS_SERVICE, "status", answers.NodeStatus)
            labels = {each.get("id"): each.get("label") for each in status["domains"]}
        return ", ".join(f"{labels[id]} ({id})" if labels.get(id) else str(id) for id in ids)

    async def _has_replica(self, receiver: Json, leg: Json) -> bool:
        if not self._nodes.hrefs(receiver, STATUS_SERVICE):
            return False
        status = await self._nodes.get(receiver, STATUS_SERVICE, "status", answers.NodeStatus)
        return any(leg.get("mxl_flow_id") in each["flows"] for each in status["domains"])

    async def _choose_destination(self, plan: Plan, active: Json, wishes: Wishes) -> None:
        """A unicast sender has to be told its receiver's address."""
        sender, name, legs = plan.sender, self._view.name, active["transport_params"]
        casts = {urns.subclass(each["transport"]) for each in (sender, *plan.receivers)}
        if not active["master_enable"]:  # it would be enabled with what it has staged
            legs = (await self._ends.read("sender", sender, "staged"))["transport_params"]
        hosts = [leg.get("destination_ip") for leg in legs if leg.get("rtp_enabled", True)]
        unicast = all(each not in (None, AUTO, "0.0.0.0") and not is_multicast(each) for each in hosts)
        if "ucast" not in casts and ("mcast" in casts or not hosts or not unicast):
            return
        if len(plan.receivers) > 1:
            raise ApiError(409, f"{name(sender)} would send by unicast, and so can feed only one receiver")
        receiver = plan.receivers[0]
        own = (await self._ends.read("receiver", receiver, "active"))["transport_params"]
        wanted: list[Json] = [{"rtp_enabled": False} for _ in legs]
        for place, (leg, limits, _) in enumerate(zip(own, plan.limits[receiver["id"]], legs, strict=False)):
            known = [leg.get("interface_ip"), *(choices(limits, "interface_ip") or ())]
            if (host := next((each for each in known if each not in (None, AUTO, "0.0.0.0")), None)) is None:
                raise ApiError(409, f"{name(sender)} would send by unicast, and {name(receiver)} does not say where to")
            wanted[place] = {"rtp_enabled": True, "destination_ip": host}
        if not plan.switch and all(leg | each == leg for leg, each in zip(legs, wanted, strict=True)):
            return
        others = await self._audience.of(sender, active, {*wishes.leaving, receiver["id"]})
        if others and active["master_enable"]:
            raise ApiError(409, f"{name(sender)} would send by unicast, which cuts off {name(others[0].receiver)}")
        plan.switch = {"master_enable": True, "receiver_id": receiver["id"], "transport_params": wanted}


def _bridging(origin: Bridge | None, bridge: Bridge | None) -> str:
    if origin and bridge:
        return f", since both are on {bridge.label}"
    hosts = "the receiver's host" if origin else "the sender's host" if bridge else "both hosts"
    return f", or run `nmos-mxl bridge` on {hosts} to replicate the flow"
