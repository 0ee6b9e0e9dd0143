"""IS-05 calls on senders and receivers. A change counts as made only when the node shows that it was."""

import asyncio
import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import ApiError
from .._store import Json
from .._time import format_time
from ..connection import AUTO, TRANSPORT
from . import _answers as answers
from . import _urns as urns
from ._nodes import CONNECTION, UNKNOWN, Nodes
from ._transports import Stream
from ._view import View

NOW = {"mode": "activate_immediate"}
CANCEL = {"activation": {"mode": None}}
_MOST_IN_BULK = 1024


class Answer(NamedTuple):
    code: int
    error: str | None = None


class Snapshot(NamedTuple):
    """An end's IS-05 settings at one time."""

    active: Json
    staged: Json


def activation(at: int | None) -> Json:
    return NOW if at is None else {"mode": "activate_scheduled_absolute", "requested_time": format_time(at)}


def is_scheduled(staged: Json) -> bool:
    return staged.get("activation", {}).get("mode") not in (None, NOW["mode"])


def settings(end: Json, state: Json) -> Json:
    """What was read from `/staged` or `/active`, as a PATCH that sets it again."""
    keys = ["master_enable", "sender_id", "receiver_id", "transport_params"]
    if urns.transport(end) != TRANSPORT:
        keys.append("transport_file")
    return {key: state[key] for key in keys if key in state}


