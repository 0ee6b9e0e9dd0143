"""The HTTP conventions, in an Application and in a plain FastAPI."""

import contextlib
import threading
from typing import Annotated

import pytest
from fastapi import APIRouter, Body, FastAPI, HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.staticfiles import StaticFiles
from fastapi.testclient import TestClient
from pydantic import BaseModel

from nmos import ApiError, channelmapping, compatibility
from nmos.http import Application, JsonResponse, Router, listing, read_json
from tests.support.apis import CONNECTION, NODE, QUERY, REGISTRATION, SUBSCRIPTION, Apis, refused
from tests.support.resources import family


class Level(BaseModel):
    level: int


@pytest.fixture
def apis():
    return Apis()


@pytest.fixture(params=["Application", "FastAPI"])
def either(request, apis):
    application = FastAPI() if request.param == "FastAPI" else Application("test", [])
    for each in apis.routers():
        application.include_router(each)
    with TestClient(application) as client:
        yield client


def test_a_refusal_has_its_status_and_an_nmos_body(either, apis):
    constraints = f"{compatibility.PATH}/senders/{apis.ids['sender']}/constraints/active"
    item = {"id": apis.ids["sender"], "params": {}}
    for status, words, response in [
        (404, "no sender x", either.get(f"{NODE}/senders/x")),
        (404, "no sender x", either.get(f"{CONNECTION}/single/senders/x")),
        (404, "no sender x", either.patch(f"{CONNECTION}/single/senders/x/staged", json={"what": 1})),
        (404, "no sender x", either.put(f"{compatibility.PATH}/senders/x/constraints/active", json={})),
        (404, "no input x", either.get(f"{channelmapping.PATH}/inputs/x/caps")),
        (405, "GET is not allowed here; use POST", either.get(f"{CONNECTION}/bulk/senders")),
        (405, "no EDID", either.put(f"{compatibility.PATH}/inputs/{apis.ids['sender']}/edid/base")),
        (400, "paging.limit", either.get(f"{QUERY}/nodes?paging.limit=x")),
        (400, "not valid JSON", either.patch(apis.staged)),
        (400, "not valid JSON", either.patch(apis.staged, content=b'{"master_enable": NaN}')),
        (400, "the body: Input should be an object", either.patch(apis.staged, json=[])),
        (400, "the body: ", either.patch(apis.staged, content=b"null")),
        (400, "nested deeper", either.patch(apis.staged, content=b"[" * 40 + b"]" * 40)),
        (400, "master_enable: Input should be a valid boolean", either.patch(apis.staged, json={"master_enable": 1})),
        (400, "body: there is no such key", either.patch(apis.staged, json={"body": 1})),
        (400, "[0].id: this key is required", either.post(f"{CONNECTION}/bulk/senders", json=[{"params": {}}])),
        (400, "constraint_sets: this key is required", either.put(constraints, json={})),
        (400, "persist: Input", either.post(f"{QUERY}/subscriptions", json=SUBSCRIPTION | {"persist": "yes"})),
        (413, "limit of 1024", either.post(f"{CONNECTION}/bulk/senders", json=[item] * 1025)),
        (413, "larger than", either.patch(apis.staged, content=b" " * 1_100_000)),
        (413, "larger than", either.patch(apis.staged, content=iter([b" " * 100_000] * 11))),
    ]:
        code, message = refused(response)
        assert code == status and words in message


@pytest.mark.parametrize("claimed", [None, "application/json", "text/plain", "application/x-www-form-urlencoded"])
def test_a_body_is_json_whatever_it_claims_and_may_start_with_a_bom(either, apis, claimed):
    headers = {"Content-Type": claimed} if claimed else {}
    response = either.patch(apis.staged, content=b'\xef\xbb\xbf{"master_enable": true}', headers=headers)
    assert response.json()["master_enable"] is True


def test_each_item_of_a_bulk_request_gets_its_own_code(either, apis):
    items = [{"id": apis.ids["sender"], "params": each} for each in ({}, {"master_enable": 1})]
    assert [each["code"] for each in either.post(f"{CONNECTION}/bulk/senders", json=items).json()] == [200, 400]


def test_keys_that_a_specification_leaves_free_are_kept(either):
    action = {"out": {"0": {"input": "in", "channel_index": 0, "mine": 1}}}
    body = {"activation": {"mode": "activate_immediate"}, "action": action}
    (change,) = either.post(f"{channelmapping.PATH}/map/activations", json=body).json().values()
    assert change["action"] == action


def test_the_registry_counts_refusals_of_every_kind(either, apis):
    for body in (b"{", b"{}", b'{"type": "node", "data": {}}'):
        assert either.post(f"{REGISTRATION}/resource", content=body).status_code == 400
    assert apis.registry.totals()["refusals"] == 3


def test_spellings_head_and_options(apis):
    client = TestClient(Application("test", apis.routers(), secure=True), follow_redirects=False)
    for path in (apis.staged, f"{apis.staged}/", apis.staged.replace("/single", "///single")):
        got, head = client.get(path), client.head(path)
        assert (got.status_code, head.status_code, head.headers) == (200, 200, got.headers)
        options = client.options(path, headers={"Access-Control-Request-Headers": "authorization"})
        assert options.headers["access-control-allow-methods"] == "GET, PATCH, HEAD, OPTIONS"
        assert options.headers["access-control-allow-headers"] == "authorization"
        assert client.delete(path).headers["allow"] == options.headers["allow"]
    missing = client.options("/x-nmos/nothing")
    assert refused(missing) == (404, "there is nothing at /x-nmos/nothing")
    assert "max-age" in missing.headers["strict-transport-security"]


