"""Getting a sender ready for its receivers, and letting go of it: IS-05 to enable it, IS-11 to change its format."""

from collections.abc import Sequence
from dataclasses import replace

from .._errors import ApiError
from .._store import Json
from ..capabilities import META, Conflict, ConstraintSet, consensus, covers, parse_sets, receiver_sets
from . import _answers as answers
from ._nodes import COMPATIBILITY, CONNECTION, Nodes
from ._view import View

NOW = {"mode": "activate_immediate"}
_OUR_LABEL = "nmos-mxl consensus"  # marks the constraints that are ours to clear


class Senders:
    def __init__(self, view: View, nodes: Nodes) -> None:
        self._view, self._nodes = view, nodes

    async def active(self, sender: Json) -> Json:
        active: Json = await self._nodes.get(
            sender, CONNECTION, f"single/senders/{sender['id']}/active", answers.Active
        )
        return active

    async def switch(self, sender: Json, enabled: bool, domain_id: str | None = None) -> None:
        patch: Json = {"master_enable": enabled, "activation": NOW}
        if domain_id is not None:
            patch["transport_params"] = [{"mxl_domain_id": domain_id}]
        await self._nodes.call(sender, CONNECTION, "PATCH", f"single/senders/{sender['id']}/staged", patch)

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

    async def constrain(self, sender: Json, sets: list[Json]) -> bool:
        """Set the active constraints, or with none, clear them. True if the sender had to be restarted for it."""
        method, body = ("PUT", {"constraint_sets": sets}) if sets else ("DELETE", None)
        try:
            await self._nodes.call(sender, COMPATIBILITY, method, _path(sender, "active"), body)
            return False
        except ApiError as error:
            if error.status != 423 or not (await self.active(sender))["master_enable"]:
                raise
        await self.switch(sender, False)
        try:
            await self._nodes.call(sender, COMPATIBILITY, method, _path(sender, "active"), body)
        finally:
            await self.switch(sender, True)
        return True

    async def is_ours_to_clear(self, sender: Json) -> bool:
        sets = await self.constraints(sender)
        return bool(sets) and all(each.label == _OUR_LABEL for each in parse_sets(sets or []))


def _path(sender: Json, which: str) -> str:
    return f"senders/{sender['id']}/constraints/{which}"
