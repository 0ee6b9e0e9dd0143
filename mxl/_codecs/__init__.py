"""Compressed media, by FFmpeg: one way in for files and streams alike, and one way out.

In: packets, a decoder, then `Pictures` and a `Screen`, or `Sound`. `Playback` does that for a file.
Out: `Track`s say how to encode, and an `Encoder` does it. `Recording` does that for a file.
"""

from ._decoding import PictureDecoder
from ._encoding import Encoder, Programme
from ._packets import Packet, Splicer, decoding_time, demux, moving_pictures
from ._pictures import Pictures
from ._playback import Playback
from ._recording import Recording, RecordingCodec, RecordingPath
from ._screen import Screen
from ._sound import Sound, tracks_for
from ._tracks import Track, audio_tracks, video_track

__all__ = [
    "Encoder",
    "Packet",
    "PictureDecoder",
    "Pictures",
    "Playback",
    "Programme",
    "Recording",
    "RecordingCodec",
    "RecordingPath",
    "Screen",
    "Sound",
    "Splicer",
    "Track",
    "audio_tracks",
    "decoding_time",
    "demux",
    "moving_pictures",
    "tracks_for",
    "video_track",
]
