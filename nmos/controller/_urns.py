"""IS-04's URNs: a base, then perhaps `.SUBCLASS`, then perhaps `/VERSION`."""

import re

from .._store import Json

RTP = "urn:x-nmos:transport:rtp"
_PARTS = re.compile(r"((?:[^/]*:)?[^./]*)(?:\.([^/]*))?(?:/v([0-9]{1,9})(?:\.([0-9]{1,9}))?)?")


def base(urn: str) -> str:
    return _parts(urn)[0]


def subclass(urn: str) -> str:
    return _parts(urn)[1]


def version(urn: str) -> tuple[int, int]:
    """v1.0 if it names none."""
    _, _, major, minor = _parts(urn)
    return int(major or 1), int(minor or 0)


def short(urn: str) -> str:
    return urn.rpartition(":")[2]


def transport(end: Json) -> str:
    return base(end["transport"])


def _parts(urn: str) -> tuple[str, ...]:
    found = _PARTS.match(urn)
    assert found is not None  # every part may be empty
    return found.groups("")
