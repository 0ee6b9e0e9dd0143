"""IS-10 and BCP-003-02: checking the tokens that come, and getting and sending our own."""

from ._bearer import Bearer, Token, Tokens
from ._client import KEYS_PATH, Client, Credentials
from ._guard import Guard, current_tokens
from ._issuers import Issuers, Unavailable
from ._sessions import Sessions

__all__ = [
    "KEYS_PATH",
    "Bearer",
    "Client",
    "Credentials",
    "Guard",
    "Issuers",
    "Sessions",
    "Token",
    "Tokens",
    "Unavailable",
    "current_tokens",
]
