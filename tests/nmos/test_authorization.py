"""Keys, clients and tokens, against an authorization server on a real socket."""

import asyncio
import contextlib
import logging
import time

import httpx
import pytest

from nmos import ApiError
from nmos.authorization import (
    KEYS_PATH,
    Bearer,
    Client,
    Credentials,
    Issuers,
    Token,
    Tokens,
    Unavailable,
    _client,
    _issuers,
)
from nmos.discovery import FixedUrls
from nmos.http import Tls, websocket_headers
from nmos_mxl.server import background
from tests.support.authorization import Authority, authority, key
from tests.support.listening import listening, served
from tests.support.loops import scenario, simulated, until


@contextlib.asynccontextmanager
async def trusting(server, discovered=False):
    async with Tls().client(5) as http:
        issuers = Issuers([] if discovered else [server.url], http)
        async with background(lambda: issuers.run(FixedUrls(server.url) if discovered else None)):
            yield issuers


async def status_of(issuers, token):
    try:
        await issuers.verify(token, time.time())
    except ApiError as error:
        return error.status
    return 200


@pytest.mark.parametrize("discovered", [False, True])
@served
async def test_keys_follow_rotation_and_outlast_an_outage(discovered, monkeypatch):
    monkeypatch.setattr(_issuers, "_PROMPT_INTERVAL", 0)
    async with authority() as server, trusting(server, discovered) as issuers:
        await issuers.metadata()
        assert await status_of(issuers, old := server.token()) == 200
        server.keys = [key("second")]
        assert await status_of(issuers, server.token()) == 200
        assert await status_of(issuers, old) == 401, "it was remembered as genuine, but its key is withdrawn"
        server.up = False
        assert await status_of(issuers, server.token(by=key("first"))) == 401
        assert await status_of(issuers, server.token(sub="another")) == 200
        assert "503" in issuers.problem


@served
async def test_a_forger_chooses_neither_where_nor_how_often_we_fetch():
    async with authority() as server, authority() as forger, trusting(server) as issuers:
        await issuers.metadata()
        forger.keys = [key("second")]
        forged = [forger.token(iss=issuer, sub=str(n)) for n in range(20) for issuer in (server.url, forger.url)]
        assert [await status_of(issuers, each) for each in forged] == [401] * 40
        assert (server.asked["jwks"], forger.asked.total()) == (2, 0)


@served
async def test_before_any_keys_have_come_a_client_is_told_to_try_again():
    async with authority() as server:
        server.up = False
        async with trusting(server) as issuers:
            with pytest.raises(ApiError, match="answered 503") as refusal:
                await issuers.verify(server.token(), time.time())
            assert (refusal.value.status, refusal.value.headers) == (503, {"Retry-After": "2"})
            server.up = True
            await until(lambda: issuers.problem is None)
            assert await status_of(issuers, server.token()) == 200


@pytest.mark.parametrize(
    ("change", "why"),
    [({"issuer": "https://other"}, "calls itself"), ({"jwks_uri": "http://keys.invalid/"}, "not an https URL"),
     ({"jwks_uri": None}, "not an https URL"), ({"padding": "x" * 2**20}, "limit")],
)  # fmt: skip
@served
async def test_metadata_that_cannot_be_trusted_is_explained(change, why):
    async with authority() as server:
        honest = await server._oauth_authorization_server(None)
        server._oauth_authorization_server = lambda _: asyncio.sleep(0, honest | change)
        async with trusting(server) as issuers:
            with pytest.raises(Unavailable, match=why):
                await issuers.metadata()


