"""Carrying out plans, whole or not at all."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

from .._errors import ApiError
from .._store import Json
from .._time import SECOND, tai_now
from ..capabilities import explain, receiver_sets
from ..connection import TRANSPORT
from . import _sdp as sdp
from . import _urns as urns
from ._audience import Audience
from ._bridges import Bridges
from ._ends import CANCEL, NOW, Answer, Ends, Snapshot, activation, is_scheduled, settings
from ._nodes import UNKNOWN
from ._plans import Crossing, Plan
from ._senders import Senders
from ._transports import Stream, pointing
from ._view import View

LEAD = SECOND * 3 // 10
"""How far ahead changes are scheduled, for several nodes to make them at one time."""

LOCKED = "has a scheduled activation; wait for it, or cancel it"
_DEPENDENT = 424  # a receiver that is as it was, because another failed


class Take:
    """One salvo. Afterwards `notes` says what else was done, and `before` has each receiver's earlier settings.

    `at` is the time that it was scheduled for, if it was.
    """

    def __init__(
        self, view: View, ends: Ends, senders: Senders, audience: Audience, bridges: Bridges, plans: Sequence[Plan]
    ) -> None:
        self.notes: list[str] = []
        self.at: int | None = None
        self.before: dict[str, Snapshot] = {}
        self._view, self._ends, self._senders, self._audience, self._plans = view, ends, senders, audience, plans
        self._bridges = bridges
        self._receivers = [each for plan in plans for each in plan.receivers]
        self._begun: list[Plan] = []
        self._streams: dict[str, Stream] = {}  # by sender: what its other receivers were last pointed at

    async def rehearse(self, at: int | None) -> dict[str, Answer]:
        """As `run` would go if nothing refused. It changes nothing."""
        if (refusals := await self._refusals()) is not None:
            return refusals
        for plan in self._plans:
            name = self._view.name(plan.sender)
            self.notes += plan.notes
            if plan.constraints is not None:
                self.notes.append(f"{name} would be given another format{', which interrupts it' * bool(plan.stream)}")
            if plan.switch is not None:
                self.notes.append(f"{name} would be {'enabled' if plan.stream is None else 'pointed at its receiver'}")
            self.notes += [
                f"{name} would cross from {one.origin.label} to {one.bridge.label}" for one in plan.crossings
            ]
        self.at = at
        return {each["id"]: Answer(200 if at is None else 202) for each in self._receivers}

    async def run(self, at: int | None, *, soon: bool = False) -> dict[str, Answer]:
        """The answers are by receiver. Raises `ApiError` if a sender cannot be made ready.

        With `soon` and no `at`, it is scheduled for a moment after the senders are ready.
        """
        if (refusals := await self._refusals()) is not None:
            return refusals
        patches: dict[str, Json] = {}
        try:
            for plan in self._plans:
                patches |= await self._prepare(plan)
            await self._replicate()
        except ApiError as error:
            await self._undo({}, at)
            raise ApiError(error.status, "; ".join([error.message, *self.notes])) from None
        self.at = at = tai_now() + LEAD if soon and at is None else at
        timed = {id: each | {"activation": activation(at)} for id, each in patches.items()}
        answers = await self._ends.patch_receivers(self._receivers, timed)
        refused = {id: each for id, each in answers.items() if each.error is not None and each.code != UNKNOWN}
        if not refused:  # what is unknown may well have been done, and would then need its sender as it is now
            return answers
        return self._all_failed(refused, await self._undo(answers, at))

    async def _refusals(self) -> dict[str, Answer] | None:
        if not (locked := await self._locked()):
            return None
        if any(each.constraints is not None for each in self._plans):
            raise ApiError(423, f"{self._view.name(locked[0])} {LOCKED}")
        return self._all_failed({each["id"]: Answer(423, f"it {LOCKED}") for each in locked}, {})

    async def _locked(self) -> list[Json]:
        async def look(receiver: Json) -> None:
            with contextlib.suppress(ApiError):  # it may take a PATCH all the same
                self.before[receiver["id"]] = await self._ends.snapshot("receiver", receiver)

        await asyncio.gather(*map(look, self._receivers))
        return [each for each in self._receivers if (was := self.before.get(each["id"])) and is_scheduled(was.staged)]

    async def _prepare(self, plan: Plan) -> dict[str, Json]:
        """Make the sender ready, and return the patch for each of its receivers."""
        sender, name, stream = plan.sender, self._view.name(plan.sender), plan.stream
        self.notes += plan.notes
        if plan.before is not None:
            self._begun.append(plan)
        if plan.constraints is not None:
            restarted = await self._senders.constrain(sender, plan.constraints)
            self.notes.append(
                f"{name} was {'restarted in' if restarted else 'set to'} a format that all its receivers take"
            )
        if plan.switch is not None:
            await self._ends.change("sender", sender, plan.switch | {"activation": NOW})
            self.notes.append(f"{name} was {'enabled' if stream is None else 'pointed at its receiver'}")
        if stream is None or plan.before is not None:
            stream = await self._keep_listeners(plan)
        if urns.transport(sender) == TRANSPORT and not stream.legs[0].get("mxl_flow_id"):
            raise ApiError(409, f"{name} is enabled, but names no flow")
        if plan.stream is None and stream.file:  # only now is there a file to judge
            for each in plan.receivers:
                if reason := explain(receiver_sets(each), sdp.parameters(stream.file["data"])):
                    raise ApiError(409, f"{name} does not fit {self._view.name(each)}: {reason}")
        return {id: pointing(sender, stream, limits) for id, limits in plan.limits.items()}

    async def _replicate(self) -> None:
        """Every replica is flowing before any receiver is switched, so that the take is as clean as a local one."""

        async def replicate(plan: Plan, crossing: Crossing) -> str:
            stream, name = self._streams.get(plan.sender["id"], plan.stream), self._view.name(plan.sender)
            assert stream is not None
            origin, bridge, flow_id = crossing.origin, crossing.bridge, stream.legs[0]["mxl_flow_id"]
            try:
                copy = await self._bridges.replicate(
                    flow_id, origin, bridge, plan.crossings[crossing], crossing.domain_ids
                )
            except ApiError as error:
                raise ApiError(error.status, f"{name} cannot cross to {bridge.label}: {error.message}") from None
            detail = copy["detail"] and f"; {copy['detail']}"
            return f"{name} crosses from {origin.label} to {bridge.label} at {copy['mbps']:g} Mbit/s{detail}"

        work = (replicate(plan, each) for plan in self._plans for each in plan.crossings)
        for outcome in await asyncio.gather(*work, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
            self.notes.append(outcome)

    async def _keep_listeners(self, plan: Plan) -> Stream:
        id, now = plan.sender["id"], await self._ends.stream(plan.sender)
        known = self._streams.get(id) or plan.stream or Stream(plan.active["transport_params"] if plan.active else [])
        self._streams[id] = now
        await self._audience.follow(plan.sender, known, now, plan.listeners)
        return now

    async def _undo(self, answers: dict[str, Answer], at: int | None) -> dict[str, Answer]:
        """Gives the answers that still stand.

        Schedules go first, since they may be about to fire. Then senders, so that receivers find the formats that
        they had.
        """
        self.notes, stuck = [], set()
        if at is not None:
            taken = [each for each in self._receivers if each["id"] in answers and _may_be_done(answers[each["id"]])]
            patches = {each["id"]: self._unscheduling(each) for each in taken}
            stuck = {id for id, each in (await self._ends.patch_receivers(taken, patches)).items() if each.error}
        for plan in reversed(self._begun):
            with self._trying(plan.sender):
                await self._undo_sender(plan)
                self.notes.append(f"{self._view.name(plan.sender)} was put back as it was")
        if answers or self._begun:
            back = await asyncio.gather(
                *(self._undo_receiver(each, answers.get(each["id"])) for each in self._receivers)
            )
            stuck |= {each["id"] for each, done in zip(self._receivers, back, strict=True) if not done}
        return {id: each for id, each in answers.items() if id in stuck or each.code == UNKNOWN}

    def _unscheduling(self, receiver: Json) -> Json:
        before = self.before.get(receiver["id"])
        return (settings(receiver, before.staged) if before else {}) | CANCEL

    async def _undo_sender(self, plan: Plan) -> None:
        sender, senders, ends = plan.sender, self._senders, self._ends
        assert plan.before is not None
        if plan.switch and settings(sender, await ends.read("sender", sender, "active")) != settings(
            sender, plan.before.active
        ):
            await senders.restore(sender, plan.before)
        if plan.constraints is not None and await senders.constraints(sender) != plan.old_constraints:
            await senders.constrain(sender, plan.old_constraints, plan.parameters)
        if plan.stream is not None:
            if not (await ends.read("sender", sender, "active"))["master_enable"]:  # the new format would not start
                await senders.restore(sender, plan.before)
            await self._keep_listeners(plan)

    async def _undo_receiver(self, receiver: Json, answer: Answer | None) -> bool:
        """Whether it took the patch or not: its sender's new format may have stopped it."""
        if (before := self.before.get(receiver["id"])) is None and not (answer and _may_be_done(answer)):
            return True
        with self._trying(receiver):
            if before is None:
                raise ApiError(502, "what it was doing could not be read")
            was = wanted = settings(receiver, before.active)
            for plan in self._begun:  # a sender that was restarted may have a new flow id or transport file
                stream = self._streams.get(plan.sender["id"], plan.stream)
                if (
                    was["master_enable"]
                    and was.get("sender_id") == plan.sender["id"]
                    and stream
                    and stream != plan.stream
                ):
                    wanted = pointing(plan.sender, stream, await self._ends.constraints("receiver", receiver))
            if settings(receiver, await self._ends.read("receiver", receiver, "active")) != wanted:
                await self._ends.change("receiver", receiver, wanted | {"activation": NOW})
                if wanted is was:
                    await self._ends.restage("receiver", receiver, before)
            return True
        return False

    @contextlib.contextmanager
    def _trying(self, end: Json) -> Iterator[None]:
        try:
            yield
        except ApiError as error:
            self.notes.append(f"{self._view.name(end)} could not be put back as it was: {error.message}")

    def _all_failed(self, refused: dict[str, Answer], standing: dict[str, Answer]) -> dict[str, Answer]:
        culprit = next(self._view.name(each) for each in self._receivers if each["id"] in refused)
        spared = Answer(_DEPENDENT, f"it stays as it was, since {culprit} could not be connected")
        return {each["id"]: spared for each in self._receivers} | standing | refused


def _may_be_done(answer: Answer) -> bool:
    return answer.error is None or answer.code >= 500
