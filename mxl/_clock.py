"""MXL time: integer nanoseconds on the kernel's `CLOCK_TAI`, taken as it is, as the SDK does."""

import time
from fractions import Fraction

SECOND = 1_000_000_000
MILLISECOND = 1_000_000


def now() -> int:
    """The time in nanoseconds. It equals UTC on a host whose kernel was never told the TAI offset."""
    return time.clock_gettime_ns(time.CLOCK_TAI)


def kernel_tai_offset() -> int:
    """The seconds by which `now` is ahead of UTC: 37 on a host with PTP or chrony set up, else 0."""
    return (now() - time.time_ns() + SECOND // 2) // SECOND


def index_at(time_ns: int, rate: Fraction) -> int:
    """The grain or sample index nearest to a time; halves round up."""
    numerator, denominator = rate.as_integer_ratio()
    return (time_ns * numerator + SECOND // 2 * denominator) // (SECOND * denominator)


def time_of(index: int, rate: Fraction) -> int:
    """The time of an index, to the nearest nanosecond."""
    numerator, denominator = rate.as_integer_ratio()
    return (index * denominator * SECOND + numerator // 2) // numerator
