"""Playing a file in a loop.

The place in the file is the time of day modulo its length. Two senders that play the same file are
therefore in step without knowing of each other, whenever each was started.
"""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

import mxl

from .._codecs import Playback

_Out = Annotated[mxl.AnyOut, mxl.Port(adaptable=True, external=True, kinds=("video", "audio"))]


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}; a relative path counts from the configuration's folder")
    return path


class File:
    """Plays a file in a loop."""

    def __init__(self, context: mxl.Context, path: Annotated[Path, AfterValidator(_existing)]) -> None:
        self._playback, format = Playback(path), context.formats["out"]
        self._looked: object = None
        if isinstance(format, mxl.VideoFormat):
            if not self._playback.clip.has_pictures:
                raise mxl.MxlError(f"{path} has no pictures")
            for _ in range(2):  # to find the place, and to catch up with it, before any grain is due
                self._playback.prepare(format, mxl.index_at(mxl.now(), format.index_rate) / format.index_rate)
        elif not self._playback.clip.has_sound:
            raise mxl.MxlError(f"{path} has no sound")

    def __call__(self, out: _Out) -> None:
        seconds = out.index / out.format.index_rate
        end = seconds + (out.count if isinstance(out, mxl.Block) else 1) / out.format.index_rate
        # Senders of one file look for a new one at the same moments: each second, and before each turn of the loop.
        if (moment := (seconds // 1, end // self._playback.clip.length)) != self._looked:
            self._looked = moment
            self._playback.refresh()
        if isinstance(out, mxl.Block):
            self._playback.fill(out, out.index)
        else:
            self._playback.draw(out, seconds)