def test_without_cors_no_answer_has_its_headers(apis):
    client = TestClient(Application("test", apis.routers(), cors=False))
    for response in (client.get(apis.staged), client.options(apis.staged)):
        assert response.is_success and not [each for each in response.headers if each.startswith("access-control")]


def test_a_fault_is_a_500_that_is_logged_and_gives_nothing_away(caplog):
    application = Application("test", [])
    application.add_api_route("/fault", lambda: {}["secret"])
    response = TestClient(application).get("/fault")
    assert refused(response) == (500, "internal error; see the log") and "secret" in caplog.text
    assert response.headers["access-control-allow-origin"] == "*"


@pytest.mark.parametrize("key", [500, Exception])
def test_a_handler_of_ones_own_is_kept(key):
    application = Application("test", [], exception_handlers={key: lambda *_: Response("mine", 500)})
    application.add_api_route("/fault", lambda: {}["secret"])
    assert TestClient(application).get("/fault").text == "mine"


def test_under_a_prefix_links_lead_back_through_it(apis):
    parent, node = FastAPI(), family()["node"]
    parent.mount("/studio", Application("test", apis.routers()))
    with TestClient(parent) as client:
        made = client.post(f"/studio{REGISTRATION}/resource/", json={"type": "node", "data": node})
        moved = client.get(f"/studio/x-nmos/registration/v1.2/resource/nodes/{node['id']}")
        subscribed = client.post(f"/studio{QUERY}/subscriptions", json=SUBSCRIPTION)
        links = [each.headers["location"] for each in (made, moved, subscribed)]
        links.append(client.get(f"/studio{QUERY}/nodes").links["first"]["url"])
        assert [client.get(each).status_code for each in links] == [200] * 4
        assert subscribed.json()["ws_href"].startswith(f"ws://testserver/studio{QUERY}/")
        assert client.get("/studio/openapi.json").json()["servers"] == [{"url": "/studio"}]
        assert "/studio/openapi.json" in client.get("/studio/docs").text


def test_a_router_under_a_prefix_with_a_parameter(apis):
    application = FastAPI()
    application.include_router(apis.routers()[1], prefix="/{site}")
    assert "staged/" in TestClient(application).get(f"/london{apis.staged.removesuffix('/staged')}").json()


def test_a_route_added_to_a_router_in_use_is_served():
    routes = Router()
    listing(routes, "/first", [])
    client = TestClient(Application("test", [routes]))
    assert client.get("/second").status_code == 404
    listing(routes, "/second", ["child"])
    assert client.get("/second").json() == ["child/"]


def test_ones_own_routes_are_ordinary_ones():
    @contextlib.asynccontextmanager
    async def lifespan(_):
        yield {"loop": threading.get_ident()}

    application = Application("test", [], lifespan=lifespan)

    @application.get("/sync")
    def sync(request: Request):
        return request.state.loop != threading.get_ident()

    @application.post("/upload")
    async def upload(data: Annotated[bytes, Body()]):
        return len(data)

    @application.post("/level")
    async def level(body: Level) -> Level:
        return body

    @application.get("/unchanged")
    async def unchanged():
        raise HTTPException(304)

    application.add_api_route("/stream", lambda: StreamingResponse(iter([b"a", b"b"])))
    application.add_api_route("/files/{name:path}", lambda name: name)
    application.add_api_route("/both", lambda: "bare")
    application.add_api_route("/both/", lambda: "slashed")
    application.add_api_route("/both", lambda: Response(status_code=204), methods=["HEAD", "OPTIONS"])
    with TestClient(application) as client:
        assert client.get("/sync").json() is True
        assert client.post("/upload", content=b"x" * 2_000_000).json() == 2_000_000
        assert refused(client.post("/level", json={})) == (400, "level: this key is required")
        assert client.get("/unchanged").content == b""
        assert client.get("/stream").text == "ab"
        assert client.get("/files/a//b/").json() == "a//b/"
        assert (client.get("/both").json(), client.get("/both/").json()) == ("bare", "slashed")
        assert client.head("/both").status_code == client.options("/both").status_code == 204


@pytest.mark.parametrize("kind", ["mount", "route"])
def test_what_catches_every_path_leaves_the_apis_alone(apis, tmp_path, kind):
    (tmp_path / "page").mkdir()
    (tmp_path / "page/index.html").write_text("page")
    application = Application("test", apis.routers())
    if kind == "mount":
        application.mount("/", StaticFiles(directory=tmp_path, html=True))
    else:
        application.add_api_route("/{rest:path}", lambda: Response("page"))
    client = TestClient(application, follow_redirects=False)
    assert client.get("/page/").text == "page" and "id" in client.get(f"{NODE}/self/").json()
    assert client.head(f"{NODE}/self").status_code == client.options(f"{NODE}/self").status_code == 200


def test_a_body_may_be_optional():
    routes = Router()

    @routes.post("/level")
    async def level(request: Request, body: Level | None = None):
        return [body, request.headers["x-mine"]]

    client = TestClient(Application("test", [routes]), headers={"X-Mine": "1"})
    assert client.post("/level").json() == [None, "1"]
    assert client.post("/level", content=b'{"level": 2}').json() == [{"level": 2}, "1"]


def test_read_json_and_api_errors_work_on_a_plain_router():
    routes = APIRouter()

    @routes.post("/numbers")
    async def numbers(request: Request):
        if not (given := await read_json(request, list[int])):
            raise ApiError(409, "none", headers={"Retry-After": "1"})
        return JsonResponse(given)

    client = TestClient(Application("test", [routes]))
    assert client.post("/numbers/", content=b"\xef\xbb\xbf[1]").json() == [1]
    assert refused(client.post("/numbers", json=["1"]))[0] == 400
    assert client.post("/numbers", json=[]).headers["retry-after"] == "1"
