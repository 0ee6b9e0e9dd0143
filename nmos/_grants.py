"""What an IS-10 access token allows. `nmos.authorization` checks that a token is genuine; this is for the APIs."""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

from ._errors import ApiError

EXPIRED = "the token has expired"
"""The reason with which a WebSocket is closed at that time. Its client may come straight back with the next."""


@dataclass(frozen=True)
class Need:
    """What a request asks of an API, such as `connection`. `path` is what follows the version, or None for any."""

    api: str
    path: str | None
    write: bool = False

    def __str__(self) -> str:
        if self.path is None and not self.write:
            return f"the scope {self.api:.40}"
        permission = f"x-nmos-{self.api:.40}.{'write' if self.write else 'read'}"
        return f"a pattern in {permission}" + ("" if self.path is None else f" that matches {self.path!r:.200}")


@dataclass(frozen=True)
class Rights:
    """The path patterns of one `x-nmos-API` claim."""

    read: Sequence[str] = ()
    write: Sequence[str] = ()


@dataclass(frozen=True)
class Grant:
    """A token's claims. Times are UTC seconds. `rights` has every API that it names, if only in its scope."""

    issuer: str
    client: str
    user: str
    audience: Sequence[str]
    starts: float
    expires: float
    rights: Mapping[str, Rights]

    def __str__(self) -> str:
        return f"client {self.client:.100}, user {self.user:.100}"

    def is_for(self, host: str) -> bool:
        """An audience is a host, with or without a scheme, and may hold `*`."""
        return any(matches(_bare(each.split("://", 1)[-1]), _bare(host)) for each in self.audience)

    def allows(self, need: Need) -> bool:
        """Writing does not imply reading. A path's last slash makes no difference."""
        if (rights := self.rights.get(need.api)) is None:
            return False
        if need.path is None:
            return bool(rights.write) or not need.write
        patterns = rights.write if need.write else rights.read
        return any(matches(each, need.path) or matches(each, f"{need.path}/") for each in patterns)

    def require(self, need: Need) -> None:
        """Raises `ApiError` 403 unless it is allowed."""
        if not self.allows(need):
            raise forbidden(f"the token does not allow this: it lacks {need}")


current_grant: ContextVar[Grant | None] = ContextVar("grant", default=None)
"""That of the request being served. None where authorization is off."""


def forbidden(message: str) -> ApiError:
    """The refusal of a genuine token, as RFC 6750 has it."""
    return ApiError(403, message, headers={"WWW-Authenticate": "Bearer error=insufficient_scope"})


def matches(pattern: str, text: str) -> bool:
    """`*` stands for anything, and nothing else is special. Unlike a regular expression, it never backtracks."""
    first, *others = pattern.split("*")
    if not others:
        return pattern == text
    at, end = len(first), len(text) - len(others[-1])
    if at > end or not (text.startswith(first) and text.endswith(others[-1])):
        return False
    for part in others[:-1]:
        if (found := text.find(part, at, end)) < 0:
            return False
        at = found + len(part)
    return True


def _bare(host: str) -> str:
    return host.lower().rstrip("/.").strip("[]")
