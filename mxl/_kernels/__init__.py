"""Compiled loops over arrays of packed v210.

numba compiles `_blending`, `_converting` and `_scaling` in a process of its own, and the machine code is cached.
Nothing here imports those modules. `_calls` is the only way to the code, and checks every array that it is given.
"""

from ._cache import COMPILING_TIME, machine_code
from ._calls import blend, from_planes, from_rgb, key, mix, scale, to_planes, to_rgb
from ._colours import from_rgb_matrix
from ._filters import Axis
from ._library import is_loaded, load

__all__ = [
    "COMPILING_TIME",
    "Axis",
    "blend",
    "from_planes",
    "from_rgb",
    "from_rgb_matrix",
    "is_loaded",
    "key",
    "load",
    "machine_code",
    "mix",
    "scale",
    "to_planes",
    "to_rgb",
]
