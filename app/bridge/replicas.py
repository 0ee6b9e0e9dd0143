"""Keeps this host's replicas as its receivers need them."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from functools import partial

from mxl import fabrics
from nmos import ApiError
from nmos.controller import Controller, HostReceivers, Interest

from ..config import BridgeConfig
from .bodies import ReplicaStatus, Wish
from .host import Host
from .replica import Replica
from .rules import REFUSED, RESERVED, Budget, Demand, Place
from .tally import now

log = logging.getLogger("nmos_mxl.bridge")

MOST_REPLICAS = 1024
_TICK = 0.5
_PATIENCE = 8.0  # seconds for a replica to flow, when a controller waits for it
_TAKE_TIME = 5.0  # and then for that controller to switch the receivers


class Replicas:
    def __init__(self, config: BridgeConfig, host: Host, controller: Controller, carriers: fabrics.Carriers) -> None:
        self.budget = Budget[Place](config.bridge.max_mbps, "receive")
        self.receivers = HostReceivers(controller, lambda: host.bridge, self._match)
        self._host, self._bridges, self._carriers = host, controller.bridges, carriers
        self._demand = Demand(config.bridge.linger)
        self._replicas: dict[Place, Replica] = {}
        self._tasks: dict[Place, asyncio.Task[None]] = {}  # these last until their replicas have been removed
        self._closing = False

    def status(self) -> list[ReplicaStatus]:
        return [self._status(each) for each in self._replicas.values()]

    def problems(self) -> list[str]:
        return sorted({problem for each in self._replicas.values() if (problem := each.clock_problem)})

    async def prepare(self, wish: Wish) -> ReplicaStatus:
        """Have a replica flowing for receivers that are about to take it. Raises `ApiError` if that cannot be."""
        own, flow_id = self._host.bridge, wish["flow_id"]
        if not (domain_ids := tuple(each for each in own.domains if each in wish["domain_ids"])):
            raise ApiError(400, f"domain_ids: this bridge has only {', '.join(own.domains) or 'no domain'}")
        if flow_id in own.flows:
            raise ApiError(409, f"flow {flow_id} has a writer on this host already")
        interests = [Interest(each, flow_id, domain_ids) for each in wish["receiver_ids"]]
        if len(self._replicas) >= MOST_REPLICAS and self._demand.place_of(interests[0]) not in self._replicas:
            raise ApiError(REFUSED, f"it has {MOST_REPLICAS} replicas, which is the most that a bridge keeps")
        self._demand.expect(interests, now() + _PATIENCE + _TAKE_TIME)
        self._match()
        place, until = self._demand.place_of(interests[0]), 0.0
        try:
            replica = await self._confirmed(place, wish["origin_id"])
            until = now() + _TAKE_TIME
        finally:
            self._demand.expect(interests, until)
            self._match()
            if not until:
                self._drop(lambda each: each == place)
        self.receivers.expect(wish["receiver_ids"], 2 * _TAKE_TIME)
        return {**self._status(replica), "detail": replica.clock_problem or ""}

    async def run(self) -> None:
        """Until cancelled. What an earlier run left is removed once the receivers have had time to claim it."""
        started = now()
        while True:
            await asyncio.sleep(_TICK)
            self._match()
            if now() > started + RESERVED:
                for place in self._host.replicas - self._tasks.keys():
                    await self._host.remove_replica(place)

    async def close(self) -> None:
        """Remove every replica."""
        self._closing = True
        self._match()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    async def _confirmed(self, place: Place, origin_id: str) -> Replica:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                while place not in self._replicas or origin_id not in self._bridges.by_id:
                    await asyncio.sleep(0.02)  # its predecessor is being removed, or the controller is ahead of us
                replica, origin = self._replicas[place], self._bridges.by_id[origin_id]
                while True:
                    try:
                        await replica.confirm(origin)
                        return replica
                    except ApiError:
                        if not await self._make_room_at(origin.id, place):
                            raise
        found = self._replicas.get(place)
        why = found.tally.detail if found and origin_id in self._bridges.by_id else f"it knows no bridge {origin_id}"
        raise ApiError(502, f"no media came within {_PATIENCE:g} s{why and ': '}{why}")

    async def _make_room_at(self, origin_id: str, place: Place) -> bool:
        """The origin cannot know that nobody here reads a copy any more. True if there was one to give up."""
        going = self._drop(lambda each: each != place and self._origin_id(each) == origin_id)
        if tasks := [self._tasks[each] for each in going if each in self._tasks]:
            await asyncio.wait(tasks)
        return bool(tasks)

    def _origin_id(self, place: Place) -> str | None:
        replica = self._replicas.get(place)
        return replica.origin.id if replica and replica.origin else None

    def _drop(self, chosen: Callable[[Place], bool]) -> list[Place]:
        """End the lingering of some replicas."""
        self._demand.drop(going := list(filter(chosen, self._demand.lingering())))
        self._match()
        return going

    def _reserve(self, place: Place, rate: int) -> None:
        """A replica that only lingers gives way to one that is needed, and never the other way round."""
        lingering = self._demand.lingering()
        if going := self.budget.reserve(place, rate, () if place in lingering else lingering):
            self._drop(going.__contains__)

    def _match(self) -> None:
        self._demand.update(self.receivers.interests, now())
        written = self._host.bridge.flows
        wanted = set() if self._closing else {each for each in self._demand.places if each.flow_id not in written}
        for place in self._replicas.keys() - wanted:
            if (replica := self._replicas.pop(place)).origin:
                log.info("the replica of %s is no longer needed", replica.tally.name)
            self.budget.release(place)
            self._tasks[place].cancel()
        for place in wanted - self._tasks.keys():
            replica = Replica(place, self._host, self._bridges, self._carriers, partial(self._reserve, place))
            self._replicas[place], self._tasks[place] = replica, asyncio.create_task(replica.run())
            self._tasks[place].add_done_callback(partial(self._ended, place))

    def _ended(self, place: Place, task: asyncio.Task[None]) -> None:
        """If it is still wanted, the next look starts it again."""
        del self._tasks[place]
        self._replicas.pop(place, None)
        self.budget.release(place)
        if task.cancelled():
            self._match()
        else:
            log.error("the replica of %s failed", place.flow_id, exc_info=task.exception())

    def _status(self, replica: Replica) -> ReplicaStatus:
        return replica.status(sorted(self._demand.places.get(replica.tally.place, ())))
