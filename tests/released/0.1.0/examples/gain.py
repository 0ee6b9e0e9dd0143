"""A relay's transform that changes the level of audio."""

import mxl


def gain(stream: mxl.Stream[mxl.Block], decibels: float = -6) -> None:
    factor = 10 ** (decibels / 20)
    for block in stream:
        block.samples[:] *= factor
