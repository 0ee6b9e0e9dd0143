"""The picture's shape, in a Matroska file.

FFmpeg takes it from a field that PyAV cannot set, and writes "unknown". So a finished file's header is corrected.
"""

import re
from pathlib import Path

from av.container import OutputContainer

from .._formats import VideoFormat
from ._tags import WIDESCREEN, is_anamorphic

OPTIONS = {"cluster_time_limit": "500", "write_crc32": "0"}
_HEADER_BYTES = 4096
_STEREO_MODE_MONO, _ALPHA_MODE = b"\x53\xb8\x81\x00", b"\x53\xc0\x81\x01"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0\x81", b"\x54\xba\x81", b"\x54\xb2\x81"
_UNKNOWN = re.compile(b"%s((?:%s)?)%s\4" % tuple(map(re.escape, (_STEREO_MODE_MONO, _ALPHA_MODE, _DISPLAY_UNIT))))


def make_room(container: OutputContainer) -> None:
    """Before the header is written, add an element that says nothing."""
    container.streams.video[0].metadata["stereo_mode"] = "mono"


def write_shape(path: Path, format: VideoFormat) -> None:
    """Replace that element and the unknown unit with as many bytes that give the shape."""
    with path.open("r+b") as file:
        if found := _UNKNOWN.search(file.read(_HEADER_BYTES)):
            file.seek(found.start())
            if is_anamorphic(format):
                file.write(
                    found[1]
                    + b"%s%c%s%c" % (_DISPLAY_WIDTH, WIDESCREEN.numerator, _DISPLAY_HEIGHT, WIDESCREEN.denominator)
                )
            else:
                file.write(_STEREO_MODE_MONO + found[1] + _DISPLAY_UNIT + b"\0")  # pixels, as many as it has
