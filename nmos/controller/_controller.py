"""Routing. Everything that can be checked is checked before anything is changed."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import httpx

from .._errors import ApiError
from .._store import Json
from .._time import SECOND, format_time, tai_now
from ..capabilities import explain, receiver_sets
from ..connection import AUTO, TRANSPORT
from . import _answers as answers
from ._functions import Functions
from ._nodes import CHANNEL_MAPPING, CONNECTION, STATUS_SERVICE, Nodes
from ._senders import NOW, Senders
from ._view import View

log = logging.getLogger("nmos.controller")


@dataclass
class Outcome:
    """`results` has an `id`, `name`, `code` and `error` for each receiver."""

    results: list[Json] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return all(each["error"] is None for each in self.results)


@dataclass
class _Plan:
    """What one sender needs."""

    sender: Json
    receivers: list[Json]
    active: Json
    domain_id: str | None = None
    listing: set[str] = field(default_factory=set)  # the receivers that have that domain
    constraints: list[Json] | None = None


class Controller:
    """Takes the IS-04 resources that `view.find` gives. A time is TAI nanoseconds; None is now."""

    def __init__(self, view: View, client: httpx.AsyncClient) -> None:
        self.view = view
        self._nodes = Nodes(view, client)
        self.functions = Functions(view, self._nodes)
        self._senders = Senders(view, self._nodes)
        self._routed: dict[str, str] = {}  # sender by receiver, for what the registry may not show yet
        self._later: set[asyncio.Task[None]] = set()

    def mismatch(self, sender: Json, receiver: Json) -> tuple[str, bool] | None:
        """Why a sender does not fit a receiver, and whether another format could. None if it fits."""
        for each in (sender, receiver):
            if each["transport"] != TRANSPORT:
                return f"its transport is {each['transport'].rpartition(':')[2]}, not MXL", False
        format, parameters = self.view.stream_of(sender)
        if format not in (None, receiver["format"]):
            sends, takes = (str(each).rpartition(":")[2] for each in (format, receiver["format"]))
            return f"the sender is {sends}, and the receiver is {takes}", False
        reason = explain(receiver_sets(receiver), parameters)
        return (reason, True) if reason else None

    async def connect(
        self,
        routes: Sequence[tuple[Json, Json]],
        *,
        at: int | None = None,
        negotiate: bool = True,
        favoured: Json | None = None,
        replicated: bool = False,
    ) -> Outcome:
        """Connect each (sender, receiver) pair, as one salvo. Raises `ApiError` if any pair cannot work.

        `replicated` says that the flows reach the receivers' domains by replication.
        """
        outcome, senders = Outcome(), {sender["id"]: sender for sender, _ in routes}
        receivers = {receiver["id"]: (sender["id"], receiver) for sender, receiver in routes}
        if len(receivers) < len({(sender["id"], receiver["id"]) for sender, receiver in routes}):
            raise ApiError(400, "a receiver can take only one sender")
        plans = []
        for id, sender in senders.items():
            takers = [receiver for wanted, receiver in receivers.values() if wanted == id]
            plans.append(plan := await self._check_format(sender, takers, negotiate, favoured, outcome))
            await self._check_domains(plan, replicated)
            if plan.constraints is not None:  # a sender is not interrupted for a receiver that will refuse
                await asyncio.gather(*map(self._check_unlocked, takers))
        patches: dict[str, Json] = {}
        for plan in plans:
            patches |= await self._prepare(plan, outcome)
        await self._send([receiver for _, receiver in receivers.values()], patches, at, outcome)
        return outcome

    async def disconnect(self, receivers: Sequence[Json], *, at: int | None = None) -> Outcome:
        outcome, unique = Outcome(), {each["id"]: each for each in receivers}
        patches = {id: {"master_enable": False, "sender_id": None} for id in unique}
        await self._send(list(unique.values()), patches, at, outcome)
        return outcome

    async def cancel(self, receivers: Sequence[Json]) -> Outcome:
        """Call off what is scheduled on receivers, whoever scheduled it. What they are doing now goes on."""
        outcome, awaited = Outcome(), set()
        for id, each in {each["id"]: each for each in receivers}.items():
            name = self.view.name(each)
            try:
                if staged := await self._scheduled(each):
                    code, error = (await self._patch([each], {id: {"activation": {"mode": None}}}))[id]
                    awaited.add(staged.get("sender_id") if error is None else None)
                else:
                    code, error = 409, "nothing is scheduled"
            except ApiError as failure:
                code, error = failure.status, failure.message.removeprefix(f"{name}: ")
            outcome.results.append({"id": id, "name": name, "code": code, "error": error})
        await self._release_all(awaited, None, outcome)
        return outcome

    async def settle(self) -> None:
        """Wait for the senders that a scheduled change will release. It returns at once if there are none."""
        await asyncio.gather(*self._later)

    async def domains(self, kind: str, resource: Json) -> list[str] | None:
        """The domains that a sender or receiver can use. None if it does not say."""
        path = f"single/{kind}s/{resource['id']}/constraints"
        listed = (await self._nodes.get(resource, CONNECTION, path, answers.Constraints))[0]["mxl_domain_id"].get(
            "enum"
        )
        return None if listed is None else [each for each in listed if each]

    def has_channel_map(self, device: Json) -> bool:
        return bool(self._nodes.hrefs(device, CHANNEL_MAPPING))

    async def channel_map(self, device: Json) -> Json:
        """A device's IS-08 `inputs`, `outputs`, active `map` and `pending` activations."""
        io = await self._nodes.get(device, CHANNEL_MAPPING, "io", answers.Io)
        active = await self._nodes.get(device, CHANNEL_MAPPING, "map/active", answers.ActiveMap)
        pending = await self._nodes.get(device, CHANNEL_MAPPING, "map/activations", dict[str, Any])
        return {"inputs": io["inputs"], "outputs": io["outputs"], "map": active["map"], "pending": pending}

    async def map_channels(self, device: Json, action: Mapping[str, Json], *, at: int | None = None) -> Json:
        body = {"activation": _activation(at), "action": action}
        answer: Json = await self._nodes.call(device, CHANNEL_MAPPING, "POST", "map/activations", body, dict[str, Any])
        return answer

    def status_href(self, node: Json) -> str | None:
        """Where one of our own nodes serves its status and previews."""
        return next(iter(self._nodes.hrefs(node, STATUS_SERVICE)), None)

    async def node_status(self, resource: Json) -> Json:
        status: Json = await self._nodes.get(resource, STATUS_SERVICE, "status", answers.NodeStatus)
        return status

    async def preview(self, kind: str, resource: Json) -> bytes:
        return (
            await self._nodes.request(resource, STATUS_SERVICE, "GET", f"{kind}s/{resource['id']}/preview.jpg")
        ).content

    async def _check_format(
        self, sender: Json, receivers: list[Json], negotiate: bool, favoured: Json | None, outcome: Outcome
    ) -> _Plan:
        name = self.view.name
        found = [(each, mismatch) for each in receivers if (mismatch := self.mismatch(sender, each))]
        reasons = "; ".join(f"{name(sender)} does not fit {name(each)}: {why}" for each, (why, _) in found)
        if found and not (negotiate and all(negotiable for _, (_, negotiable) in found)):
            raise ApiError(409, reasons)
        plan = _Plan(sender, receivers, await self._senders.active(sender))
        if not found:
            outcome.notes += await self._senders.assurance(sender, receivers)
            return plan
        if await self._senders.constraints(sender) is None:
            raise ApiError(409, f"{reasons}; the sender has no IS-11, so its format cannot be changed from here")
        # Those that it already feeds must not be cut off by the change.
        everyone = {each["id"]: each for each in [*receivers, *await self._fed_by(sender)]}
        sets = self._senders.common_sets(list(everyone.values()), favoured["id"] if favoured else None)
        plan.constraints, notes = await self._senders.supported_part(sender, sets)
        outcome.notes += notes
        return plan

    async def _check_domains(self, plan: _Plan, replicated: bool) -> None:
        sender, leg = plan.sender, plan.active["transport_params"][0]
        theirs = await asyncio.gather(*(self.domains("receiver", each) for each in plan.receivers))
        choices = [
            leg["mxl_domain_id"],
            *([] if plan.active["master_enable"] else await self.domains("sender", sender) or []),
        ]
        plan.domain_id = max(
            filter(None, choices), key=lambda id: sum(id in (each or ()) for each in theirs), default=None
        )
        for receiver, listed in zip(plan.receivers, theirs, strict=True):
            if listed is not None and plan.domain_id in listed:
                plan.listing.add(receiver["id"])
            elif not (listed is None or plan.domain_id is None or replicated or await self._has_replica(receiver, leg)):
                raise ApiError(
                    409,
                    f"{self.view.name(sender)} writes to domain {plan.domain_id}, which {self.view.name(receiver)} "
                    f"cannot see (it has {', '.join(listed) or 'none'}); mount it there, or replicate the flow",
                )

    async def _check_unlocked(self, receiver: Json) -> None:
        if await self._scheduled(receiver):
            raise ApiError(423, f"{self.view.name(receiver)} has a scheduled activation; wait for it, or cancel it")

    async def _scheduled(self, receiver: Json) -> Json | None:
        """What a receiver has staged, if that is waiting for its time."""
        staged = await self._nodes.get(
            receiver, CONNECTION, f"single/receivers/{receiver['id']}/staged", answers.Staged
        )
        return staged if staged["activation"]["mode"] not in (None, NOW["mode"]) else None

    async def _has_replica(self, receiver: Json, leg: Json) -> bool:
        if not self._nodes.hrefs(receiver, STATUS_SERVICE):
            return False
        return any(leg["mxl_flow_id"] in each["flows"] for each in (await self.node_status(receiver))["domains"])

    async def _prepare(self, plan: _Plan, outcome: Outcome) -> dict[str, Json]:
        """Make the sender ready, and return the patch for each of its receivers."""
        sender, name = plan.sender, self.view.name(plan.sender)
        if plan.constraints is not None:
            restarted = await self._senders.constrain(sender, plan.constraints)
            outcome.notes.append(
                f"{name} was {'restarted in' if restarted else 'set to'} a format that all its receivers take"
            )
        if not plan.active["master_enable"]:
            moved = plan.domain_id != plan.active["transport_params"][0]["mxl_domain_id"]
            await self._senders.switch(sender, True, plan.domain_id if moved else None)
            outcome.notes.append(f"{name} was enabled")
        leg = (await self._senders.active(sender))["transport_params"][0]
        if leg["mxl_flow_id"] is None:
            raise ApiError(409, f"{name} is enabled, but names no flow")
        return {
            each["id"]: {
                "sender_id": sender["id"],
                "master_enable": True,
                "transport_params": [
                    {
                        "mxl_domain_id": leg["mxl_domain_id"] if each["id"] in plan.listing else AUTO,
                        "mxl_flow_id": leg["mxl_flow_id"],
                    }
                ],
            }
            for each in plan.receivers
        }

    async def _send(self, receivers: list[Json], patches: Mapping[str, Json], at: int | None, outcome: Outcome) -> None:
        by_api: dict[tuple[str, ...], list[Json]] = {}
        for each in receivers:
            by_api.setdefault(tuple(self._nodes.hrefs(each, CONNECTION)) or (each["id"],), []).append(each)
        bodies = {id: patch | {"activation": _activation(at)} for id, patch in patches.items()}
        answered: dict[str, tuple[int, str | None]] = {}
        for part in await asyncio.gather(*(self._patch(group, bodies) for group in by_api.values())):
            answered |= part
        left: set[str | None] = set()
        for each in receivers:
            id, (code, error) = each["id"], answered[each["id"]]
            outcome.results.append({"id": id, "name": self.view.name(each), "code": code, "error": error})
            if error is None:
                left |= {each["subscription"]["sender_id"], self._routed.pop(id, None)} - {patches[id]["sender_id"]}
                if patches[id]["sender_id"]:
                    self._routed[id] = patches[id]["sender_id"]
        await self._release_all(left, at, outcome)

    async def _patch(self, receivers: list[Json], bodies: Mapping[str, Json]) -> dict[str, tuple[int, str | None]]:
        first, ids = receivers[0], [each["id"] for each in receivers]
        try:
            if len(ids) == 1:
                path = f"single/receivers/{ids[0]}/staged"
                return {
                    ids[0]: (
                        (await self._nodes.request(first, CONNECTION, "PATCH", path, bodies[ids[0]])).status_code,
                        None,
                    )
                }
            items = [{"id": id, "params": bodies[id]} for id in ids]
            results = await self._nodes.call(
                first, CONNECTION, "POST", "bulk/receivers", items, list[answers.BulkResult]
            )
        except ApiError as error:
            return dict.fromkeys(ids, (error.status, error.message.removeprefix(f"{self.view.name(first)}: ")))
        said = {each["id"]: (each["code"], None if each["code"] < 300 else str(each.get("error"))) for each in results}
        return {id: said.get(id, (502, "the node's answer left this receiver out")) for id in ids}

    async def _fed_by(self, sender: Json) -> list[Json]:
        """Asks each likely receiver, since the registry is always a little behind."""
        fed = []
        for id, each in list(self.view.resources["receiver"].items()):
            if sender["id"] in (each["subscription"]["sender_id"], self._routed.get(id)):
                try:
                    active = await self._nodes.get(each, CONNECTION, f"single/receivers/{id}/active", answers.Active)
                except ApiError:
                    active = {"master_enable": True, "sender_id": sender["id"]}
                if active["master_enable"] and active.get("sender_id") == sender["id"]:
                    fed.append(each)
        return fed

    async def _release_all(self, ids: set[str | None], at: int | None, outcome: Outcome) -> None:
        for sender in filter(None, (self.view.get("sender", id) for id in ids)):
            await self._release(sender, at, outcome)

    async def _release(self, sender: Json, at: int | None, outcome: Outcome) -> None:
        """Clear the constraints that a controller like us set, once nobody needs them."""
        name = self.view.name(sender)
        try:
            if not await self._senders.is_ours_to_clear(sender):
                return
            if at is not None:
                outcome.notes.append(f"{name} will be released from its constraints after that, if it is then unused")
                self._later.add(task := asyncio.create_task(self._release_after(sender, at)))
                task.add_done_callback(self._later.discard)
            elif not await self._fed_by(sender):
                await self._senders.constrain(sender, [])
                outcome.notes.append(f"{name} was released from its constraints")
        except ApiError as error:
            outcome.notes.append(f"could not release {name} from its constraints: {error}")

    async def _release_after(self, sender: Json, at: int) -> None:
        await asyncio.sleep(max(at - tai_now(), 0) / SECOND + 1)
        outcome = Outcome()
        try:
            await self.view.load()
        except ApiError as error:
            log.warning("%s", error)
            return
        await self._release(sender, None, outcome)
        for note in outcome.notes:
            log.info("%s", note)


def _activation(at: int | None) -> Json:
    return NOW if at is None else {"mode": "activate_scheduled_absolute", "requested_time": format_time(at)}
