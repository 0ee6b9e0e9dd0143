"""Every server with IS-10 on, in this process and on real sockets."""

import asyncio
import base64
import contextlib
import io
import json
import logging
import re
import time
from functools import partial

import httpx
import pytest
import websockets
from fastapi.routing import iter_route_contexts
from joserfc.jwk import OctKey
from PIL import Image
from playwright.sync_api import expect
from starlette.responses import PlainTextResponse

from mxl.fabrics import Carriers
from nmos.authorization import Sessions
from nmos_mxl import registry
from nmos_mxl.bridge import server as bridge
from nmos_mxl.config import BridgeConfig, ClientConfig, ConfigError, ControllerConfig, RegistryConfig, load
from nmos_mxl.server import Listener, background
from nmos_mxl.ui import server as controller
from tests.support import wait_for
from tests.support.authorization import authority, bearer, key, running_authority
from tests.support.inline import InlineNode
from tests.support.listening import served
from tests.support.loops import until
from tests.support.media import SMALL_NAME
from tests.support.resources import family
from tests.support.servers import NOW, free_port

PORTS = {"senders": {"bars": {"video": SMALL_NAME}}, "receivers": {"in": {"video": "any"}}}
QUERY, REGISTRATION = "/x-nmos/query/v1.3", "/x-nmos/registration/v1.3"


class Facility(contextlib.AsyncExitStack):
    """`applications` has each server's, by its URL."""

    def __init__(self, folder, domain, monkeypatch):
        super().__init__()
        self._folder, self._domain, self.applications = folder, domain, {}
        serving = Listener.serving

        def note(listener, application, *others):
            self.applications[listener.url] = application
            return serving(listener, application, *others)

        monkeypatch.setattr(Listener, "serving", note)

    async def __aenter__(self):
        self.authority = await self.enter_async_context(authority())
        self.http = await self.enter_async_context(httpx.AsyncClient(trust_env=False))
        self.registry = await self.start(registry.serve, RegistryConfig, registry={})
        return self

    def settings(self, **more):
        usual = {"http": {"port": free_port()}, "discovery": {"mdns": False, "unicast": False}}
        return usual | {"auth": {"issuer": self.authority.url}} | more

    async def start(self, serve, model, **more):
        config = model.model_validate(self.settings(**more or {"registry": {"urls": self.registry}}))
        await self.enter_async_context(background(lambda: serve(config)))
        url = f"http://127.0.0.1:{config.http.port}"
        await until(lambda: url in self.applications)
        return url

    async def node(self, **more):
        settings = self.settings(registry={"urls": self.registry, "heartbeat": 3}, **PORTS | more)
        node = InlineNode(self._folder, self._domain, settings)
        listener = await Listener.open(ClientConfig(http=settings["http"]), 0)
        await self.enter_async_context(listener.serving(node.app))
        await self.enter_async_context(node)
        node.url, node.http.headers = listener.url, bearer(self.authority.token())
        await self.until(lambda: node.http.get("/readyz"), lambda answer: answer.is_success)
        return node

    async def controller(self):
        return await self.start(controller.serve, ControllerConfig)

    async def bridge(self):
        serve = partial(bridge.serve, carriers=self.enter_context(contextlib.closing(Carriers())))
        settings = {"registry": {"urls": self.registry}, "bridge": {"domains": [self._domain.path]}}
        return await self.start(serve, BridgeConfig, **settings)

    async def until(self, ask, is_right):
        async with asyncio.timeout(15):
            while not is_right(answer := await ask()):
                await asyncio.sleep(0.02)
        return answer


@pytest.fixture
def facility(ram, domain, monkeypatch):
    return Facility(ram, domain, monkeypatch)


