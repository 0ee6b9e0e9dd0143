"""The OpenAPI document is live, and true."""

import re

import httpx
import jsonschema
import pytest
from fastapi import APIRouter, Request, Response
from fastapi.testclient import TestClient

from nmos import KINDS, channelmapping, connection
from nmos.controller import STATUS_SERVICE, Controller, Health, View
from nmos.discovery import FixedUrls
from nmos.http import Application, JsonResponse, Router, documented, read_json
from nmos_mxl.server import operations_router
from nmos_mxl.ui import api as controller_api
from tests.support.apis import DOMAIN, QUERY, REGISTRATION, SUBSCRIPTION, Apis


def json_of(part):
    return part.get("content", {}).get("application/json", {})


def check_every_answer(client):
    """Tries each operation with each of its examples, and holds the answer to its schema. Gives the statuses."""
    document, statuses = client.get("/openapi.json").json(), set()
    operations = [(path, *each) for path, item in document["paths"].items() for each in item.items()]
    for path, method, operation in sorted(operations, key=lambda each: each[1] == "delete"):
        values = {each["name"]: each["example"] for each in operation.get("parameters", ()) if each["in"] == "path"}
        request = json_of(operation.get("requestBody", {}))
        for example in request.get("examples", {"": {"value": None}}).values():
            if request:
                jsonschema.validate(example["value"], request["schema"] | {"components": document["components"]})
            response = client.request(method, path.format(**values), json=example["value"])
            assert response.is_success, (path, response.text)
            statuses.add(response.status_code)
            content = operation["responses"][str(response.status_code)].get("content", {})
            assert list(content) == response.headers.get("content-type", "").split(";")[:1] or not response.content
            if "application/json" in content:
                schema = content["application/json"]["schema"]
                assert schema, path
                validator = jsonschema.Draft202012Validator(schema | {"components": document["components"]})
                validator.validate(response.json())
    return statuses


@pytest.fixture
def apis():
    return Apis()


def register(client, apis):
    for kind in KINDS:
        body = {"type": kind, "data": apis.store.get(kind, apis.ids[kind])}
        assert client.post(f"{REGISTRATION}/resource", json=body).status_code == 201


def test_the_answers_of_a_node_and_a_registry_match_their_schemas(apis):
    ids = apis.ids
    examples = {f"{kind}_id": id for kind, id in ids.items()} | {
        "example_sender_id": ids["sender"],
        "example_domain_id": DOMAIN,
        "example_flow_id": ids["flow"],
        "example_media_type": "audio/float32",
        "example_action": {"out": {"0": {"input": "in", "channel_index": 0}}},
        "input_id": "in",
        "output_id": "out",
        "is11_input_id": ids["sender"],
        "is11_output_id": ids["receiver"],
        "kinds": "nodes",
        "resource_id": ids["node"],
    }
    routers = [*apis.routers(), operations_router(lambda: None, list)]
    with TestClient(Application("test", routers, examples=lambda: examples)) as client:
        register(client, apis)
        later = {"activation": {"mode": "activate_scheduled_relative", "requested_time": "600:0"}, "action": {}}
        (examples["activation_id"],) = client.post(f"{channelmapping.PATH}/map/activations", json=later).json()
        examples["subscription_id"] = client.post(f"{QUERY}/subscriptions", json=SUBSCRIPTION).json()["id"]
        assert check_every_answer(client) == {200, 201, 202, 204}


def test_the_answers_of_the_controller_match_their_schemas(apis):
    ours, url = APIRouter(), "http://testserver"
    ours.add_api_route("/status", lambda: {"senders": {"a": {"id": "1"}}, "receivers": {}, "domains": []})
    ours.add_api_route("/{kinds}/{id}/preview.jpg", lambda: Response(b"picture"))
    controls = [{"type": each.CONTROL_TYPE, "href": url + each.PATH} for each in (connection, channelmapping)]
    apis.store.touch("device", apis.ids["device"], controls=controls)
    apis.store.touch("node", apis.ids["node"], services=[{"type": STATUS_SERVICE, "href": url}])
    others = Application("others", [*apis.routers(), ours])
    register(TestClient(others), apis)
    http = httpx.AsyncClient(transport=httpx.ASGITransport(others))
    controller = Controller(View(FixedUrls([url]), http), http)
    health = Health(controller)
    routes = controller_api.router(controller, health, [])
    with TestClient(Application("test", [routes], examples=lambda: controller_api.examples(controller))) as client:
        client.portal.call(controller.view.load)
        client.portal.call(health.load)
        assert check_every_answer(client) == {200}


def test_a_documented_answer_is_not_checked_when_it_is_ready_made():
    routes = Router()
    routes.add_api_route("/count", lambda: JsonResponse("many"), response_model=int)
    assert TestClient(Application("test", [routes])).get("/count").json() == "many"


@pytest.mark.parametrize("declared", ["/later", "/later/"])
def test_a_route_added_later_is_served_and_documented(declared):
    application, routes = Application("test", []), APIRouter(prefix="/more")
    client = TestClient(application, follow_redirects=False)
    assert client.get("/openapi.json").json()["paths"] == {}
    for each in (application, routes):
        each.add_api_route(declared, lambda: "it")
    application.include_router(routes)
    assert list(client.get("/openapi.json").json()["paths"]) == [declared, f"/more{declared}"]
    assert [client.get(each).json() for each in ("/later", "/later/", "/more/later", "/more/later/")] == ["it"] * 4


def test_examples_and_amendments_are_made_afresh_and_keep_their_nulls():
    routes, live = Router(), {"name": "first"}

    @routes.put("/things/{name}", openapi_extra=documented(dict[str, str | None], {"One": {"a": "{name}", "b": None}}))
    async def put(name: str, request: Request):
        return await read_json(request)

    def amend(document):
        document["paths"][f"/things/{live['name']}"] = {}

    client = TestClient(Application("test", [routes], examples=lambda: live, amend=amend))
    for live["name"] in ("first", "second"):
        paths = client.get("/openapi.json").json()["paths"]
        operation = paths["/things/{name}"]["put"]
        assert list(paths) == ["/things/{name}", f"/things/{live['name']}"]
        assert operation["parameters"][0]["example"] == live["name"] and "422" not in operation["responses"]
        assert json_of(operation["requestBody"])["examples"]["One"]["value"] == {"a": live["name"], "b": None}


@pytest.mark.parametrize("page", ["/help", "/redoc"])
def test_the_pages_need_no_cdn(page):
    client = TestClient(Application("test", [], docs_url="/help", redoc_url="/redoc"))
    links = re.findall(r'(?:src|href)="([^"]+)"', client.get(page).text)
    assert links and all(each.startswith("/") and client.get(each).is_success for each in links)
