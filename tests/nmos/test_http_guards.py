"""Each way that FastAPI has of guarding a route guards the NMOS ones too."""

import re

import pytest
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware import Middleware
from fastapi.middleware.cors import CORSMiddleware
from fastapi.requests import HTTPConnection
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.testclient import WebSocketDenialResponse

from nmos import ApiError
from nmos.http import Application, Router
from tests.support.apis import NODE, QUERY, SUBSCRIPTION, Apis, refused

KEY = {"Authorization": "Bearer key"}


async def guard(request: HTTPConnection):
    if request.headers.get("authorization") != KEY["Authorization"]:
        raise HTTPException(401, "who are you?", {"WWW-Authenticate": "Bearer"})


async def guarding(request, call_next):
    await guard(request)
    return await call_next(request)


def given_dependencies(routers):
    return Application("test", routers, dependencies=[Depends(guard)])


def on_a_router(routers):
    outer = APIRouter(dependencies=[Depends(guard)])
    for each in routers:
        outer.include_router(each)
    return Application("test", [outer], openapi_url=None)


def included_later(routers):
    application = Application("test", [], openapi_url=None)
    assert TestClient(application).get(f"{NODE}/self").status_code == 404
    for each in routers:
        application.include_router(each, dependencies=[Depends(guard)])
    return application


def overridden(routers):
    async def anyone():
        pass

    application = Application("test", routers, dependencies=[Depends(anyone)])
    application.dependency_overrides[anyone] = guard
    return application


def given_middleware(routers):
    return Application("test", routers, middleware=[Middleware(BaseHTTPMiddleware, dispatch=guarding)])


def decorated(routers):
    application = Application("test", routers)
    application.api.middleware("http")(guarding)
    return application


def added_middleware(routers):
    application = Application("test", routers)
    application.add_middleware(BaseHTTPMiddleware, dispatch=guarding)
    return application


@pytest.mark.parametrize(
    "make", [given_dependencies, on_a_router, included_later, overridden, given_middleware, decorated, added_middleware]
)
def test_a_guard_runs_on_every_route_under_every_spelling(make):
    application = make(Apis().routers())
    routes = [(method, each.path) for each in iter_route_contexts(application.routes) for method in each.methods or ()]
    assert len(routes) > 100
    with TestClient(application) as client:
        for method, path in routes:
            response = client.request(method, re.sub("{.*?}", "x", path), json={})
            assert refused(response) == (401, "who are you?"), path
            assert response.headers["www-authenticate"] == "Bearer"
            assert response.headers["access-control-allow-origin"] == "*"
        for method in ("GET", "HEAD"):
            for path in (f"{NODE}/self", f"{NODE}/self/", f"{NODE}//self"):
                assert client.request(method, path).status_code == 401
                assert client.request(method, path, headers=KEY).status_code == 200


@pytest.mark.parametrize("kind", [APIRouter, Router])
def test_a_guard_on_one_route(kind):
    routes = kind()
    routes.add_api_route("/secret", lambda: "it", dependencies=[Depends(guard)])
    client = TestClient(Application("test", [routes]))
    assert refused(client.get("/secret"))[0] == 401 and client.get("/secret", headers=KEY).json() == "it"


def test_a_dependency_guards_a_websocket():
    with TestClient(given_dependencies(Apis().routers())) as client:
        href = client.post(f"{QUERY}/subscriptions", json=SUBSCRIPTION, headers=KEY).json()["ws_href"]
        with pytest.raises(WebSocketDenialResponse) as denial, client.websocket_connect(href):
            pass
        assert refused(denial.value)[0] == 401


def test_middleware_sees_the_path_and_method_that_will_be_served():
    application = Application("test", Apis().routers())
    application.add_api_route("/mine/", lambda: "it")

    @application.middleware("http")
    async def by_path(request, call_next):
        if request.method == "GET" and request.url.path in (f"{NODE}/self", "/mine/"):
            return Response(status_code=403)
        return await call_next(request)

    client = TestClient(application)
    for path in (f"{NODE}/self/", f"http://testserver/{NODE}//self", "/mine", "/mine//"):
        assert client.get(path).status_code == client.head(path).status_code == 403


def test_a_preflight_passes_dependencies_but_not_middleware():
    assert TestClient(given_dependencies(Apis().routers())).options(f"{NODE}/self").status_code == 200
    assert TestClient(decorated(Apis().routers())).options(f"{NODE}/self").status_code == 401


def test_middleware_that_comes_too_late_is_refused():
    application = Application("test", [])
    TestClient(application).get("/")
    with pytest.raises(RuntimeError):
        application.middleware("http")(guarding)


@pytest.mark.parametrize("where", ["own dependencies", "parent's middleware"])
def test_a_guard_holds_when_mounted(where):
    parent, routers = FastAPI(), Apis().routers()
    if where == "own dependencies":
        parent.mount("/studio", given_dependencies(routers))
    else:
        parent.mount("/studio", Application("test", routers))

        @parent.middleware("http")
        async def check(request, call_next):
            return await call_next(request) if "authorization" in request.headers else Response(status_code=401)

    client = TestClient(parent)
    for path in (f"/studio{NODE}/self", f"/studio/{NODE}/self/", "/studio/openapi.json"):
        assert (client.get(path).status_code, client.get(path, headers=KEY).status_code) == (401, 200)


def test_a_guard_in_a_plain_application_gives_an_nmos_body():
    application = FastAPI(dependencies=[Depends(guard)])
    application.include_router(Apis().routers()[0])
    response = TestClient(application).get(f"{NODE}/self")
    assert refused(response) == (401, "who are you?") and response.headers["www-authenticate"] == "Bearer"


def test_a_guard_sees_the_body_and_content_type_as_they_were_sent():
    apis, seen = Apis(), []

    async def look(request: Request):
        seen.append((request.headers["content-type"], await request.body()))

    client = TestClient(Application("test", apis.routers(), dependencies=[Depends(look)]))
    assert client.patch(apis.staged, content=b"{ }", headers={"Content-Type": "text/plain"}).status_code == 200
    assert seen == [("text/plain", b"{ }")]


@pytest.mark.parametrize("make", [FastAPI, lambda: Application("test", [])])
def test_a_dependency_that_yields_hears_of_a_refusal(make):
    application, undone = make(), []

    async def transaction():
        try:
            yield
        except ApiError as error:
            undone.append(error.status)
            raise

    application.include_router(Apis().routers()[0], dependencies=[Depends(transaction)])
    assert refused(TestClient(application).get(f"{NODE}/senders/x"))[0] == 404 and undone == [404]


def test_a_cors_policy_of_ones_own_is_not_widened():
    application = Application("test", Apis().routers())
    application.add_middleware(CORSMiddleware, allow_origins=["http://ours"])
    for origin, allowed in (("http://ours", "http://ours"), ("http://theirs", None)):
        response = TestClient(application).get(f"{NODE}/self", headers={"Origin": origin})
        assert response.headers.get("access-control-allow-origin") == allowed
