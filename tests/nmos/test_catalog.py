"""The registry's rules, without sockets."""

import asyncio
import copy
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos import ApiError, format_time
from nmos.registry._catalog import Catalog
from nmos.registry._paging import read_page
from nmos.registry._query import Query, Turns
from nmos.registry._resources import check_resource
from nmos.registry._subscriptions import Subscriptions
from tests.support.resources import family
from tests.support.specs import validator


def add(catalog, resources, api="v1.3", now=1):
    for kind, data in resources.items():
        catalog.register(kind, data, api, now, 0)
    return resources


def page(catalog, kind, api="v1.3", **parameters):
    parameters = {name.replace("__", "."): value for name, value in parameters.items()}
    return asyncio.run(read_page(catalog, Query(catalog, kind, api, parameters), parameters, Turns()))


def labels(*arguments, **parameters):
    return sorted(each.data["label"] for each in page(*arguments, **parameters).entries)


def test_each_refusal_gives_its_reason():
    catalog = Catalog()
    one, other = add(catalog, family()), add(catalog, family())
    for kind, data, api, status, words in [
        ("flow", one["flow"] | {"sample_rate": 48000}, "v1.3", 400, "data.sample_rate"),
        ("sender", family()["sender"], "v1.3", 400, "missing parent"),
        ("sender", family()["sender"] | {"device_id": one["node"]["id"]}, "v1.3", 400, "is a node"),
        ("node", one["node"] | {"version": "0:999999999"}, "v1.3", 400, "older"),
        ("device", one["device"] | {"node_id": other["node"]["id"]}, "v1.3", 400, "parent of a device cannot change"),
        ("sender", one["sender"] | {"id": one["flow"]["id"]}, "v1.3", 400, "already belongs to a flow"),
        ("node", one["node"], "v1.2", 409, "registered at v1.3"),
    ]:
        with pytest.raises(ApiError, match=words) as refusal:
            catalog.register(kind, data, api, 2, 0)
        assert refusal.value.status == status
    assert len(catalog.entries) == 12


def test_deleting_a_node_removes_its_children_first_and_leaves_nothing():
    gone = []
    catalog = Catalog(lambda entry, present: present or gone.append(entry.kind))
    made = family()
    made["flow"]["parents"] = [made["source"]["id"]] * 2
    catalog.delete(catalog.find("node", add(catalog, made)["node"]["id"]))
    assert gone == ["receiver", "sender", "flow", "source", "device", "node"]
    assert not (catalog.entries or catalog._children or catalog._derived or catalog.quietest())
    assert not any(order.entries for order in catalog.orders.values())


def test_versions_translate_downwards_and_downgrade_shows_the_older():
    catalog, new = Catalog(), family("new")
    new["node"]["vendor"] = {"kept": True}
    add(catalog, new)
    add(catalog, family("old"), "v1.2")
    assert (labels(catalog, "node"), labels(catalog, "node", "v1.2")) == (["new"], ["new", "old"])
    assert labels(catalog, "node", query__downgrade="v1.2") == ["new", "old"]
    translated = catalog.find("node", new["node"]["id"]).seen_at("v1.2").data
    assert translated["vendor"] == {"kept": True} and "authorization" not in translated["api"]["endpoints"][0]


@given(
    st.lists(st.integers(0, 11), max_size=40), st.integers(1, 5), st.sampled_from(["create", "update"]), st.booleans()
)
def test_following_the_cursors_gives_each_match_once_even_if_the_clock_steps_back(updates, limit, order, upwards):
    catalog, nodes, expected = Catalog(), [family(f"n{n % 2}")["node"] for n in range(12)], []
    for step, number in enumerate(updates):
        catalog.register("node", nodes[number] | {"version": f"{step}:0"}, "v1.3", 1000 - step, 0)
        if order == "update" and number in expected:
            expected.remove(number)
        expected += [] if number in expected else [number]
    found, cursor = [], {"paging__since": "0:0"} if upwards else {}
    while (one := page(catalog, "node", label="n0", paging__limit=str(limit), paging__order=order, **cursor)).entries:
        found = found + one.entries[::-1] if upwards else one.entries[::-1] + found
        cursor = {"paging__since": format_time(one.until)} if upwards else {"paging__until": format_time(one.since)}
    assert [each.id for each in found] == [nodes[number]["id"] for number in expected if number % 2 == 0]


class Interrupted(Turns):
    """Makes a query give way whenever it may, and calls `meanwhile` each time."""

    def __init__(self, meanwhile=lambda: None):
        self.meanwhile, self.waits = meanwhile, 0

    def first_slice(self):
        return 0

    async def wait(self):
        self.waits += 1
        self.meanwhile()
        return 0


