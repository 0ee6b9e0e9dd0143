"""Moving pictures and sound from our own nodes, a piece at a time."""

from typing import NamedTuple

from .._errors import ApiError
from .._store import Json
from ._nodes import STATUS_SERVICE, Nodes


class Piece(NamedTuple):
    """A file, and the `after` with which to ask for the next one."""

    content: bytes
    position: int


class Previews:
    """`kind` is `sender` or `receiver`. `after` is 0 at first."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes

    async def picture(self, kind: str, resource: Json, after: int) -> Piece:
        """A JPEG of the newest picture, once there is one that is newer than `after`."""
        return await self._piece(kind, resource, f"preview.jpg?after={after}")

    async def sound(self, kind: str, resource: Json, after: int, channel: int) -> Piece:
        """A WAV file of what came after `after`, in `channel` and the next one."""
        return await self._piece(kind, resource, f"preview.wav?after={after}&channel={channel}")

    async def _piece(self, kind: str, resource: Json, file: str) -> Piece:
        response = await self._nodes.request(resource, STATUS_SERVICE, "GET", f"{kind}s/{resource['id']}/{file}")
        try:
            return Piece(response.content, int(response.headers["preview-position"]))
        except (KeyError, ValueError):
            raise ApiError(501, "this node gives only still pictures") from None
