"""The Query API over HTTP: its links, its list of subscriptions, and tags."""

import pytest
from fastapi.testclient import TestClient

from nmos.http import Application
from nmos.registry import Registry
from tests.support.resources import family

QUERY, REGISTER = "/x-nmos/query/v1.3", "/x-nmos/registration/v1.3/resource"
SUBSCRIPTION = {"max_update_rate_ms": 100, "persist": True, "resource_path": "/senders", "params": {}}


@pytest.fixture
def client():
    return TestClient(Application("registry", Registry().routers()), base_url="http://inside:8235")


@pytest.mark.parametrize(
    ("headers", "root"),
    [
        ({}, "http://inside:8235"),
        ({"Host": "[::1]:80"}, "http://[::1]:80"),
        ({"X-Forwarded-Host": "nmos.example", "X-Forwarded-Proto": "https"}, "https://nmos.example"),
        ({"Host": "nmos.example", "X-Forwarded-Proto": "https", "X-Forwarded-Port": "443"}, "https://nmos.example"),
        ({"X-Forwarded-Host": "a, b", "X-Forwarded-Port": "81", "X-Forwarded-Prefix": "/nmos/"}, "http://a:81/nmos"),
        (
            {"Forwarded": 'for=x;Proto=https;host="[fd00::1]:8443", host=b', "X-Forwarded-Host": "c"},
            "https://[fd00::1]:8443",
        ),
        ({"X-Forwarded-Host": "a>b", "X-Forwarded-Proto": "ftp", "X-Forwarded-Prefix": "//a"}, "http://inside:8235"),
    ],
)
def test_links_are_those_that_the_client_of_a_proxy_can_use(client, headers, root):
    secure = root.startswith("https")
    made = client.post(f"{QUERY}/subscriptions", json=SUBSCRIPTION | {"secure": secure}, headers=headers)
    path = f"{QUERY}/subscriptions/{made.json()['id']}"
    assert (made.json()["ws_href"], made.json()["secure"]) == (f"ws{root[4:]}{path}/ws", secure)
    assert made.headers["location"] == ("/nmos" if root.endswith("/nmos") else "") + path
    links = client.get(f"{QUERY}/senders", headers=headers).links.values()
    assert {each["url"].partition("?")[0] for each in links} == {f"{root}{QUERY}/senders"}


def test_subscriptions_are_paged_and_filtered(client):
    bodies = [SUBSCRIPTION | {"max_update_rate_ms": each} for each in range(3)]
    ids = [client.post(f"{QUERY}/subscriptions", json=each).json()["id"] for each in bodies]
    for start, link, expected in (("", "prev", ids[::-1]), ("&paging.since=0:0", "next", ids)):
        page, found = client.get(f"{QUERY}/subscriptions?paging.limit=1{start}"), []
        while page.json():
            found.append([each["id"] for each in page.json()])
            page = client.get(page.links[link]["url"])
        assert found == [[each] for each in expected] and page.headers["x-paging-limit"] == "1"
    assert [each["id"] for each in client.get(f"{QUERY}/subscriptions?max_update_rate_ms=1").json()] == ids[1:2]
    assert len(client.get(f"{QUERY}/subscriptions?query.downgrade=v1.2").json()) == 3
    assert client.get(f"{QUERY}/subscriptions?query.rql=eq(persist,true)").status_code == 501


def test_tag_values_match_in_any_case_and_nothing_else_does(client):
    node = family("Cam")["node"] | {"tags": {"location": ["Studio A", "Große Bühne"], "urn:a/v1.0": ["X"]}}
    client.post(REGISTER, json={"type": "node", "data": node})
    expected = {
        "tags.location=studio%20a": 1,
        "tags.location=GRO%E1%BA%9EE%20B%C3%9CHNE": 1,
        "tags.urn:a/v1.0=x": 1,
        "query.rql=eq(tags.location,STUDIO%20a)": 1,
        "query.rql=in((tags,location),(b,studio%20a))": 1,
        "query.rql=ne(tags.location,studio%20a)": 0,
        "tags.location=grosse%20b%C3%BChne": 0,
        "tags.Location=Studio%20A": 0,
        "label=cam": 0,
    }
    assert {each: len(client.get(f"{QUERY}/nodes?{each}").json()) for each in expected} == expected