@pytest.mark.parametrize("method", ["private_key_jwt", "client_secret_basic"])
@served
async def test_a_client_registers_once_keeps_its_secret_private_and_registers_again_if_forgotten(
    method, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "nmos")
    monkeypatch.setattr(_client.RSAKey, "generate_key", lambda _: second)
    async with authority() as server, trusting(server) as issuers:
        server.methods, file, about = [method], tmp_path / "client.json", {"client_name": "ours"}
        first = Client(issuers, describe=about.copy, file=file, initial_token="ticket")
        async with listening(first.router()) as listener:
            about["jwks_uri"] = listener.url + KEYS_PATH
            token = await first.token("client_credentials", scope="registration")
            (client,) = server.clients.values()
            assert (client["token_endpoint_auth_method"], client["initial"]) == (method, "Bearer ticket")
            assert file.stat().st_mode & 0o777 == 0o600

            restarted = Client(issuers, describe=about.copy, file=file)
            assert (await restarted.token("client_credentials", scope="node")).grant.client == token.grant.client
            server.clients.clear()
            for _ in range(3):
                with pytest.raises(Unavailable, match="invalid_client"):
                    await restarted.token("client_credentials", scope="node")
            assert (await restarted.token("client_credentials", scope="node")).grant.client in server.clients
        secrets = token.text, client["client_secret"], "PRIVATE KEY"
        assert not [each for each in secrets if each in caplog.text + repr(token) + repr(restarted._credentials)]


second = key("second")


def test_a_key_must_be_private():
    for text in ("nonsense", second.as_pem(private=False).decode()):
        with pytest.raises(ValueError, match="not an RSA private key"):
            Credentials("id", key=text)


@simulated
async def test_a_token_is_renewed_at_half_of_its_life_and_is_used_meanwhile(monkeypatch):
    clock, server, asked = asyncio.get_running_loop().time, Authority(), []
    monkeypatch.setattr(time, "time", lambda: 1000 + clock())
    server.url = "https://auth"

    async def renew(_):
        asked.append(clock())
        if not server.up:
            raise Unavailable("it is down")
        return Token.of(server.token())

    tokens = Tokens(renew)
    async with background(tokens.run):
        await asyncio.sleep(70)
        assert asked == [0, 30, 60]
        server.up = False
        await asyncio.sleep(49)
        assert (await tokens.get()).grant.expires == 1120
        await asyncio.sleep(2)
        with pytest.raises(Unavailable, match="it is down"):
            await tokens.get()
        assert 8 < len(asked) < 25
        server.up = True
        await asyncio.sleep(4)
        assert (await tokens.get()).grant.expires > 1180


def recording(server, status=200, **claims):
    """A client that reaches no network, and the credentials that each of its requests had."""
    seen, server.url = [], "https://auth"

    def answer(request):
        seen.append(request.headers.get("authorization"))
        return httpx.Response(status)

    async def renew(_):
        return Token.of(server.token(sub=f"number {len(seen)}", **claims))

    tokens = Tokens(renew, Token.of(server.token(**claims)))
    return httpx.AsyncClient(transport=httpx.MockTransport(answer), auth=Bearer(lambda: tokens)), seen


@pytest.mark.parametrize(
    ("url", "withheld"),
    [
        ("https://a.studio/x-nmos/node/v1.3/self", ""),
        ("http://127.0.0.1:1/api/v1/status", ""),
        ("http://a.studio/x-nmos/node/v1.3/self", "plain HTTP"),
        ("https://a.example/x-nmos/node/v1.3/self", r"is for \*.studio, 127.0.0.1, and not for a.example"),
        ("https://a.studio/camera.sdp", "not an NMOS API"),
        ("https://a.studio/x-nmos/system/v1.0/global", "not an NMOS API"),
    ],
)
@scenario
async def test_a_token_goes_only_where_it_belongs(url, withheld):
    client, seen = recording(Authority(), 401, aud=["*.studio", "127.0.0.1"])
    with pytest.raises(httpx.ConnectError, match=withheld) if withheld else contextlib.nullcontext():
        await client.get(url)
    assert seen == [None] if withheld else len(set(seen) - {None}) == len(seen) == 2, "a 401 gets one new token"


@scenario
async def test_so_it_does_on_a_websocket():
    client, _ = recording(Authority(), aud=["*.studio"])
    hrefs = "wss://a.studio/ws", "ws://a.studio/ws", "wss://a.example/ws"
    assert [bool(await websocket_headers(client, each)) for each in hrefs] == [True, False, False]
