"""`preview.jpg` and `preview.wav`."""

import contextlib
import io
import wave
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from fastapi import Path, Query, Response

import mxl
from mxl.runtime import FlowAddress, Sound
from nmos import ApiError
from nmos.http import Router

from ...adapter import Adapter
from ...engine import Engine
from ...refusals import refusals
from ._makers import Feeds, Stills

_AFTER = Query(ge=0, description="0 at first, and then the `Preview-Position` header of the last answer.")
_CHANNEL = Query(ge=0, description="The first of the two channels, counted from 0.")


class Previews(Adapter):
    def __init__(self, engine: Engine) -> None:
        self._engine, self._stills, self._feeds = engine, Stills(engine.runtime), Feeds(engine.runtime)
        self.router = routes = Router(tags=["Status"])
        self._add(routes, "sender")
        self._add(routes, "receiver")

    def examples(self) -> dict[str, object]:
        graph = self._engine.graph
        ports = (*graph.showcase(graph.senders)[:1], *graph.showcase(graph.receivers)[:1])
        return {f"{each.role}_name": each.name for each in ports}

    def _add(self, routes: Router, role: str) -> None:
        engine, stills, feeds = self._engine, self._stills, self._feeds

        @routes.get(
            f"/api/v1/{role}s/{{{role}_name}}/preview.jpg",
            summary=f"The newest picture of a {role}, by its name or id",
            response_class=Response,
            responses=_file_of("image/jpeg"),
        )
        async def preview(
            name: Annotated[str, Path(alias=f"{role}_name")], after: Annotated[int | None, _AFTER] = None
        ) -> Response:
            """With `after`, it waits for a newer picture, so asking again and again gives a moving one."""
            with _flow(engine, role, name, "picture") as address:
                if after is None:
                    return _answer("image/jpeg", await stills.get(address))
                position, picture = await feeds.picture(address, after)
            return _answer("image/jpeg", picture, position)

        @routes.get(
            f"/api/v1/{role}s/{{audio_{role}_name}}/preview.wav",
            summary=f"The newest sound of a {role}, by its name or id",
            response_class=Response,
            responses=_file_of("audio/wav"),
        )
        async def sound(
            name: Annotated[str, Path(alias=f"audio_{role}_name")],
            after: Annotated[int, _AFTER] = 0,
            channel: Annotated[int, _CHANNEL] = 0,
        ) -> Response:
            """Each answer goes on from the one that `after` names, if that was within the last second."""
            with _flow(engine, role, name, "sound") as address:
                position, pieces = await feeds.sound(address, channel, after)
            return _answer("audio/wav", _wav(pieces), position)


@contextlib.contextmanager
def _flow(engine: Engine, role: str, name: str, wanted: str) -> Iterator[FlowAddress]:
    """A port's flow. Whatever is wrong with it becomes the answer."""
    graph = engine.graph
    port = (graph.senders if role == "sender" else graph.receivers).get(name) or graph.ports.get(name)
    if port is None or port.role != role:
        raise ApiError(404, f"this node has no {role} {name!r:.80}")
    if (address := engine.address(port)) is None:
        raise ApiError(404, f"there is no {wanted}: {role} {port.name} is {engine.status(port).state}")
    with refusals():
        try:
            yield address
        except (mxl.FlowNotFound, mxl.NotReady, mxl.FlowIncompatible, mxl.FlowDamaged) as error:
            raise ApiError(404, f"there is no {wanted}: {error}") from None


def _file_of(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string", "format": "binary"}}}}}


def _answer(media_type: str, content: bytes, position: int | None = None) -> Response:
    headers = {"Cache-Control": "no-store"} | ({} if position is None else {"Preview-Position": str(position)})
    return Response(content, media_type=media_type, headers=headers)


def _wav(pieces: Sequence[Sound]) -> bytes:
    file = io.BytesIO()
    with wave.open(file, "wb") as out:
        out.setparams((pieces[0].channels, 2, pieces[0].rate, 0, "NONE", ""))
        out.writeframes(b"".join(each.samples for each in pieces))
    return file.getvalue()
