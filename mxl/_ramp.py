"""A float that knows where it is going."""

from typing import Self


class Ramp(float):
    """A float parameter, as a function is given it: its value at the start of the grain or block.

    `end` is its value at the start of the next one. The two differ only while the parameter is ramping.
    """

    __slots__ = ("end",)
    end: float

    def __new__(cls, start: float, end: float | None = None) -> Self:
        ramp = super().__new__(cls, start)
        ramp.end = float(start if end is None else end)
        return ramp

    @property
    def start(self) -> float:
        """The value at the start of the grain or block, as a plain float."""
        return float(self)
