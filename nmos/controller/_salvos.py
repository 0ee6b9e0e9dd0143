"""Routes and parameters as a document, which can be saved and then recalled as one change."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Any, NotRequired

from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import check, closed
from .._store import Json
from .._time import parse_time, tai_now
from ._controller import Controller, Outcome
from ._take import LEAD


@closed
class Salvo(TypedDict):
    """`routes` gives each receiver's sender, or null to disconnect it. `parameters` are by function."""

    routes: NotRequired[dict[str, str | None]]
    parameters: NotRequired[dict[str, dict[str, Any]]]


class Salvos:
    """Things go by name, so that a salvo can be read and edited, and by id only where two have one name."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._view, self._functions = controller, controller.view, controller.functions

    async def save(self, connections: Mapping[str, str | None], node_ids: Collection[str] | None = None) -> Salvo:
        """What those nodes, or all, are doing now. `connections` is that of `Health`.

        A receiver that takes something which is not in the registry is left out.
        """
        view, routes = self._view, dict[str, str | None]()
        for id, receiver in view.resources["receiver"].items():
            chosen = node_ids is None or (view.node_of(receiver) or {}).get("id") in node_ids
            sender = view.get("sender", connections.get(id))
            known = sender is not None or not receiver["subscription"]["active"]
            if chosen and known and self._controller.has_connection_api(receiver):
                routes[view.handle("receiver", receiver)] = view.handle("sender", sender) if sender else None
        functions = [each for each in self._functions.all() if node_ids is None or each[0]["id"] in node_ids]
        reports = await asyncio.gather(*(self._functions.get(*each) for each in functions))
        parameters = {
            f"{view.handle('node', node)}/{name}": report["parameters"]
            for (node, name), report in zip(functions, reports, strict=True)
            if report["parameters"]
        }
        return {"routes": dict(sorted(routes.items())), "parameters": dict(sorted(parameters.items()))}

    async def recall(
        self,
        document: object,
        *,
        at: int | None = None,
        ramp_ms: float = 0,
        every_route: bool = False,
        dry_run: bool = False,
    ) -> Outcome:
        """Everything changes at one time, and what is already so is left alone. `results` has the functions too.

        Raises `ApiError` if a name is unknown or a value is refused. If a connection fails, nothing is changed.
        `every_route` leaves no route alone, for an undo so prompt that the registry may not yet show the take.
        """
        salvo, view, controller = check(Salvo, document, "salvo"), self._view, self._controller
        routes, stopping = [], []
        for name, source in salvo.get("routes", {}).items():
            receiver, sender = view.find("receiver", name), None if source is None else view.find("sender", source)
            if sender is None and (every_route or receiver["subscription"]["active"]):
                stopping.append(receiver)
            elif sender and (every_route or not _takes(receiver, sender)):
                routes.append((sender, receiver))
        changes = await self._changes(salvo.get("parameters", {}))
        outcome = Outcome()
        if routes:
            outcome = await controller.connect(routes, at=at, together=True, dry_run=dry_run)
            if not outcome.ok:
                return outcome
        at = parse_time(outcome.at) if outcome.at else at or tai_now() + LEAD
        stopped, *changed = await asyncio.gather(
            controller.disconnect(stopping, at=at, dry_run=dry_run),
            *(self._set(*each, at, ramp_ms, dry_run) for each in changes),
        )
        for each in (stopped, *changed):
            outcome.add(each)
        return outcome

    async def _changes(self, parameters: Mapping[str, Json]) -> list[tuple[Json, str, Json, Json]]:
        """Each function that differs: its node, its name, and the new values with those that they replace."""
        changes = []
        for text, values in parameters.items():
            node, name = self._functions.find(text)
            now = (await self._functions.set(node, name, values, dry_run=True))["parameters"]
            if differing := {key: value for key, value in values.items() if now.get(key) != value}:
                changes.append((node, name, differing, {key: now[key] for key in differing}))
        return changes

    async def _set(
        self, node: Json, name: str, values: Json, before: Json, at: int, ramp_ms: float, dry_run: bool
    ) -> Outcome:
        result = {"id": f"{node['id']}/{name}", "name": f"{node['label']}/{name}", "code": 202, "error": None}
        try:
            await self._functions.set(node, name, values, at=at, ramp_ms=ramp_ms, dry_run=dry_run)
        except ApiError as error:
            return Outcome([result | {"code": error.status, "error": error.message}])
        return Outcome([result], undo={"parameters": {f"{self._view.handle('node', node)}/{name}": before}})


def _takes(receiver: Json, sender: Json) -> bool:
    now = receiver["subscription"]
    return bool(now["active"] and now["sender_id"] == sender["id"] and sender["subscription"]["active"])
