"""A sink that logs when the picture goes black, and when it comes back."""

import logging

import mxl


def watch(stream: mxl.Stream[mxl.Grain], threshold: int = 80) -> None:
    was_black = False
    for grain in stream:
        luma = mxl.essence.to_planes(grain.lines()[::16], grain.video.width).y  # every 16th line is enough
        if (black := bool(luma.max() < threshold)) != was_black:
            logging.warning("the picture %s at grain %d", "went black" if black else "is back", grain.index)
            was_black = black
