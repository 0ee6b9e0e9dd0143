"""An IS-08 output as a sender."""

from typing import Annotated

import mxl


def channel_map(input: Annotated[mxl.AudioIn, mxl.Port(mapped=True)], out: mxl.AudioOut) -> None:
    """Sends the channels that a controller routes to it."""
    out.samples[:] = input.samples
