"""One replica, kept going. After any fault it starts again from the top: find the origin, listen, and ask."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable

import mxl
from mxl import fabrics
from nmos import ApiError, parse_time
from nmos.controller import Bridge, Bridges

from .bodies import Offer, ReplicaStatus, State
from .host import Host
from .rules import REFUSED, RESERVED, ClockOffset, Place, Watch
from .sends import ENDED
from .tally import Tally, now

log = logging.getLogger("nmos_mxl.bridge")

_PATIENCE = 1.5  # seconds for another bridge to answer, which lets a lost SYN be sent again
_SOON, _LATER = 0.25, 1.0  # seconds between attempts: for a fresh fault, and for one that lasts
_GONE = 404


class Replica:
    """`reserve` is called with the bits a second that it needs, and may raise `ApiError`; with 0, it needs none."""

    def __init__(
        self, place: Place, host: Host, bridges: Bridges, carriers: fabrics.Carriers, reserve: Callable[[int], None]
    ) -> None:
        self.tally = Tally(place, "waiting")
        self.origin: Bridge | None = None
        self._host, self._bridges, self._carriers, self._reserve = host, bridges, carriers, reserve
        self._path = f"sends/{place.flow_id}/{host.bridge.id}/{place.domain_id}"
        self._clock: ClockOffset | None = None
        self._watch = Watch(0, now())
        self._worked = -math.inf
        self._prompt = asyncio.Event()
        self._hints: list[Bridge] = []
        # Those who wait to hear that it flows. Only what the origin says after they came will do.
        self._waiting: list[asyncio.Future[None]] = []
        self._answering: list[asyncio.Future[None]] = []

    @property
    def clock_problem(self) -> str | None:
        return self._clock.problem(self.origin.label, self._host.bridge.label) if self._clock and self.origin else None

    def status(self, receiver_ids: list[str]) -> ReplicaStatus:
        return {
            **self.tally.status(),
            "origin": self.origin.label if self.origin else "",
            "origin_id": self.origin.id if self.origin else None,
            "receiver_ids": receiver_ids,
            "clock_offset_ms": round(self._clock.seconds * 1000, 1) if self._clock else None,
        }

    async def confirm(self, origin: Bridge) -> None:
        """Return once it carries the flow as it is now, which `origin` should have. Raises `ApiError` at a limit."""
        self._hints = [origin]
        self._waiting.append(answer := asyncio.get_running_loop().create_future())
        self._prompt.set()
        await answer

    async def run(self) -> None:
        """Until cancelled. It then removes the replica, and tells the origin."""
        born = now()
        try:
            while True:
                began = now()
                try:
                    await self._copy()
                except (ApiError, mxl.MxlError) as error:
                    await self._failed(error)
                fresh = now() < max(born, self._worked) + RESERVED and self.tally.state != "refused"
                await self._pause(max(began + (_SOON if fresh or self._answering else _LATER), now() + 0.02))
        finally:
            await self._host.remove_replica(self.tally.place)
            if self.origin is not None:
                with contextlib.suppress(ApiError):
                    await self._call(self.origin, "DELETE")

    async def _copy(self) -> None:
        place, tally = self.tally.place, self.tally
        origin, offer = await self._find()
        try:
            definition = fabrics.read_definition_text(offer["definition"])
        except ValueError as error:
            raise ApiError(502, f"the definition from {origin.label} cannot be used: {error}") from None
        if definition.id != place.flow_id:
            raise ApiError(502, f"{origin.label} offered flow {definition.id} in its place")
        if (domain := self._host.domains.get(place.domain_id)) is None:
            raise ApiError(500, f"domain {place.domain_id} is not mounted")
        tally.definition = definition
        self._reserve(fabrics.bit_rate(definition.format))
        order = fabrics.Receive(self._host.interface, domain, offer["definition"])
        async with self._carriers.running(order, self._note) as carrier:
            tally.start(first := carrier.first.result())
            assert first.target is not None
            self._watch = Watch(float(1 / definition.format.index_rate), now())
            target = {"definition": order.text, "target_info": first.target.to_json(), "head": first.head}
            await self._ask(origin, "PUT", target)
            carrier.ended.add_done_callback(lambda _: self._prompt.set())
            while not carrier.ended.done():
                prompted = await self._pause(self._watch.due)
                if not carrier.ended.done() and ((prompted and self._waiting) or now() >= self._watch.due):
                    await self._check(origin)
            raise mxl.MxlError(carrier.ended.result())

    async def _find(self) -> tuple[Bridge, Offer]:
        """The first to offer the flow, of those that list it, are said to have it, or had it last."""
        self._answering, self._waiting = [each for each in self._answering + self._waiting if not each.done()], []
        flow_id, registered = self.tally.place.flow_id, self._bridges.by_id
        known = [
            *filter(None, [self.origin]),
            *self._hints,
            *(each for each in registered.values() if flow_id in each.flows),
        ]
        candidates = {each.id: registered.get(each.id, each) for each in known if each.id != self._host.bridge.id}
        asking = {asyncio.create_task(self._ask(each, "GET")): each for each in candidates.values()}
        errors = [ApiError(_GONE, "no bridge has this flow")]
        try:
            while asking:
                for task in (await asyncio.wait(asking, return_when=asyncio.FIRST_COMPLETED))[0]:
                    bridge = asking.pop(task)
                    try:
                        offer = task.result()
                    except ApiError as error:
                        errors.append(error)
                        self.origin = bridge if error.status == REFUSED else self.origin
                    else:
                        self.origin, self._hints = bridge, []
                        return bridge, offer
        finally:
            for task in asking:
                task.cancel()
            await asyncio.gather(*asking, return_exceptions=True)
        raise max(reversed(errors), key=lambda each: (each.status == REFUSED, each.status != _GONE))

    async def _check(self, origin: Bridge) -> None:
        """Raises `ApiError` if the copy has failed. While media arrives, an origin that does not answer is no fault."""
        asking, self._waiting = self._waiting, []
        head, fault = None, None
        try:
            head = (await self._ask(origin, "POST"))["head"]
        except ApiError as error:
            fault = error
        verdict = self._watch.judge(head, self.tally.progress.head, now())
        ended = verdict == "interrupted" or (fault is not None and fault.status in (_GONE, ENDED))
        if ended:
            self._waiting += asking
            blocked = f"no media arrives from {origin.label}; it must be able to connect to {self._host.bridge.address}"
            raise ApiError(502, fault.message if fault else blocked)
        self._answering += asking
        if verdict != "starting":
            self._working(verdict)

    def _note(self, progress: fabrics.Progress) -> None:
        if self.tally.note(progress):
            self._watch.heard(now())
            self._working("flowing")

    def _working(self, state: State) -> None:
        self._worked = now()
        self._set(state)
        self._answer(None)

    async def _failed(self, error: ApiError | mxl.MxlError) -> None:
        status = error.status if isinstance(error, ApiError) else None
        self._set("refused" if status == REFUSED else "waiting" if status == _GONE else "interrupted", str(error))
        if status == REFUSED:
            self._answer(error)
        if status == REFUSED or now() > self._worked + RESERVED:
            self._reserve(0)
        if status in (_GONE, REFUSED) and self.tally.place in self._host.replicas:
            await self._host.remove_replica(self.tally.place)

    def _answer(self, error: Exception | None) -> None:
        answering, self._answering = self._answering, []
        for each in answering:
            if not each.done():
                each.set_result(None) if error is None else each.set_exception(error)

    def _set(self, state: State, detail: str = "") -> None:
        tally = self.tally
        if state != tally.state and {state, tally.state} != {"flowing", "idle"}:
            level = logging.WARNING if state in ("interrupted", "refused") else logging.INFO
            log.log(level, "the replica of %s is %s%s", tally.name, state, detail and f": {detail}")
        tally.state, tally.detail = state, detail

    async def _pause(self, until: float) -> bool:
        """True if it was cut short."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(until):
                await self._prompt.wait()
        prompted = self._prompt.is_set()
        self._prompt.clear()
        return prompted

    async def _ask(self, bridge: Bridge, method: str, body: object = None) -> Offer:
        asked, had_problem = mxl.now(), self.clock_problem
        offer: Offer = await self._call(bridge, method, body, Offer)
        self._clock = ClockOffset.measure(asked, parse_time(offer["time"]), mxl.now()).refined(self._clock)
        if self.clock_problem and not had_problem:
            log.warning("%s", self.clock_problem)
        return offer

    async def _call(self, bridge: Bridge, method: str, body: object = None, shape: object = None) -> Offer:
        try:
            async with asyncio.timeout(_PATIENCE):
                answer: Offer = await self._bridges.call(bridge, method, self._path, body, shape)
        except TimeoutError:
            raise ApiError(504, f"the bridge {bridge.label} does not answer at {bridge.href}") from None
        return answer
