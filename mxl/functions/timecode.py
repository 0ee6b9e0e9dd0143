"""Timecode as ancillary data."""

from typing import Annotated

import mxl


def timecode(out: Annotated[mxl.DataOut, mxl.Port(adaptable=True, packets=((0x60, 0x60),))]) -> None:
    """The time of day as ST 12-2, drop-frame at 29.97 and 59.94."""
    rate = out.format.rate
    out.set_packets([mxl.essence.Timecode.of_frame(out.index, rate).to_packet(rate)])
