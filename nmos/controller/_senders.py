"""Changing a sender, and changing it back: IS-05 to enable it, IS-11 to choose its format."""

from collections.abc import Sequence
from dataclasses import replace

from .._errors import ApiError
from .._store import Json
from ..capabilities import (
    META,
    Conflict,
    Constraint,
    ConstraintSet,
    Parameters,
    consensus,
    covers,
    parse_sets,
    receiver_sets,
)
from . import _answers as answers
from ._ends import NOW, Ends, Snapshot, settings
from ._fit import within_reach
from ._nodes import COMPATIBILITY, Nodes
from ._view import View

_OUR_LABEL = "nmos-mxl consensus"  # marks the constraints that are ours to clear


class Senders:
    def __init__(self, view: View, nodes: Nodes, ends: Ends) -> None:
        self._view, self._nodes, self._ends = view, nodes, ends

    async def restore(self, sender: Json, snapshot: Snapshot) -> None:
        """Activate what was active, and stage what was staged."""
        await self._activate(sender, snapshot.active)
        await self._ends.restage("sender", sender, snapshot)

    async def constraints(self, sender: Json) -> list[Json] | None:
        """None for a sender that IS-11 does not manage."""
        if not self._nodes.hrefs(sender, COMPATIBILITY):
            return None
        try:
            body = await self._nodes.get(sender, COMPATIBILITY, _path(sender, "active"), answers.ActiveConstraints)
        except ApiError as error:
            if error.status == 404:
                return None
            raise
        return list(body["constraint_sets"])

    def common_sets(self, receivers: Sequence[Json], favoured: str | None) -> list[ConstraintSet]:
        names = {each["id"]: self._view.name(each) for each in receivers}
        if len(set(names.values())) < len(names):
            names = {id: f"{name} ({id[:8]})" for id, name in names.items()}
        try:
            return consensus({names[each["id"]]: receiver_sets(each) for each in receivers}, names.get(favoured))
        except Conflict as conflict:
            raise ApiError(409, str(conflict)) from None

    def reachable_sets(self, sender: Json, receivers: Sequence[Json], favoured: str | None) -> list[ConstraintSet]:
        """What the receivers have in common, and the sender says that it can make."""
        if sets := within_reach(sender, self.common_sets(receivers, favoured)):
            return sets
        names = " and ".join(map(self._view.name, receivers))
        raise ApiError(409, f"{self._view.name(sender)} can make none of the formats that {names} have in common")

    async def assurance(self, sender: Json, receivers: Sequence[Json]) -> list[str]:
        """IS-11 asks that the user be told when a sender's constraints would let it leave its receivers behind."""
        if sets := await self.constraints(sender):
            try:
                if covers(self.common_sets(receivers, None), parse_sets(sets)):
                    return []
            except ApiError:
                pass
            return [f"{self._view.name(sender)} fits now, but its active constraints also allow streams that would not"]
        return []

    async def supported_part(self, sender: Json, sets: list[ConstraintSet]) -> tuple[list[Json], list[str]]:
        """The sets as the sender can take them, and a note on whatever had to be left out."""
        body = await self._nodes.get(sender, COMPATIBILITY, _path(sender, "supported"), answers.Supported)
        known = set(body["parameter_constraints"])
        whole = [replace(each, label=_OUR_LABEL).to_json() for each in sets]
        left_out = sorted({urn for each in whole for urn in each if urn not in known and not urn.startswith(META)})
        usable = [{urn: value for urn, value in each.items() if urn in known} for each in whole]
        note = f"{self._view.name(sender)} cannot be constrained by {', '.join(left_out)}, so that is not assured"
        return [each for each in usable if each], [note] if left_out else []

    async def constrain(self, sender: Json, sets: list[Json], by_way_of: Parameters | None = None) -> bool:
        """Set the active constraints, or with none, clear them. True if the sender had to be restarted for it.

        Loose constraints let a sender stay as it is, so `by_way_of` first takes it to one format, if it will go.
        """
        steps = [sets]
        if by_way_of:
            exact = ConstraintSet({urn: Constraint((value,)) for urn, value in by_way_of.items()})
            steps.insert(0, (await self.supported_part(sender, [exact]))[0])
        stopped: Snapshot | None = None
        try:
            while steps:
                method, body = ("PUT", {"constraint_sets": steps[0]}) if steps[0] else ("DELETE", None)
                try:
                    await self._nodes.request(sender, COMPATIBILITY, method, _path(sender, "active"), body)
                except ApiError as error:
                    if (
                        error.status == 423
                        and not stopped
                        and (now := await self._ends.snapshot("sender", sender)).active["master_enable"]
                    ):
                        stopped = now
                        await self._activate(sender, now.active | {"master_enable": False})
                        continue
                    if len(steps) == 1:
                        raise
                steps.pop(0)
        finally:
            if stopped:
                await self.restore(sender, stopped)
        return stopped is not None

    async def is_ours_to_clear(self, sender: Json) -> bool:
        sets = await self.constraints(sender)
        return bool(sets) and all(each.label == _OUR_LABEL for each in parse_sets(sets or []))

    async def _activate(self, sender: Json, state: Json) -> None:
        """Every parameter is spelled out, or the sender would take up what is staged and resolve `auto` afresh."""
        patch = settings(sender, state) | {"activation": NOW}
        try:
            await self._ends.change("sender", sender, patch)
        except ApiError as error:
            if error.status != 400:
                raise
            del patch["transport_params"]  # it insists on choosing them; its receivers are then told what it chose
            await self._ends.change("sender", sender, patch)


def _path(sender: Json, which: str) -> str:
    return f"senders/{sender['id']}/constraints/{which}"
