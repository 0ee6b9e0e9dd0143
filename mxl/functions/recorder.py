"""A recorder that starts and stops when it is told."""

from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

import mxl

from .._codecs import Recording, RecordingCodec, RecordingPath


@dataclass(frozen=True)
class Progress:
    """`file` is the one that is being written, or else the last, and `seconds` is how much is in it."""

    recording: bool = False
    file: str = ""
    seconds: float = 0


class Recorder:
    """Records picture and sound while `recording` is set, each time to a new file."""

    def __init__(
        self,
        *,
        codec: RecordingCodec = "h264",
        path: RecordingPath,
        segment_minutes: Annotated[float, Field(gt=0, le=10_000)] | None = None,
    ) -> None:
        self._recording = Recording(path, codec, segment_minutes and segment_minutes * 60)
        self._progress = Progress()

    def __call__(
        self,
        video: Annotated[mxl.VideoIn, mxl.Port(external=True)],
        audio: Annotated[mxl.AudioIn, mxl.Port(external=True)],
        recording: bool = False,
    ) -> Progress:
        if recording:
            path, seconds = self._recording.add(video, audio)
            self._progress = Progress(True, str(path), round(seconds, 3))
        else:
            self._recording.stop()
            # It is still recording, for whoever waits to fetch the file, until that is complete.
            self._progress = replace(self._progress, recording=not self._recording.tidy())
        return self._progress

    def close(self) -> None:
        self._recording.close()
