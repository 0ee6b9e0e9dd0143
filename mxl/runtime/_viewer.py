"""The node's end of a process that makes previews of one flow."""

from dataclasses import dataclass

from ._messages import Listen, Look
from ._process import Process

PREVIEW_TIME = 10.0  # seconds allowed for each answer
_WIDTH = 640


@dataclass(frozen=True)
class Sound:
    """Interleaved 16-bit samples, as in a WAV file."""

    rate: int
    channels: int
    samples: bytes


class Viewer:
    """Each method raises `MxlError` if the flow is gone, damaged or of another kind."""

    def __init__(self, process: Process) -> None:
        self._process = process

    async def picture(self) -> bytes:
        """A JPEG of the newest picture."""
        picture: bytes = await self._process.ask(Look(_WIDTH), PREVIEW_TIME)
        return picture

    async def sound(self, channel: int) -> Sound:
        """What has been written since the last call, in `channel` and the next one if there is one."""
        sound: Sound = await self._process.ask(Listen(channel), PREVIEW_TIME)
        return sound
