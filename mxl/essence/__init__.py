"""What is inside a grain: v210 pictures, sound, ancillary packets and timecode."""

from ._anc import AncPacket, decode_anc, encode_anc
from ._loudness import Loudness
from ._sine import sine
from ._timecode import Timecode
from ._v210 import (
    CLEAR,
    OPAQUE,
    Planes,
    fill_black,
    fill_clear,
    fill_opaque,
    from_frame,
    from_key,
    from_planes,
    from_rgb,
    key_lines,
    lines,
    resize,
    to_frame,
    to_key,
    to_planes,
    to_rgb,
)

__all__ = [
    "CLEAR",
    "OPAQUE",
    "AncPacket",
    "Loudness",
    "Planes",
    "Timecode",
    "decode_anc",
    "encode_anc",
    "fill_black",
    "fill_clear",
    "fill_opaque",
    "from_frame",
    "from_key",
    "from_planes",
    "from_rgb",
    "key_lines",
    "lines",
    "resize",
    "sine",
    "to_frame",
    "to_key",
    "to_planes",
    "to_rgb",
]
