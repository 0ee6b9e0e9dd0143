"""Operations on pictures, by compiled code that works on packed v210. Each writes straight into the grain `out`."""

from .. import _kernels
from ._fill import fill
from ._key import key
from ._mix import mix, wipe
from ._overlay import Overlay
from ._scale import scale
from ._text import text

__all__ = ["Overlay", "fill", "key", "mix", "prepare", "scale", "text", "wipe"]


def prepare() -> None:
    """Load the compiled code now instead of at its first use, and compile it if it is not in the cache.

    A node does this before the first grain of any function whose source mentions `pixels`, `rgb` or `planes`.
    """
    _kernels.load()