def bad_tokens(server):
    """For each: the status, and the error in the challenge."""
    past, invalid, insufficient = int(time.time()) - 100, (401, "invalid_token"), (403, "insufficient_scope")
    unsigned = (json.dumps(each).encode() for each in ({"alg": "none"}, server.claims()))
    public = OctKey.import_key(server.keys[0].as_dict()["n"])
    return {
        None: (401, None),
        server.token(iat=past - 60, exp=past): invalid,
        "".join(base64.urlsafe_b64encode(each).decode().rstrip("=") + "." for each in unsigned): invalid,
        server.token().rpartition(".")[0] + ".": invalid,
        server.token(by=key("second")): invalid,
        server.token(alg="RS256"): invalid,
        server.token(alg="HS512", by=public): invalid,
        server.token(iss="https://other.invalid"): invalid,
        server.token(aud=["https://*.example"]): insufficient,
        server.token(apis=["events"]): insufficient,
    }


def spellings(path):
    return {path, path.rstrip("/") or "/", f"{path.rstrip('/')}/", path.replace("/", "//")}


async def ask(application, method, path, token):
    """The status and the challenge. It is ASGI, since no client would send every spelling as it is."""
    kind, sent = "websocket" if method == "WS" else "http", []
    scope = {"type": kind, "path": path, "raw_path": path.encode(), "query_string": b"", "scheme": "http"}
    scope |= {"headers": [(b"authorization", f"Bearer {token}".encode())] * bool(token), "server": ("127.0.0.1", 1)}
    scope |= {"extensions": {"websocket.http.response": {}}} if method == "WS" else {"method": method}

    async def receive():
        return {"type": "http.request", "body": b"{not JSON"}

    async def send(message):
        sent.append(message)

    await application(scope, receive, send)
    challenge = dict(sent[0]["headers"]).get(b"www-authenticate", b"").decode()
    assert challenge.startswith("Bearer "), (method, path, sent)
    return sent[0]["status"], (re.match(r"Bearer error=(\w+)", challenge) or [None, None])[1]


@pytest.mark.parametrize("kind", ["node", "registry", "controller", pytest.param("bridge", marks=pytest.mark.process)])
@served
async def test_every_route_in_every_spelling_refuses_every_bad_token(facility, kind):
    async with facility:
        opened = {"/livez", "/readyz"} | ({"/x-authorization/jwks"} if kind != "registry" else set())
        opened |= set(Sessions.PATHS) if kind == "controller" else {"/", "/x-nmos"}
        opened |= {f"/x-nmos/system{each}" for each in ("", "/v1.0", "/v1.0/global") if kind == "registry"}
        url = facility.registry if kind == "registry" else await getattr(facility, kind)()
        application, tokens = facility.applications[getattr(url, "url", url)], bad_tokens(facility.authority)
        other_path = facility.authority.token({"read": ["elsewhere/*"]})
        walked, seen_open = 0, set()
        for route in iter_route_contexts(application.routes):
            declared = route.path_format or route.original_route.path_format
            if (bare := declared.rstrip("/") or "/") in opened:
                seen_open.add(bare)
                continue
            # A scope is enough for an API's base, and a WebSocket's own route asks for the rest.
            judged = bool(route.methods) and not re.fullmatch(r"/x-nmos/[^/]+(/[^/]+)?", bare)
            cases = tokens | ({other_path: (403, "insufficient_scope")} if judged else {})
            methods = {*route.methods, "OPTIONS", *(["HEAD"] * ("GET" in route.methods))} if route.methods else {"WS"}
            for path in spellings(re.sub(r"\{\w+\}", "1", declared)):
                for method in methods:
                    assert {token: await ask(application, method, path, token) for token in cases} == cases, path
            walked += 1
        assert walked > 10 and seen_open == opened


@served
async def test_whatever_someone_adds_is_closed_and_a_preflight_needs_no_token(facility):
    async with facility:
        node, token = await facility.node(), facility.authority.token
        node.app.get("/on-call")(lambda: "the gallery")
        node.app.add_route("/plain", lambda _: PlainTextResponse("plain"), ["GET", "OPTIONS"])
        node.app.mount("/mounted", PlainTextResponse("mounted"))
        preflight = {"Access-Control-Request-Method": "PATCH", "Access-Control-Request-Headers": "authorization"}
        for path in ("/on-call", "/plain", "/mounted/a", "/livez/%2e%2e/metrics"):
            assert (await facility.http.get(node.url + path)).status_code == 401
            assert path.startswith("/livez") or (await node.http.get(path)).status_code == 200
        for path in ("/plain", "/mounted/a"):
            assert (await facility.http.options(node.url + path, headers=preflight)).status_code == 401
        answer = await facility.http.options(f"{node.url}{await node.path('in')}/staged", headers=preflight)
        assert (answer.status_code, answer.headers["access-control-allow-headers"]) == (200, "authorization")
        single = token({"read": ["single/*"]})
        climbing = "/x-nmos/connection/v1.2/single/../bulk"
        assert await ask(node.app, "GET", climbing, single) == (403, "insufficient_scope")
        assert (await facility.http.get(f"{node.url}/metrics?access_token={token()}")).status_code == 401


