"""A vision mixer."""

from typing import Annotated, Literal

from pydantic import Field

import mxl


def mixer(
    input: list[mxl.VideoIn],
    out: mxl.VideoOut,
    program: Annotated[int, mxl.OneOf("input")] = 1,
    preset: Annotated[int, mxl.OneOf("input")] = 2,
    position: Annotated[float, Field(ge=0, le=1)] = 0,
    effect: Literal["cut", "dissolve", "wipe"] = "dissolve",
) -> None:
    """Cuts, dissolves or wipes from the program input to the preset one, as the position goes from 0 to 1."""
    if not input:
        mxl.essence.fill_black(out.data, out.video)
        return
    transition = mxl.pixels.wipe if effect == "wipe" else mxl.pixels.mix
    amount = float(position >= 0.5) if effect == "cut" else position
    transition(input[program - 1], input[preset - 1], amount, out=out)
