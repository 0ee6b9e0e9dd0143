"""Routing. Everything that can be checked is checked before anything is changed."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

import httpx

from .._errors import ApiError
from .._store import Json
from .._time import SECOND, format_time, tai_now
from ..connection import TRANSPORT
from . import _answers as answers
from . import _urns as urns
from ._audience import Audience
from ._bridges import Bridges
from ._ends import CANCEL, Answer, Ends, activation, is_scheduled
from ._fit import mismatch
from ._functions import Functions
from ._groups import Groups
from ._nodes import CHANNEL_MAPPING, STATUS_SERVICE, Nodes
from ._plans import Planner, Wishes
from ._previews import Previews
from ._senders import Senders
from ._take import LOCKED, Take
from ._transports import addresses, choices, is_fed
from ._view import View

log = logging.getLogger("nmos.controller")


@dataclass
class Outcome:
    """`results` has an `id`, `name`, `code` and `error` for each receiver.

    `at` is the TAI time that it was scheduled for, if any. `undo` is a salvo that would put back what it changed.
    """

    results: list[Json] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    at: str | None = None
    undo: Json = field(default_factory=dict)

    def add(self, other: "Outcome") -> None:
        """Take in another part of the same change."""
        self.results, self.notes, self.at = self.results + other.results, self.notes + other.notes, self.at or other.at
        self.undo = {key: self.undo.get(key, {}) | other.undo.get(key, {}) for key in self.undo | other.undo}

    @property
    def ok(self) -> bool:
        """Whether every receiver did as it was asked."""
        return all(each["error"] is None for each in self.results)


class Controller:
    """Takes the IS-04 resources that `view.find` gives. A time is TAI nanoseconds; None is now."""

    def __init__(self, view: View, client: httpx.AsyncClient) -> None:
        self.view = view
        self._nodes = Nodes(view, client)
        self.functions = Functions(view, self._nodes)
        self.previews = Previews(self._nodes)
        self.bridges, self.groups = Bridges(view, self._nodes), Groups(view)
        self._ends = Ends(view, self._nodes)
        self._senders, self._audience = Senders(view, self._nodes, self._ends), Audience(view, self._ends)
        self._planner = Planner(view, self._nodes, self._ends, self._senders, self._audience, self.bridges)
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._later: set[asyncio.Task[None]] = set()

    def mismatch(self, sender: Json, receiver: Json) -> tuple[str, bool] | None:
        """Why a sender does not fit a receiver, and whether another format could. None if it fits."""
        return mismatch(sender, *self.view.stream_of(sender), receiver)

    async def connect(
        self,
        routes: Sequence[tuple[Json, Json]],
        *,
        at: int | None = None,
        negotiate: bool = True,
        favoured: Json | None = None,
        replicated: bool = False,
        together: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        """Connect each (sender, receiver) pair, as one salvo. Raises `ApiError` if any pair cannot work.

        If a receiver refuses, the rest is undone. A flow that has to cross hosts is flowing there before any
        receiver is switched. `replicated` says that something other than our bridges takes it there.

        With `together` and no `at`, it is scheduled for a moment later, so that all switch on the same grain.
        """
        senders = {sender["id"]: sender for sender, _ in routes}
        receivers = {receiver["id"]: receiver for _, receiver in routes}
        sources = {receiver["id"]: sender["id"] for sender, receiver in routes}
        if len(sources) < len({(sender["id"], receiver["id"]) for sender, receiver in routes}):
            raise ApiError(400, "a receiver can take only one sender")
        wishes = Wishes(negotiate, favoured["id"] if favoured else None, replicated, receivers if at is None else ())
        async with self._turn(senders):
            plans = [
                await self._planner.plan(sender, [receivers[each] for each in sources if sources[each] == id], wishes)
                for id, sender in senders.items()
            ]
            take = Take(self.view, self._ends, self._senders, self._audience, self.bridges, plans)
            said = await (take.rehearse(at) if dry_run else take.run(at, soon=together))
        outcome, at = self._outcome(receivers.values(), said, take.at), take.at
        outcome.notes += take.notes
        if dry_run:
            return outcome
        before = {id: each.active for id, each in take.before.items()}
        moved = [(receivers[each["id"]], before.get(each["id"])) for each in outcome.results if not each["error"]]
        outcome.undo = await self._undoing(moved)
        await self._release_all([each for each in moved if _named(*each) != sources[each[0]["id"]]], at, outcome)
        return outcome

    async def disconnect(self, receivers: Sequence[Json], *, at: int | None = None, dry_run: bool = False) -> Outcome:
        """Each receiver that can be disabled is, whatever the others do."""
        unique = list({each["id"]: each for each in receivers}.values())
        if dry_run:
            return self._outcome(unique, {each["id"]: await self._could_change(each, at) for each in unique}, at)
        before = await asyncio.gather(*map(self._active, unique))
        patch = {"master_enable": False, "sender_id": None, "activation": activation(at)}
        said = await self._ends.patch_receivers(unique, {each["id"]: patch for each in unique})
        outcome = self._outcome(unique, said, at)
        left = [each for each in zip(unique, before, strict=True) if said[each[0]["id"]].error is None]
        outcome.undo = await self._undoing(left)
        await self._release_all(left, at, outcome)
        return outcome

    async def cancel(self, receivers: Sequence[Json]) -> Outcome:
        """Call off what is scheduled on receivers, whoever scheduled it. What they are doing now goes on."""
        unique = {each["id"]: each for each in receivers}
        said, awaited = dict.fromkeys(unique, Answer(409, "nothing is scheduled")), []
        for id, each in unique.items():
            try:
                if is_scheduled(staged := await self._ends.read("receiver", each, "staged")):
                    said[id] = await self._ends.patch("receiver", each, CANCEL)
                    awaited.append((each, staged))
            except ApiError as error:
                said[id] = self._ends.failure(each, error)
        outcome = self._outcome(unique.values(), said)
        await self._release_all(awaited, None, outcome)
        return outcome

    async def settle(self) -> None:
        """Wait for the senders that a scheduled change will release. It returns at once if there are none."""
        await asyncio.gather(*self._later)

    async def domains(self, kind: str, resource: Json) -> list[str] | None:
        """The domains that a sender or receiver can use. None if it does not say."""
        return choices((await self._ends.constraints(kind, resource))[0], "mxl_domain_id")

    def has_connection_api(self, resource: Json) -> bool:
        """Whether a sender or receiver can be routed by IS-05."""
        return self._ends.has_api(resource)

    def has_channel_map(self, device: Json) -> bool:
        """Whether a device has IS-08."""
        return bool(self._nodes.hrefs(device, CHANNEL_MAPPING))

    async def channel_map(self, device: Json) -> Json:
        """A device's IS-08 `inputs`, `outputs`, active `map` and `pending` activations."""
        io = await self._nodes.get(device, CHANNEL_MAPPING, "io", answers.Io)
        active = await self._nodes.get(device, CHANNEL_MAPPING, "map/active", answers.ActiveMap)
        pending = await self._nodes.get(device, CHANNEL_MAPPING, "map/activations", dict[str, Any])
        return {"inputs": io["inputs"], "outputs": io["outputs"], "map": active["map"], "pending": pending}

    async def map_channels(self, device: Json, action: Mapping[str, Json], *, at: int | None = None) -> Json:
        """Post an IS-08 `action`, and give the node's answer."""
        body = {"activation": activation(at), "action": action}
        answer: Json = await self._nodes.call(device, CHANNEL_MAPPING, "POST", "map/activations", body, dict[str, Any])
        return answer

    def status_href(self, node: Json) -> str | None:
        """Where one of our own nodes serves its status and previews."""
        return next(iter(self._nodes.hrefs(node, STATUS_SERVICE)), None)

    async def node_status(self, resource: Json) -> Json:
        """The status of one of our own nodes, given that node or anything of it."""
        status: Json = await self._nodes.get(resource, STATUS_SERVICE, "status", answers.NodeStatus)
        return status

    async def preview(self, kind: str, resource: Json) -> bytes:
        """A JPEG of the newest picture of a `sender` or `receiver` on one of our own nodes."""
        path = f"{kind}s/{resource['id']}/preview.jpg"
        return (await self._nodes.request(resource, STATUS_SERVICE, "GET", path)).content

    @contextlib.asynccontextmanager
    async def _turn(self, sender_ids: Iterable[str]) -> AsyncIterator[None]:
        """Commands that concern one sender take turns, so that none acts on what another is changing."""
        async with contextlib.AsyncExitStack() as stack:
            for id in sorted(sender_ids):
                await stack.enter_async_context(self._turns.setdefault(id, asyncio.Lock()))
            yield

    def _outcome(self, receivers: Iterable[Json], said: Mapping[str, Answer], at: int | None = None) -> Outcome:
        view, results = self.view, []
        for each in receivers:
            code, error = said[each["id"]]
            results.append(
                {"id": each["id"], "name": view.name(each), "code": code, "error": error and view.with_names(error)}
            )
        return Outcome(results, at=None if at is None else format_time(at))

    async def _could_change(self, receiver: Json, at: int | None) -> Answer:
        try:
            locked = is_scheduled(await self._ends.read("receiver", receiver, "staged"))
        except ApiError as error:
            return self._ends.failure(receiver, error)
        return Answer(423, f"it {LOCKED}") if locked else Answer(200 if at is None else 202)

    async def _undoing(self, left: Sequence[tuple[Json, Json | None]]) -> Json:
        """A salvo of what those receivers had. One that took something which is not in the registry is left out."""
        view, routes = self.view, dict[str, str | None]()
        for receiver, state in left:
            if state is not None and not state["master_enable"]:
                routes[view.handle("receiver", receiver)] = None
            elif sender := view.get("sender", next(iter(await self._sources([(receiver, state)])), None)):
                routes[view.handle("receiver", receiver)] = view.handle("sender", sender)
        return {"routes": routes}

    async def _active(self, end: Json, kind: str = "receiver") -> Json | None:
        try:
            return await self._ends.read(kind, end, "active")
        except ApiError:
            return None

    async def _release_all(self, left: Sequence[tuple[Json, Json | None]], at: int | None, outcome: Outcome) -> None:
        for sender in filter(None, (self.view.get("sender", id) for id in await self._sources(left))):
            async with self._turn([sender["id"]]):
                await self._release(sender, at, outcome)

    async def _sources(self, left: Sequence[tuple[Json, Json | None]]) -> set[str]:
        """The ids of the senders that some receivers took, given the settings that each had, if they are known."""
        flows = [
            addresses("receiver", receiver, state["transport_params"])
            for receiver, state in left
            if state and state["master_enable"] and not state.get("sender_id") and urns.transport(receiver) == TRANSPORT
        ]
        writers = await self._writers_of(frozenset().union(*flows)) if flows else set()
        return {id for each in left if (id := _named(*each))} | writers

    async def _writers_of(self, flows: frozenset[str]) -> set[str]:
        """An MXL flow's id is usually that of its IS-04 Flow. Only if it is not are the senders asked."""
        senders = [each for each in self.view.resources["sender"].values() if urns.transport(each) == TRANSPORT]
        if flows <= {each["flow_id"] for each in senders}:
            return {each["id"] for each in senders if each["flow_id"] in flows}
        states = await asyncio.gather(*(self._active(each, "sender") for each in senders))
        return {
            sender["id"]
            for sender, state in zip(senders, states, strict=True)
            if state and is_fed(sender, addresses("sender", sender, state["transport_params"]), None, flows)
        }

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
            elif not await self._audience.of(sender, await self._ends.read("sender", sender, "active")):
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
        async with self._turn([sender["id"]]):
            await self._release(sender, None, outcome)
        for note in outcome.notes:
            log.info("%s", note)


def _named(receiver: Json, state: Json | None) -> str | None:
    """The sender that a receiver's settings name. If they could not be read, the one that the registry shows."""
    named: str | None = (receiver["subscription"] if state is None else state).get("sender_id")
    return named