@served
async def test_a_node_says_that_it_needs_a_token_and_logs_who_changed_it(facility, caplog, ram):
    caplog.set_level(logging.INFO, "nmos")
    async with facility:
        settings = {"issuer": facility.authority.url, "open_metrics": True}
        node = await facility.node(auth=settings, state_dir=str(ram / "state"))
        own, (device,) = await node.get("/x-nmos/node/v1.3/self"), await node.get("/x-nmos/node/v1.3/devices")
        assert all(each["authorization"] for each in [*own["api"]["endpoints"], *own["services"], *device["controls"]])
        ((id, client),) = facility.authority.clients.items()
        assert (client["scope"], client["token_endpoint_auth_method"]) == ("registration", "private_key_jwt")
        status = (await node.get("/api/v1/status"))["authorization"]
        assert status == {"audience": ["127.0.0.1"], "client_id": id, "problem": None}
        assert (ram / "state" / "client.json").stat().st_mode & 0o777 == 0o600
        assert (await facility.http.get(f"{node.url}/metrics")).status_code == 200
        assert (await node.get("/openapi.json"))["security"] == [{"IS-10": []}]

        await node.patch("bars", {"master_enable": True, "activation": NOW})
        assert f"PATCH {await node.path('bars')}/staged, by client desk, user operator: 200" in caplog.text
        assert "eyJ" not in caplog.text and "/health/" not in caplog.text


@served
async def test_only_the_client_that_registered_a_node_may_change_it(facility):
    async with facility:
        ours, theirs = (bearer(facility.authority.token(client_id=each)) for each in ("ours", "theirs"))
        base, resources = facility.registry + REGISTRATION, list(family("Node").items())

        async def call(method, path, headers, body=None):
            answer = await facility.http.request(method, base + path, headers=headers, json=body)
            assert answer.status_code != 403 or "insufficient_scope" in answer.headers["www-authenticate"]
            return answer.status_code

        for kind, data in resources:
            body = {"type": kind, "data": data}
            assert kind == "node" or await call("POST", "/resource", theirs, body) == 403
            assert await call("POST", "/resource", ours, body) == 201
            assert await call("POST", "/resource", theirs, body) == 403
            assert await call("DELETE", f"/resource/{kind}s/{data['id']}", theirs) == 403
        node = resources[0][1]
        assert [await call("POST", f"/health/nodes/{node['id']}", each) for each in (theirs, ours)] == [403, 200]
        assert await call("DELETE", f"/resource/nodes/{node['id']}", ours) == 204
        assert await call("POST", "/resource", theirs, {"type": "node", "data": node}) == 201


@served
async def test_a_subscription_needs_what_it_gives_and_ends_with_its_token(facility):
    async with facility:
        token, body = facility.authority.token, {"max_update_rate_ms": 0, "persist": True, "params": {}}
        made = await facility.http.post(
            f"{facility.registry}{QUERY}/subscriptions",
            json=body | {"resource_path": "/senders", "authorization": True},
            headers=bearer(token({"write": ["subscriptions"]})),
        )
        assert made.json()["authorization"] is True
        href = made.json()["ws_href"]
        for query, status in (("", 401), (f"?access_token={token({'read': ['subscriptions/*', 'flows/*']})}", 403)):
            with pytest.raises(websockets.InvalidStatus, match=str(status)):
                await websockets.connect(href + query, proxy=None)
        async with websockets.connect(href, additional_headers=bearer(token({"read": ["senders"]})), proxy=None):
            brief = token({"read": ["senders/*"]}, exp=time.time() + 1)
            async with websockets.connect(f"{href}?access_token={brief}", proxy=None) as socket:
                with pytest.raises(websockets.ConnectionClosed, match=r"1008.*expired"):
                    await socket.recv()


