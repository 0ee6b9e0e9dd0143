"""`--at`, and times as people read them."""

import re
from datetime import datetime, time, timedelta
from typing import Annotated

import typer

_SECOND = 10**9
_OF_DAY = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,6}))?)?")
_FURTHEST = timedelta(hours=12)  # a time of day that is further off than this has more likely just gone by


def parse_at(text: str | None, now: int | None = None) -> int | None:
    """TAI nanoseconds, as `now` is. A time of day is local, and is the next one to come."""
    if text is None:
        return None
    from nmos import parse_time, tai_now

    now, text = now or tai_now(), text.strip()
    try:
        if re.fullmatch(r"\+[0-9]{1,9}(\.[0-9]+)?", text):
            return now + round(float(text) * _SECOND)
        if found := _OF_DAY.fullmatch(text):
            fraction = int((found[4] or "").ljust(6, "0"))
            return _next(time(int(found[1]), int(found[2]), int(found[3] or 0), fraction), now)
        if (at := parse_time(text)) >= 10**18:  # anything earlier is a slip, and would fire at once
            return at
    except ValueError:
        pass
    raise typer.BadParameter(
        "write +SECONDS, a time of day as 18:30:00, or TAI as SECONDS:NANOSECONDS", param_hint="--at"
    )


def _checked(text: str | None) -> str | None:
    """A slip is refused before the registry is asked. `+SECONDS` is counted later, from when the change is sent."""
    parse_at(text)
    return text


_HELP = "+SECONDS from now, a time of day as 18:30 or 18:30:05.5, or TAI as S:NS."
At = Annotated[str | None, typer.Option(metavar="TIME", help=_HELP, callback=_checked)]


def time_of_day(at: int) -> str:
    return _local(at).time().isoformat("milliseconds").removesuffix(".000")


def _next(wanted: time, now: int) -> int:
    from nmos import tai_offset

    present = _local(now)
    days = (datetime.combine(present.date() + timedelta(days), wanted).astimezone() for days in (0, 1))
    if (then := next(each for each in days if each > present)) - present > _FURTHEST:
        raise typer.BadParameter(
            f"{wanted} has gone by, or is over 12 hours off; it is {time_of_day(now)[:8]} now", param_hint="--at"
        )
    seconds = int(then.replace(microsecond=0).timestamp())
    return (seconds + tai_offset(seconds)) * _SECOND + then.microsecond * 1000


def _local(tai: int) -> datetime:
    from nmos import tai_offset

    return datetime.fromtimestamp(tai / _SECOND - tai_offset(tai // _SECOND)).astimezone()