def crowd(count):
    """Their cursors are consecutive, so a cursor that is out by one skips or repeats a node."""
    catalog = Catalog()
    return catalog, [add(catalog, {"node": family(f"n{n % 2}")["node"]})["node"] for n in range(count)]


def sliced(catalog, turns, parameters):
    return asyncio.run(read_page(catalog, Query(catalog, "node", "v1.3", parameters), parameters, turns))


DIRECTIONS = pytest.mark.parametrize("start", [{}, {"paging.since": "0:0"}], ids=["downwards", "upwards"])
ORDERS = pytest.mark.parametrize("order", ["create", "update"])


@DIRECTIONS
@ORDERS
@pytest.mark.parametrize("label", [None, "n0", "n1"])
def test_pages_that_span_several_chunks_give_each_match_once(start, order, label):
    (catalog, nodes), found = crowd(700), []
    query = {"paging.order": order, "paging.limit": "300"} | ({"label": label} if label else {})
    cursor, turns = start, Interrupted()
    while (one := sliced(catalog, turns, query | cursor)).entries:
        found = found + one.entries[::-1] if start else one.entries[::-1] + found
        cursor = {"paging.since": format_time(one.until)} if start else {"paging.until": format_time(one.since)}
    assert [each.id for each in found] == [each["id"] for each in nodes if label in (None, each["label"])]
    assert turns.waits > 3