@served
async def test_is_12_needs_the_right_to_read_and_for_a_change_the_right_to_write(facility, caplog):
    caplog.set_level(logging.INFO, "nmos")
    async with facility:
        node, token = await facility.node(), facility.authority.token
        href = f"ws{node.url.removeprefix('http')}/x-nmos/ncp/v1.0?access_token="
        label = {"id": {"level": 1, "index": 6}, "value": "Ours"}
        commands = [{"handle": n, "oid": 1, "methodId": {"level": 1, "index": n}, "arguments": label} for n in (2, 1)]
        commands[1]["arguments"] = {"id": label["id"]}
        with pytest.raises(websockets.InvalidStatus, match="403"):
            await websockets.connect(href + token({}), proxy=None)
        for rights, status in (({"read": ["*"]}, 401), ({"read": ["*"], "write": ["*"]}, 200)):
            async with websockets.connect(href + token(rights), proxy=None) as socket:
                await socket.send(json.dumps({"messageType": 0, "commands": commands}))
                written, read = (each["result"] for each in json.loads(await socket.recv())["responses"])
                assert (written["status"], read["status"], read["value"] == "Ours") == (status, 200, status == 200)
        assert "refused IS-12 Set on root, by client desk, user operator" in caplog.text and "eyJ" not in caplog.text


async def sign_in(browser, url):
    assert (await browser.get(f"{url}/auth/sign-in", follow_redirects=True)).url == f"{url}/"
    browser.headers["Origin"] = url


@served
async def test_a_user_signs_in_and_acts_with_their_own_rights(facility, caplog):
    caplog.set_level(logging.INFO, "nmos")
    async with facility, httpx.AsyncClient(trust_env=False) as watcher, httpx.AsyncClient(trust_env=False) as operator:
        node, url, route = await facility.node(), await facility.controller(), {"sender": "bars", "receiver": "in"}

        async def take(browser, **options):
            return await browser.post(f"{url}/api/v1/connect", json={"routes": [route]}, **options)

        assert (await operator.get(f"{url}/readyz")).is_success, "or nobody could ever reach it to sign in"
        assert "refused" not in caplog.text
        page = await operator.get(url, headers={"Accept": "text/html"})
        assert page.status_code == 401 and f"{url}/auth/sign-in" in page.text

        facility.authority.rights = {"read": ["*"]}
        await sign_in(watcher, url)
        assert [each["label"] for each in (await watcher.get(f"{url}/api/v1/overview")).json()["senders"]] == ["bars"]
        assert (await watcher.get(f"{url}/api/v1/user")).json() == {"name": "operator", "may_route": False}
        assert (await take(watcher)).status_code == 403

        narrow = bearer(facility.authority.token({"read": ["*"], "write": ["single/receivers/another/*"]}))
        assert "x-nmos-connection.write" in (await take(facility.http, headers=narrow)).text, "the node refuses"
        assert not (await node.active("in"))["master_enable"]

        facility.authority.rights = {"read": ["*"], "write": ["single/*", "bulk/*", "subscriptions"]}
        await sign_in(operator, url)
        assert "only by pages of" in (await take(operator, headers={"Origin": "http://127.0.0.1:1"})).text
        assert (await take(operator)).json()["results"][0]["code"] == 200
        assert (await node.active("in"))["master_enable"]
        assert "eyJ" not in caplog.text + str(operator.cookies)

        cookies = httpx.Cookies(operator.cookies)
        await operator.get(f"{url}/auth/sign-out")
        operator.cookies = cookies
        assert (await take(operator)).status_code == 401


@served
async def test_a_sign_in_counts_only_in_the_browser_that_began_it(facility):
    async with facility, httpx.AsyncClient(trust_env=False) as other:
        url = await facility.controller()
        login = (await other.get(f"{url}/auth/sign-in")).headers["location"]
        callback = (await other.get(login)).headers["location"]
        assert "code_challenge_method=S256" in login
        await facility.http.get(f"{url}/auth/sign-in")
        assert (await facility.http.get(callback)).status_code == 400
        state = httpx.URL(callback).params["state"]
        refused = await other.get(f"{url}/auth/callback", params={"state": state, "error": "<script>"})
        assert refused.status_code == 403 and "&lt;script&gt;" in refused.text
        assert (await other.get(callback)).status_code == 303