class Ends:
    def __init__(self, view: View, nodes: Nodes) -> None:
        self._view, self._nodes = view, nodes
        self.patched: set[str] = set()  # for `Health` to take, since scheduling need not change an IS-04 version

    def has_api(self, end: Json) -> bool:
        return bool(self._nodes.hrefs(end, CONNECTION))

    async def read(self, kind: str, end: Json, which: str) -> Json:
        """`staged` or `active`."""
        state: Json = await self._nodes.get(end, CONNECTION, _path(kind, end, which), answers.Settings)
        return state

    async def snapshot(self, kind: str, end: Json) -> Snapshot:
        """An activation that happens between the two reads shows in both, and so cannot be missed."""
        staged = await self.read(kind, end, "staged")
        return Snapshot(await self.read(kind, end, "active"), staged)

    async def restage(self, kind: str, end: Json, snapshot: Snapshot) -> None:
        """Activating what was active has overwritten what was staged."""
        if (staged := settings(end, snapshot.staged)) != settings(end, snapshot.active):
            await self.change(kind, end, staged)

    async def constraints(self, kind: str, end: Json) -> list[Json]:
        return list(await self._nodes.get(end, CONNECTION, _path(kind, end, "constraints"), answers.Legs))

    async def stream(self, sender: Json) -> Stream:
        """A sender with no IS-05 can still be received, by the transport file that IS-04 links to."""
        mxl, controlled = urns.transport(sender) == TRANSPORT, self.has_api(sender)
        linked = (sender.get("manifest_href") or "").startswith(("http:", "https:"))
        legs = []
        if mxl or controlled or not linked:
            legs = (await self.read("sender", sender, "active"))["transport_params"]
        if mxl:
            return Stream(legs)
        response = None
        if controlled:
            try:
                response = await self._nodes.request(
                    sender, CONNECTION, "GET", _path("sender", sender, "transportfile")
                )
            except ApiError as error:
                if error.status != 404:
                    raise
        if response is None and linked:
            try:
                response = await self._nodes.fetch(sender, sender["manifest_href"])
            except ApiError as error:
                if error.status != 404 or not controlled:
                    raise
        if response is None or not response.text.strip():
            if not legs:
                raise ApiError(502, f"{self._view.name(sender)} has no IS-05 API, and its transport file is empty")
            return Stream(legs)
        served = response.headers.get("content-type", "").partition(";")[0].strip()
        type = "application/sdp" if urns.transport(sender) == urns.RTP else served
        return Stream(legs, {"data": response.text, "type": type})

    async def change(self, kind: str, end: Json, patch: Json) -> None:
        code, error = await self.patch(kind, end, patch)
        if error is not None:
            raise ApiError(code, f"{self._view.name(end)}: {error}")

    async def patch(self, kind: str, end: Json, patch: Json) -> Answer:
        try:
            response = await self._nodes.request(end, CONNECTION, "PATCH", _path(kind, end, "staged"), patch)
        except ApiError as error:
            return await self._looked_up(kind, end, patch, self.failure(end, error))
        self.patched.add(end["id"])
        with contextlib.suppress(ValueError):
            if _confirms(response.json(), patch):
                return Answer(response.status_code)
        doubt = Answer(502, f"it answered {response.status_code}, but does not show the change")
        return await self._looked_up(kind, end, patch, doubt)

    async def patch_receivers(self, receivers: Sequence[Json], patches: Mapping[str, Json]) -> dict[str, Answer]:
        """All at once, with one request for each API. Both `patches` and the answers are by id."""
        by_api: dict[tuple[str, ...], list[Json]] = {}
        for each in receivers:
            by_api.setdefault(tuple(self._nodes.hrefs(each, CONNECTION)) or (each["id"],), []).append(each)
        groups = [
            each[start : start + _MOST_IN_BULK]
            for each in by_api.values()
            for start in range(0, len(each), _MOST_IN_BULK)
        ]
        parts = await asyncio.gather(*(self._bulk(each, patches) for each in groups))
        return {
            each["id"]: answer
            for group, part in zip(groups, parts, strict=True)
            for each, answer in zip(group, part, strict=True)
        }

    def failure(self, end: Json, error: ApiError) -> Answer:
        return Answer(error.status, error.message.removeprefix(f"{self._view.name(end)}: "))

    async def _bulk(self, receivers: list[Json], patches: Mapping[str, Json]) -> list[Answer]:
        said = await self._post_bulk(receivers, patches) if len(receivers) > 1 else None
        if said is None:
            return await asyncio.gather(*(self.patch("receiver", each, patches[each["id"]]) for each in receivers))
        self.patched |= {each["id"] for each in receivers}
        silence = Answer(502, "the node's answer left this receiver out")
        return await asyncio.gather(
            *(
                self._looked_up("receiver", each, patches[each["id"]], said.get(each["id"], silence))
                for each in receivers
            )
        )

    async def _post_bulk(self, receivers: list[Json], patches: Mapping[str, Json]) -> dict[str, Answer] | None:
        """None if the node has no bulk interface."""
        first, items = receivers[0], [{"id": each["id"], "params": patches[each["id"]]} for each in receivers]
        try:
            results = await self._nodes.call(
                first, CONNECTION, "POST", "bulk/receivers", items, list[answers.BulkResult]
            )
        except ApiError as error:
            if error.status in (404, 405, 501):
                return None
            return {each["id"]: self.failure(first, error) for each in receivers}
        return {
            each["id"]: Answer(code, None if 200 <= code < 300 else str(each.get("error") or f"it answered {code}"))
            for each in results
            for code in [each["code"]]
        }

    async def _looked_up(self, kind: str, end: Json, patch: Json, answer: Answer) -> Answer:
        """After a server's error or no answer, the change may have been made all the same."""
        if answer.code < 500:
            return answer
        immediate, scheduled = patch.get("activation") == NOW, is_scheduled(patch)
        try:
            state = await self.read(kind, end, "active" if immediate else "staged")
        except ApiError:
            return answer
        if _shows(state, patch) and (immediate or is_scheduled(state) == scheduled):
            if answer.code in (502, UNKNOWN):
                return Answer(202 if scheduled else 200)
            return Answer(answer.code, f"{answer.error}; yet it shows the settings that were asked for")
        return answer


def _path(kind: str, end: Json, which: str) -> str:
    return f"single/{kind}s/{end['id']}/{which}"


def _confirms(body: Any, patch: Json) -> bool:
    """The answer to a PATCH repeats the activation's mode, which a mere reading of `/staged` does not."""
    if not isinstance(body, dict) or not isinstance(done := body.get("activation"), dict):
        return False
    same = all(body.get(key) == patch[key] for key in ("master_enable", "sender_id") if key in patch)
    return same and done.get("mode") == patch.get("activation", {}).get("mode")


def _shows(state: Json, patch: Json) -> bool:
    if (
        isinstance(file := patch.get("transport_file"), dict)
        and file.get("data")
        and state.get("transport_file") != file
    ):
        return False
    legs = zip(state["transport_params"], patch.get("transport_params", ()), strict=False)
    return all(state.get(key) == patch[key] for key in ("master_enable", "sender_id") if key in patch) and all(
        value == AUTO or leg.get(key) == value for leg, asked in legs for key, value in asked.items()
    )