@DIRECTIONS
@ORDERS
@pytest.mark.parametrize("query", [{}, {"description": ""}], ids=["plain", "filtered"])
def test_a_query_keeps_its_place_while_resources_come_go_and_change(start, order, query):
    catalog, nodes = crowd(600)
    changing, steady = nodes[::10], [each["id"] for number, each in enumerate(nodes) if number % 10]
    random.Random(1).shuffle(changing)
    latest = catalog.latest

    def meanwhile():
        for _ in range(min(5, len(changing) // 2)):
            catalog.delete(catalog.find("node", changing.pop()["id"]))
            add(catalog, {"node": changing.pop() | {"version": "2:0"}})
            add(catalog, {"node": family()["node"]})

    one = sliced(catalog, Interrupted(meanwhile), query | start | {"paging.order": order, "paging.limit": "1000"})
    found = [each.id for each in reversed(one.entries)]
    assert [id for id in found if id in steady] == steady
    assert len(found) == len(set(found))
    # What came meanwhile is left for the next page, which starts where this one says that it ends.
    assert set(found) <= {each["id"] for each in nodes} and one.until == latest < catalog.latest


@pytest.fixture
def studio():
    catalog, previous = Catalog(), []
    for label, rate, place in (("Cam 1", 48000, "north"), ("Cam (2)", 44100, "south"), ("Mic é", 96000, "north")):
        made = family(label)
        made["flow"] |= {"sample_rate": {"numerator": rate}, "parents": previous}
        made["sender"]["tags"] = {"urn:x-nmos:tag:place/v1.0": [place, "all"]}
        previous = [add(catalog, made)["flow"]["id"]]
    return catalog


@pytest.mark.parametrize(
    ("kind", "parameters", "expected"),
    [
        ("sender", {"label": "Mic é"}, ["Mic é"]),
        ("sender", {"label": "Cam"}, []),
        ("sender", {"tags.urn:x-nmos:tag:place/v1.0": "north", "subscription.active": "false"}, ["Cam 1", "Mic é"]),
        ("flow", {"sample_rate.numerator": "44100"}, ["Cam (2)"]),
        ("node", {"api.endpoints.port": "1", "nothing": "x"}, []),
        ("sender", {"query.rql": "eq(label,Cam%20%282%29)"}, ["Cam (2)"]),
        ("sender", {"query.rql": "matches(label,string:%5Ecam,i),ne(label,Cam%201)"}, ["Cam (2)"]),
        ("sender", {"query.rql": "matches(label,cam)"}, []),
        ("sender", {"query.rql": "in(tags.urn%3Ax-nmos%3Atag%3Aplace%2Fv1.0,(south,west))"}, ["Cam (2)"]),
        ("sender", {"query.rql": "rel(flow_id,ge(sample_rate,rational:96000%2F2))"}, ["Cam 1", "Mic é"]),
        (
            "flow",
            {
                "query.rql": "and(eq(grain_rate,null),rel(source_id,eq(count(channels),1)),"
                "lt(sample_rate.numerator,45000))"
            },
            ["Cam (2)"],
        ),
        ("source", {"query.rql": "not(sub(channels,not(eq(label,M)))),out(label,(Cam%201,Mic%20%C3%A9))"}, ["Cam (2)"]),
        ("flow", {"query.rql": "or(gt(label,5),eq(bit_depth,true))"}, []),
        ("flow", {"query.rql": "eq%28bit_depth%2C16%29"}, []),
    ],
)
def test_queries(studio, kind, parameters, expected):
    assert labels(studio, kind, **parameters) == expected


def test_ancestry(studio):
    first, _, last = (each.id for each in studio.orders["flow", "create"].entries)
    assert labels(studio, "flow", query__ancestry_id=first, query__ancestry_type="children") == ["Cam (2)", "Mic é"]
    assert labels(
        studio, "flow", query__ancestry_id=last, query__ancestry_type="parents", query__ancestry_generations="1"
    ) == ["Cam (2)"]


@pytest.mark.parametrize(
    ("rql", "status"),
    [
        ("sort(label)", 501),
        ("and(eq(label,x),frobnicate(label))", 501),
        ("eq(label", 400),
        ("eq(label,x))", 400),
        ("eq(label)", 400),
        ("", 400),
        ("not(" * 17 + "eq(a,b)" + ")" * 17, 400),
        ("matches(label," + "a" * 257 + ")", 400),
        ("matches(label,%28a%7B999%7D%29%7B999%7D)", 400),
        ("eq(a," + "b" * 17_000 + ")", 400),
    ],
    ids=lambda value: str(value)[:24],
)
def test_rql_that_cannot_be_served_is_refused_never_ignored(studio, rql, status):
    with pytest.raises(ApiError) as refusal:
        page(studio, "sender", query__rql=rql)
    assert refusal.value.status == status


def test_a_pattern_that_would_backtrack_is_harmless_and_a_costly_resource_is_refused():
    catalog = Catalog()
    add(catalog, family("a" * 200 + "!"))
    assert labels(catalog, "node", query__rql="matches(label,%28a%2B%29%2B%24)") == []
    add(catalog, {"node": family()["node"] | {"tags": {"many": ["x"] * 20_000}}})
    with pytest.raises(ApiError, match="steps for one resource"):
        page(catalog, "node", query__rql="eq(tags.many,y)")


RQL_WORDS = [
    "and(",
    "not(",
    "eq(",
    "in(",
    "gt(",
    "rel(",
    "matches(",
    "contains(",
    "count(",
    "(",
    ")",
    ")",
    ",",
    "label",
    "tags",
    "flow_id",
    "1",
    "rational:1/0",
    "version:1:0",
    "sampling:x",
    "%ff",
    "null",
]


@given(st.lists(st.sampled_from(RQL_WORDS), max_size=10).map("".join))
def test_any_rql_is_answered_or_refused(studio, text):
    try:
        assert len(page(studio, "sender", query__rql=text).entries) <= 3
    except ApiError as error:
        assert error.status in (400, 501)


def test_subscriptions_are_reused_limited_and_dropped_when_nobody_comes():
    subscriptions = Subscriptions(Catalog(), Turns(), secure=False)

    def subscribe(number, persist=False):
        body = {"max_update_rate_ms": number, "persist": persist, "resource_path": "/nodes", "params": {}}
        return subscriptions.subscribe(body, "v1.3", 0)

    kept, _ = subscribe(0, persist=True)
    assert subscribe(0, persist=True) == (kept, False)
    with pytest.raises(ApiError, match="limit of 1024"):
        for number in range(1024):
            subscribe(number)
    subscriptions.expire(31)
    assert list(subscriptions.by_id) == [kept.id]


def mutated(resource, chance):
    resource = copy.deepcopy(resource)
    place = resource
    while True:
        key = chance.choice(list(place) if isinstance(place, dict) else range(len(place)))
        if not (isinstance(place[key], dict | list) and place[key] and chance.random() < 0.7):
            break
        place = place[key]
    if chance.random() < 0.3:
        del place[key]
    else:
        place[key] = chance.choice(
            [
                None,
                7,
                -1,
                1.5,
                True,
                "",
                "a b",
                "video/raw",
                "audio/L24",
                "ptp",
                "urn:x-nmos:format:mux",
                "urn:x-nmos:format:audio",
                [],
                ["x"],
                {},
            ]
        )
    return resource


@pytest.mark.parametrize("kind", ["node", "device", "source", "flow", "sender", "receiver"])
def test_our_rules_agree_with_amwas_schemas_on_their_examples_and_on_damaged_ones(test_data, kind):
    theirs, chance = validator(test_data, "is-04/v1.3.x", kind), random.Random(3)
    examples = [
        each
        for api in ("nodeapi", "queryapi")
        for file in (test_data / "specs/is-04/v1.3.x/examples").glob(f"{api}-{kind}s-get-200.json")
        for each in json.loads(file.read_text())
    ]
    for resource in examples + [mutated(chance.choice(examples), chance) for _ in range(500)]:
        try:
            check_resource(kind, resource)
            reason = None
        except ApiError as error:
            reason = error.message
        assert (reason is None) == theirs.is_valid(resource), (reason, resource)
