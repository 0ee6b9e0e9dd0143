"""Operations on pictures. Each writes its result into the grain that is given as `out`."""

from ._mix import mix
from ._scale import scale

__all__ = ["mix", "scale"]
