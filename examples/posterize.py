"""A function with a numba kernel of its own.

nmos-mxl run posterize:Posterize --video 1080p50
"""

from typing import Annotated

import numba
import numpy as np
from pydantic import Field

import mxl


# With a signature, numba compiles when the module is imported, and so never while the function is on air.
# `nogil` lets the worker report to its node meanwhile.
@numba.njit("void(uint16[:, ::1], uint16)", nogil=True)
def flatten(luma: np.ndarray, step: int) -> None:
    """Moves each sample to the middle of its band. `step` is a power of two."""
    for line in range(luma.shape[0]):
        for x in range(luma.shape[1]):
            luma[line, x] = (luma[line, x] & ~(step - 1)) + step // 2


class Posterize:
    """Leaves the picture a few levels of brightness."""

    def __init__(self, context: mxl.Context) -> None:
        self._planes = mxl.testing.grain(context.formats["out"]).planes()  # made once, and used for every grain

    def __call__(self, input: mxl.VideoIn, out: mxl.VideoOut, bits: Annotated[int, Field(ge=1, le=10)] = 3) -> None:
        input.planes(out=self._planes)
        flatten(self._planes.y, 1024 >> bits)
        out.set_planes(self._planes)
