"""A controller has no rights of its own. Between requests, it follows the registry with those of a recent user."""

import time

from nmos import Need
from nmos.authorization import Tokens

_MOST = 16
_READING, _SUBSCRIBING = Need("query", "nodes"), Need("query", "subscriptions", write=True)


class Lenders:
    def __init__(self) -> None:
        self._by_user: dict[tuple[str, str], tuple[bool, Tokens]] = {}  # the latest last, and whether it may subscribe

    def add(self, tokens: Tokens) -> None:
        if tokens.latest is not None and (grant := tokens.latest.grant).allows(_READING):
            self._by_user.pop(user := (grant.client, grant.user), None)
            self._by_user[user] = grant.allows(_SUBSCRIBING), tokens
            if len(self._by_user) > _MOST:
                del self._by_user[next(iter(self._by_user))]

    def best(self) -> Tokens | None:
        live = [each for each in reversed(self._by_user.values()) if each[1].is_live(time.time())]
        return max(live, key=lambda each: each[0])[1] if live else None
