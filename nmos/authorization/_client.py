"""Being an OAuth 2 client: registering (RFC 7591), proving who we are, and asking for tokens."""

import asyncio
import logging
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import quote_plus, urlencode

import orjson
from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from fastapi import APIRouter, Response
from joserfc.errors import JoseError
from joserfc.jwk import RSAKey

from .._store import Json
from ..http import JsonResponse, Router
from ._bearer import Token
from ._issuers import Issuers, Unavailable

log = logging.getLogger("nmos.authorization")

KEYS_PATH = "/x-authorization/jwks"
"""Where a client serves its public key. It must be open to the authorization server, which has no token."""

_ASSERTION_ALGORITHM = "RS256"  # the one that RFC 7523 makes every server take
_REFUSALS = 3  # one may only mean that the server asked for our key before we were serving it
_REGISTRATION_INTERVAL = 60.0  # seconds, so that a server which refuses every client is not filled with them


@dataclass(frozen=True)
class Credentials:
    """A registered client. `key` is an RSA private key in PEM. With neither that nor a `secret`, it is a public one."""

    id: str
    secret: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            if self.key is None or RSAKey.import_key(self.key).is_private:
                return
        except (JoseError, ValueError, TypeError):
            pass
        raise ValueError("it is not an RSA private key in PEM, or it is encrypted")


class Client:
    """Without `credentials` it registers itself, as what `describe` gives, and keeps the result in `file`.

    A description has the `client_name`, `scope`, `grant_types` and so on, and the `jwks_uri` at which `router` is
    served. `initial_token` is for a server that lets only its holders register.
    """

    def __init__(
        self,
        issuers: Issuers,
        credentials: Credentials | None = None,
        *,
        describe: Callable[[], Json] = dict,
        file: Path | None = None,
        initial_token: str | None = None,
    ) -> None:
        self._issuers, self._describe, self._file, self._initial_token = issuers, describe, file, initial_token
        self._given, self._refusals = credentials is not None, 0
        self._credentials = credentials or _load(file)
        self._key = RSAKey.import_key(pem) if (pem := self._credentials and self._credentials.key) else None
        self._registering, self._registered_at = asyncio.Lock(), -_REGISTRATION_INTERVAL

    def router(self) -> APIRouter:
        """The route of `KEYS_PATH`."""
        routes = Router(tags=["IS-10 authorization"])

        @routes.get(KEYS_PATH, summary="This client's public key", response_model=dict[str, list[dict[str, str]]])
        async def keys() -> Response:
            about = {"use": "sig", "alg": _ASSERTION_ALGORITHM}
            key = self._key
            return JsonResponse({"keys": [key.as_dict(private=False, kid=key.thumbprint(), **about)] if key else []})

        return routes

    async def id(self) -> str:
        """Raises `Unavailable` if it cannot register."""
        return (await self._identity()).id

    async def token(self, grant_type: str, **parameters: str) -> Token:
        """Raises `Unavailable`."""
        credentials, endpoint = await self._identity(), (await self._issuers.metadata()).get("token_endpoint")
        form = {"grant_type": grant_type, **parameters}
        if self._key is not None:
            form["client_id"] = credentials.id  # optional, yet some servers need it
            method = PrivateKeyJWT(endpoint, headers={"kid": self._key.thumbprint()}, alg=_ASSERTION_ALGORITHM)
            proof = ClientAuth(credentials.id, self._key, method)
        elif credentials.secret is not None:
            proof = ClientAuth(quote_plus(credentials.id), quote_plus(credentials.secret))  # RFC 6749, 2.3.1
        else:
            proof = ClientAuth(credentials.id, None, "none")
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        _, headers, body = proof.prepare("POST", endpoint, headers, urlencode(form))
        try:
            answer = await self._issuers.ask("POST", endpoint, headers=headers, content=body)
        except Unavailable as error:
            self._refusals += error.code == "invalid_client"
            if self._refusals >= _REFUSALS and not self._given and self._may_register():
                self._credentials, self._refusals = None, 0  # it has forgotten us, or our key is now served elsewhere
            raise
        self._refusals = 0
        return Token.of(str(answer.get("access_token")), answer.get("refresh_token"))

    def _may_register(self) -> bool:
        return asyncio.get_running_loop().time() - self._registered_at >= _REGISTRATION_INTERVAL

    async def _identity(self) -> Credentials:
        async with self._registering:
            if self._credentials is None:
                self._credentials = await self._register(await self._issuers.metadata())
                self._registered_at = asyncio.get_running_loop().time()
                log.info("registered with the authorization server as client %s", self._credentials.id)
                if self._file is not None:
                    await asyncio.to_thread(_save, self._file, self._credentials)
            return self._credentials

    async def _register(self, metadata: Json) -> Credentials:
        if "registration_endpoint" not in metadata:
            raise Unavailable(f"{metadata['issuer']} does not let clients register themselves; set auth.client_id")
        request = self._describe()
        if "private_key_jwt" in (metadata.get("token_endpoint_auth_methods_supported") or ()):
            self._key = self._key or await asyncio.to_thread(RSAKey.generate_key, 2048)
            request["token_endpoint_auth_method"] = "private_key_jwt"
        else:
            self._key = None
            request.pop("jwks_uri", None)
            request["token_endpoint_auth_method"] = "client_secret_basic"
        headers = {"Authorization": f"Bearer {self._initial_token}"} if self._initial_token else {}
        answer = await self._issuers.ask("POST", metadata["registration_endpoint"], json=request, headers=headers)
        if not isinstance(id := answer.get("client_id"), str):
            raise Unavailable(f"{metadata['registration_endpoint']} gave no client_id")
        if self._key is not None:
            return Credentials(id, key=self._key.as_pem(private=True).decode())
        return Credentials(id, str(secret) if (secret := answer.get("client_secret")) else None)


def _load(file: Path | None) -> Credentials | None:
    if file is None:
        return None
    try:
        return Credentials(**orjson.loads(file.read_bytes()))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError) as error:
        log.warning("%s cannot be read (%s), so this client will register anew", file, type(error).__name__)
        return None


def _save(file: Path, credentials: Credentials) -> None:
    draft = file.with_name(f".{file.name}.new")
    try:
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            stream.write(orjson.dumps(asdict(credentials)))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        log.error("cannot save %s: %s; this client will register anew when it restarts", file, error.strerror)
