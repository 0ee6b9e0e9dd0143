"""The built-in media functions. Each is written against the same stream that a user's function gets."""

from ._bars import bars
from ._play import play
from ._record import record
from ._simple import forward, monitor, timecode, tone

__all__ = ["bars", "forward", "monitor", "play", "record", "timecode", "tone"]
