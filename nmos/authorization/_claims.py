"""Reading an access token, and a set of keys that may have signed it."""

import contextlib
from collections.abc import Iterable
from typing import Annotated, Any

import orjson
from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwk import RSAKey
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from .._errors import ApiError
from .._grants import Grant, Rights

ALGORITHM = "RS512"
_SKEW = 2  # seconds by which the issuer's clock may be ahead of ours
_LEAST_BITS, _MOST_KEYS = 2048, 32
_CLAIM = "x-nmos-"


class _Rules(jws.JWSRegistry):
    max_header_length = 8192  # room for a certificate


_RULES = _Rules(algorithms=[ALGORITHM], strict_check_header=False)
_RIGHTS = TypeAdapter(Rights)
_Text = Annotated[str, Field(min_length=1)]


class _Claims(BaseModel):
    model_config = ConfigDict(strict=True, extra="allow")

    iss: _Text
    sub: _Text
    aud: list[str] | str
    exp: float
    iat: float = 0
    nbf: float = 0
    client_id: str = ""
    azp: str = ""
    scope: str = ""


def invalid(why: str) -> ApiError:
    return ApiError(401, f"the token is not valid: {why}", headers={"WWW-Authenticate": "Bearer error=invalid_token"})


def read(token: str) -> Grant:
    """What the token claims, whoever wrote it. Raises `ApiError` 401, which never quotes it."""
    try:
        signed = jws.extract_compact(token.encode("ascii"), registry=_RULES)
        algorithm, claims = signed.headers()["alg"], _Claims.model_validate(orjson.loads(signed.payload))
    except ValidationError as error:
        where = error.errors()[0]["loc"]
        raise invalid(f"its {where[0]} claim is missing or wrong" if where else "it holds no claims") from None
    except (JoseError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise invalid("it is not a signed JWT") from None
    if algorithm != ALGORITHM:
        raise invalid(f"it must be signed with {ALGORITHM}")
    if not (client := claims.client_id or claims.azp):
        raise invalid("it has no client_id or azp claim")
    rights = dict.fromkeys(claims.scope.split(), Rights())
    for name, given in (claims.model_extra or {}).items():
        if name.startswith(_CLAIM):
            with contextlib.suppress(ValidationError):  # one that cannot be read allows nothing
                rights[name.removeprefix(_CLAIM)] = _RIGHTS.validate_python(given)
    audience = [claims.aud] if isinstance(claims.aud, str) else claims.aud
    return Grant(claims.iss, client, claims.sub, audience, max(claims.iat, claims.nbf), claims.exp, rights)


def check_times(grant: Grant, now: float) -> None:
    if now >= grant.expires:
        raise invalid(f"it expired {now - grant.expires:.0f} s ago")
    if now + _SKEW < grant.starts:
        raise invalid(f"it starts in {grant.starts - now:.0f} s; compare this host's clock with the issuer's")


def is_signed(token: str, keys: Iterable[RSAKey]) -> bool:
    """Every key is tried, since a token need not name its own."""
    signed = jws.extract_compact(token.encode("ascii"), registry=_RULES)
    for key in keys:
        with contextlib.suppress(JoseError, ValueError, TypeError):
            if jws.validate_compact(signed, key, registry=_RULES):
                return True
    return False


def signing_keys(key_set: Any) -> list[RSAKey]:
    """Those of a JWK Set that could sign a token. Only their numbers are taken: servers differ about the rest."""
    found = []
    for each in key_set["keys"][:_MOST_KEYS]:
        with contextlib.suppress(JoseError, ValueError, TypeError, KeyError):
            if each["kty"] == "RSA" and each.get("use", "sig") == "sig":
                key = RSAKey.import_key({name: each[name] for name in ("kty", "n", "e")})
                if key.public_key.key_size >= _LEAST_BITS:
                    found.append(key)
    return found
