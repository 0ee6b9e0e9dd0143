"""Recording all that a receiver gets."""

from dataclasses import dataclass
from typing import Annotated

import mxl

from .._codecs import Recording, RecordingCodec, RecordingPath

_Input = Annotated[mxl.AnyIn, mxl.Port(follow=True, external=True, kinds=("video", "audio"))]
_Sound = Annotated[mxl.AudioIn, mxl.Port(own_size=True)]


@dataclass(frozen=True)
class Writing:
    """The file that is being written."""

    file: str


class Record:
    """Writes what it receives to a file. `audio` adds sound to a picture."""

    def __init__(self, *, codec: RecordingCodec = "h264", path: RecordingPath) -> None:
        self._recording = Recording(path, codec)

    def __call__(self, input: _Input, audio: _Sound | None = None) -> Writing:
        path, _ = self._recording.add(input, audio)
        return Writing(str(path))

    def close(self) -> None:
        self._recording.close()
