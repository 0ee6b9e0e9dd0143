"""NMOS time: true TAI in integer nanoseconds, whether or not the kernel knows the offset."""

import re
import time

from mediatimestamp.constants import UTC_LEAP

SECOND = 1_000_000_000
MILLISECOND = 1_000_000
TIME_PATTERN = r"^[0-9]{1,20}:[0-9]{1,20}$"


def tai_offset(utc_seconds: int) -> int:
    """The seconds by which TAI is ahead of UTC at a Unix time."""
    for utc, tai_before in UTC_LEAP:  # newest first; each gives the last TAI second before the leap
        if utc_seconds >= utc:
            return tai_before + 1 - utc
    return 0


def tai_now() -> int:
    """True TAI in nanoseconds, whether or not the kernel knows its offset."""
    utc = time.time_ns()
    return utc + tai_offset(utc // SECOND) * SECOND


def format_time(nanoseconds: int) -> str:
    """As NMOS writes a time: `SECONDS:NANOSECONDS`."""
    return f"{nanoseconds // SECOND}:{nanoseconds % SECOND}"


def parse_time(text: str) -> int:
    """`seconds:nanoseconds`. Anything else is a `ValueError`."""
    if not re.fullmatch(TIME_PATTERN, text):
        raise ValueError(f"{text!r} is not a time in the form seconds:nanoseconds")
    seconds, nanoseconds = text.split(":")
    return int(seconds) * SECOND + int(nanoseconds)
