"""An authorization server small enough to run in a test's own process, and tokens made to order."""

import base64
import contextlib
import functools
import hashlib
import secrets
import time
from collections import Counter
from urllib.parse import parse_qsl, urlencode

import httpx
from anyio.from_thread import start_blocking_portal
from fastapi import Request
from fastapi.responses import JSONResponse, RedirectResponse
from joserfc import jwt
from joserfc.jwk import KeySet, RSAKey

from nmos.http import Router
from tests.support.listening import listening

APIS = ["node", "query", "registration", "connection", "channelmapping", "streamcompatibility", "ncp", "configuration"]
EVERYTHING = {"read": ["*"], "write": ["*"]}


@functools.cache
def key(name):
    return RSAKey.generate_key(2048, {"kid": name})


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class Authority:
    def __init__(self):
        self.url, self.keys, self.up, self.life = None, [key("first")], True, 60
        self.methods, self.rights = ["private_key_jwt", "client_secret_basic"], EVERYTHING
        self.clients, self.asked, self._codes = {}, Counter(), {}

    def claims(self, rights=EVERYTHING, apis=APIS, **changes):
        now = int(time.time())
        usual = {"iss": self.url, "sub": "operator", "aud": ["127.0.0.1"], "iat": now, "exp": now + self.life}
        usual |= {"client_id": "desk", "scope": " ".join(apis)} | {f"x-nmos-{each}": rights for each in apis}
        return {name: value for name, value in (usual | changes).items() if value is not None}

    def token(self, rights=EVERYTHING, apis=APIS, *, by=None, alg="RS512", **changes):
        """A claim that is None is left out."""
        return jwt.encode({"alg": alg}, self.claims(rights, apis, **changes), by or self.keys[0], [alg])

    def router(self):
        routes = Router()

        @routes.api_route("/{path:path}", methods=["GET", "POST"])
        async def serve(path: str, request: Request):
            self.asked[name := path.rpartition("/")[2].replace("-", "_")] += 1
            if not self.up or not hasattr(self, f"_{name}"):
                return JSONResponse({}, 404 if self.up else 503)
            return await getattr(self, f"_{name}")(request)

        return routes

    async def _oauth_authorization_server(self, _):
        names = {"jwks_uri": "jwks", "token_endpoint": "issue", "registration_endpoint": "register"}
        endpoints = {name: f"{self.url}/{path}" for name, path in (names | {"authorization_endpoint": "login"}).items()}
        return {"issuer": self.url, "token_endpoint_auth_methods_supported": self.methods} | endpoints

    async def _jwks(self, _):
        return {"keys": [each.as_dict(private=False) | {"key_ops": "verify"} for each in self.keys]}

    async def _register(self, request):
        client = await request.json() | {"client_id": secrets.token_hex(8), "client_secret": secrets.token_hex(8)}
        self.clients[client["client_id"]] = client | {"initial": request.headers.get("authorization")}
        return JSONResponse(client, 201)

    async def _login(self, request):
        asked = request.query_params
        assert asked["redirect_uri"] in self.clients[asked["client_id"]]["redirect_uris"]
        self._codes[code := secrets.token_hex(8)] = asked["code_challenge"], asked["scope"]
        return RedirectResponse(f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}", 303)

    async def _issue(self, request):
        form = dict(parse_qsl((await request.body()).decode()))
        if (id := await self._client_of(form, request)) is None:
            return JSONResponse({"error": "invalid_client"}, 401)
        if form["grant_type"] == "client_credentials":
            return {"access_token": self.token(apis=form["scope"].split(), client_id=id, sub=id)}
        challenge, scope = self._codes.pop(form.get("code") or form["refresh_token"], ("", ""))
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        if challenge not in (None, base64.urlsafe_b64encode(digest).decode().rstrip("=")):
            return JSONResponse({"error": "invalid_grant"}, 400)
        self._codes[refresh := secrets.token_hex(8)] = None, scope
        return {"access_token": self.token(self.rights, scope.split(), client_id=id), "refresh_token": refresh}

    async def _client_of(self, form, request):
        if "client_assertion" not in form:
            id, secret = base64.b64decode(request.headers["authorization"].split()[1]).decode().split(":")
            return id if self.clients.get(id, {}).get("client_secret") == secret else None
        with contextlib.suppress(KeyError, httpx.HTTPError):
            client = self.clients[form["client_id"]]
            async with httpx.AsyncClient(trust_env=False) as http:
                keys = client.get("jwks") or (await http.get(client["jwks_uri"])).json()
            claims = jwt.decode(form["client_assertion"], KeySet.import_key_set(keys), ["RS256"]).claims
            return claims["sub"] if claims["aud"] == f"{self.url}/issue" else None


@contextlib.asynccontextmanager
async def authority():
    made = Authority()
    async with listening(made.router()) as listener:
        made.url = listener.url
        yield made


@contextlib.contextmanager
def running_authority():
    """In a thread, for a test that has no loop of its own."""
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(authority()) as made:
        yield made