@served
async def test_short_tokens_are_renewed_with_no_break_in_registration_or_in_the_page(facility, caplog):
    async with facility, httpx.AsyncClient(trust_env=False) as browser:
        facility.authority.life = 4
        node, url = await facility.node(), await facility.controller()
        await sign_in(browser, url)

        async def live():
            return (await browser.get(f"{url}/api/v1/overview")).json()["live"]

        await facility.until(live, bool)
        caplog.clear()
        caplog.set_level(logging.INFO, "nmos")
        await facility.until(live, lambda live: not live or caplog.text.count("WebSocket /x-nmos/query") >= 6)
        assert await live() and (await node.http.get("/readyz")).is_success
        assert "refused" not in caplog.text and "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("variables", "why"),
    [
        ({"ISSUER": "http://auth.example"}, "must be https"),
        ({"ISSUER": "auth.example"}, "write it as https://HOST"),
        ({"CLIENT_SECRET": "{hush"}, "also give client_id"),
        ({"CLIENT_ID": "a", "CLIENT_KEY": __file__}, "not an RSA private key"),
        ({"REDIRECT_URI": "https://desk.example/"}, "/auth/callback"),
    ],
)
def test_mistakes_in_the_section_are_explained(variables, why):
    with pytest.raises(ConfigError, match=why) as refusal:
        load(ClientConfig, environment={f"NMOS_MXL_AUTH__{name}": value for name, value in variables.items()})
    assert "hush" not in str(refusal.value)


def test_it_is_off_unless_it_is_configured():
    sections = {}, {"issuer": None}, {"enabled": False, "issuer": "https://a"}, {"enabled": True}, {"audience": "a"}
    assert [ClientConfig(auth=each).auth.on for each in sections] == [False, False, False, True, True]


def test_the_openapi_page_asks_for_a_token_and_then_tries_requests_with_it(site, page):
    with running_authority() as server:
        node = site.node(auth={"issuer": server.url}, **PORTS)
        assert page.goto(f"{node.url}/docs").status == 401
        for token, shown in ((server.token(aud=["other"]), "audience"), (server.token(), "nmos-mxl node")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("body")).to_contain_text(shown)

        def try_status():
            with page.expect_response("**/api/v1/status") as answer:
                page.get_by_role("button", name="Execute").click()
            return answer.value.status

        page.get_by_text("The state of everything").click()
        page.get_by_role("button", name="Try it out").click()
        assert try_status() == 200
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.get_by_role("button", name="Remove authorization").click()
        page.locator(".auth-container input").fill(server.token({"read": ["self"]}))
        page.get_by_role("button", name="Apply credentials").click()
        page.locator(".modal-ux").get_by_role("button", name="Close").last.click()
        assert try_status() == 403


def test_previews_backups_and_restores_go_with_the_users_token(site):
    with running_authority() as server:
        checking = {"NMOS_MXL_AUTH__ISSUER": server.url}
        site.registry(env=checking)
        node = site.node(env=checking, senders={"bars": {"video": SMALL_NAME, "enabled": True}})
        desk, file = site.controller(env=checking), site.folder / "backup.json"
        desk.http.headers = bearer(watcher := server.token({"read": ["*"]}))
        picture = wait_for(lambda: (found := desk.http.get("/api/v1/senders/bars/preview.jpg")).is_success and found)
        assert Image.open(io.BytesIO(picture.content)).width > 0

        def run(token, *arguments):
            return site.control(*arguments, file, env={"NMOS_MXL_AUTH__TOKEN": token})

        assert run(watcher, "backup", "Node").returncode == 0
        assert "x-nmos-configuration.write" in run(watcher, "restore", "Node").stderr
        assert run(server.token(), "restore", "Node").returncode == 0
        assert "eyJ" not in node.log + desk.log
