"""What a node says over HTTP."""

import re
import shutil
import socket
import uuid

import httpx
import pytest

import mxl
from tests.support import wait_for
from tests.support.media import SMALL, Feeder
from tests.support.nodes import EVERYTHING
from tests.support.servers import CONNECTION, NOW, after, free_port
from tests.support.specs import validator

NODE = "/x-nmos/node/v1.3"


@pytest.fixture
def node(site):
    return site.node(**EVERYTHING)


def test_every_writer_and_reader_is_an_mxl_resource_with_the_same_id_after_a_restart(node):
    def resources():
        return {kind: node.get(f"{NODE}/{kind}") for kind in ("devices", "sources", "flows", "senders", "receivers")}

    found = resources()
    assert {each["media_type"] for each in found["flows"]} == {
        "video/v210",
        "video/v210a",
        "audio/float32",
        "video/smpte291",
    }
    assert [each["flow_id"] for each in found["senders"]] == [each["id"] for each in found["flows"]]
    assert [each["source_id"] for each in found["flows"]] == [each["id"] for each in found["sources"]]
    assert [each["format"].rpartition(":")[2] for each in found["sources"]] == [
        "video",
        "video",
        "audio",
        "data",
        "audio",
    ]
    ends = found["senders"] + found["receivers"]
    assert all((each["transport"], each["interface_bindings"]) == ("urn:x-nmos:transport:mxl", []) for each in ends)
    assert all(each["manifest_href"] is None for each in found["senders"])
    assert len({each["tags"]["urn:x-nmos:tag:grouphint/v1.0"][0] for each in ends}) == 8
    caps = found["receivers"][0]["caps"]
    assert (caps["media_types"], [each["urn:x-nmos:cap:format:frame_height"] for each in caps["constraint_sets"]]) == (
        ["video/v210"],
        [{"enum": [108]}, {"enum": [720]}],
    )
    hrefs = [each["href"] for each in found["devices"][0]["controls"] if "ncp" not in each["type"]]
    assert [node.http.get(each).status_code for each in hrefs] == [200] * 4
    assert node.get(f"{NODE}/self")["tags"]["urn:x-nmos:tag:asset:product/v1.0"] == ["nmos-mxl"]
    node.stop()
    node.start()
    assert [each["id"] for kind in resources().values() for each in kind] == [
        each["id"] for kind in found.values() for each in kind
    ]


def test_answers_match_amwas_schemas(node, test_data):
    channels, compatibility = (
        "/x-nmos/channelmapping/v1.0",
        f"/x-nmos/streamcompatibility/v1.0/senders/{node.id('bars')}",
    )
    for spec, pairs in {
        "is-04/v1.3.x": {f"{NODE}/self": "node"}
        | {f"{NODE}/{kind}": kind for kind in ("devices", "sources", "flows", "senders", "receivers")},
        "is-05/v1.2-dev": {
            f"{node.path('bars')}/active": "sender-response-schema",
            f"{node.path('sound')}/staged": "receiver-response-schema",
            f"{node.path('sound')}/constraints": "constraints-schema",
        },
        "is-08/v1.0.x": {
            f"{channels}/io": "io-response-schema",
            f"{channels}/map/active": "map-active-response-schema",
        },
        "is-11/v1.0.x": {
            f"{compatibility}/status": "sender-status",
            f"{compatibility}/constraints/supported": "constraints_supported",
        },
        "bcp-004-01/v1.0.x": {f"{NODE}/receivers/{node.id('picture')}": "receiver_constraint_sets"},
    }.items():
        for path, schema in pairs.items():
            validator(test_data, spec, schema).validate(node.get(path))


def test_one_leg_with_both_parameters_and_no_transport_file(node, site):
    for name in ("tone", "sound"):
        assert node.get(f"{node.path(name)}/constraints") == [
            {"mxl_domain_id": {"enum": [site.domain.id]}, "mxl_flow_id": {}}
        ]
        assert node.get(f"{node.path(name)}/transporttype") == "urn:x-nmos:transport:mxl"
        for which in ("staged", "active"):
            (leg,) = node.get(f"{node.path(name)}/{which}")["transport_params"]
            assert leg.keys() == {"mxl_domain_id", "mxl_flow_id"} and (which == "staged" or "auto" not in leg.values())
    assert node.http.get(f"{node.path('bars')}/transportfile").status_code == 404


def test_every_spelling_and_method_is_served_with_cors_and_no_redirect(node):
    path = f"{node.path('meta')}/staged"
    for spelling in (path, f"{path}/", path.replace("/single", "//single")):
        for method, status in (("GET", 200), ("HEAD", 200), ("OPTIONS", 200), ("PATCH", 200), ("DELETE", 405)):
            response = node.http.request(method, spelling, content=b"{}" if method == "PATCH" else None)
            assert (response.status_code, response.headers["access-control-allow-origin"]) == (status, "*")
    assert "PATCH" in node.http.options(path).headers["access-control-allow-methods"]
    assert node.http.head(path).headers["content-length"] == str(len(node.http.get(path).content))


def test_every_failure_has_an_nmos_body(node):
    path, item = f"{node.path('meta')}/staged", {"id": node.id("meta"), "params": {}}
    for status, words, response in [
        (404, "nothing at", node.http.get("/x-nmos/node/v1.0/self")),
        (404, "no sender", node.http.get(f"{NODE}/senders/x")),
        (404, "no picture", node.http.get("/api/v1/receivers/picture/preview.jpg")),
        (405, "not allowed", node.http.get(f"{CONNECTION}/bulk/senders")),
        (400, "not valid JSON", node.http.patch(path, content=b"{\xff")),
        (400, "should be an object", node.http.patch(path, json=[])),
        (400, "nested deeper", node.http.patch(path, content=b"[" * 40 + b"]" * 40)),
        (400, "not valid JSON", node.http.patch(path, content=b"[" * 500_000)),
        (413, "limit of 1024", node.http.post(f"{CONNECTION}/bulk/receivers", json=[item] * 1025)),
        (413, "larger than", node.http.patch(path, content=iter([b" " * 100_000] * 11))),
    ]:
        assert (response.status_code, response.json()["code"], response.json().keys()) == (
            status,
            status,
            {"code", "error", "debug"},
        )
        assert words in response.json()["error"] and response.headers["access-control-allow-origin"] == "*"


def test_an_endless_header_or_a_huge_body_is_refused_before_it_has_arrived(node):
    for request, status in (
        (b"PATCH %b/staged HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n{" % node.path("meta").encode(), b"413"),
        (b"GET / HTTP/1.1\r\nX: " + b"x" * 100_000, b"431"),
    ):
        with socket.create_connection(("127.0.0.1", node.port), 10) as raw:
            raw.sendall(request)
            assert raw.recv(12).endswith(status)


def try_examples(server, skip=()):
    """Each operation's status, when it is tried with the first example that the OpenAPI page offers."""
    tried = {}
    for path, operations in server.get("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            assert operation["tags"] and "422" not in operation["responses"]
            values = {
                each["name"]: each.get("example") for each in operation.get("parameters", ()) if each["in"] == "path"
            }
            content = (
                operation.get("requestBody", {})
                .get("content", {})
                .get("application/json", {"examples": {"": {"value": None}}})
            )
            for title, example in (
                content["examples"].items() if None not in values.values() and method not in skip else ()
            ):
                tried[method, path, title] = server.http.request(
                    method, path.format(**values), json=example["value"]
                ).status_code
    return tried


def test_the_openapi_examples_succeed_as_they_are_and_the_page_needs_no_cdn(node):
    node.connect("picture", node.flow_id("bars"))
    tried = try_examples(node)
    assert len(tried) > 60 and {key: status for key, status in tried.items() if status >= 300} == {}
    links = re.findall(r'(?:src|href)="([^"]+)"', node.http.get("/docs").text)
    assert links and all(link.startswith("/") and node.http.get(link).is_success for link in links)


def test_the_registrys_and_controllers_examples_succeed_too(site):
    registry = site.registry()
    site.node(**EVERYTHING)
    assert site.control("connect", "bars", "picture").returncode == 0
    controller = site.controller()
    assert controller.http.get("/api/v1/receivers/picture/preview.jpg").is_success
    for server in (registry, controller):
        failed = {key[1] for key, status in try_examples(server, skip=["delete"]).items() if status >= 300}
        assert failed <= {"/api/v1/receivers/{receiver_id}/preview.jpg"}  # the example before it disconnects


def test_auto_and_null_on_a_sender(site, ram):
    other = mxl.Domain.create(ram / "other")
    senders = {"first": {"data": 50}, "placed": {"data": 50, "domain": "other"}}
    node = site.node(senders=senders, mxl={"domains": [str(site.domain.path), str(other.path)]})
    for name, domain, value in (("first", site.domain, None), ("placed", other, "auto")):
        node.connect(name, value, value)
        flow_id = node.get(f"{NODE}/senders/{node.id(name)}")["flow_id"]
        assert node.active(name)["transport_params"] == [{"mxl_domain_id": domain.id, "mxl_flow_id": flow_id}]
        assert domain.flow_ids() == [flow_id]
    node.connect("first", chosen := str(uuid.uuid4()), other.id)
    assert site.domain.flow_ids() == [] and other.is_live(chosen)
    assert "already has a live writer" in node.connect("first", flow_id, other.id, expect=400)["error"]
    assert node.flow_id("first") == chosen and other.is_live(chosen)


def test_auto_and_null_on_a_receiver_with_several_domains(site, ram):
    replica, flow_id = mxl.Domain.create(ram / "z"), str(uuid.uuid4())
    node = site.node(receivers={"in": {"video": "any"}}, mxl={"domains": [str(ram)]})
    node.connect("in", None)
    assert (node.status("in")["state"], node.active("in")["transport_params"][0]["mxl_domain_id"]) == ("waiting", None)
    assert "in none of this receiver's domains" in node.connect("in", flow_id, expect=400)["error"]
    node.patch("in", {"master_enable": False, "transport_params": [{"mxl_flow_id": flow_id}], "activation": NOW})
    node.connect("in", flow_id, replica.id)
    assert node.status("in")["state"] == "waiting"
    with Feeder(replica, SMALL, flow_id=flow_id):
        node.wait("in", "receiving")
        shutil.copytree(
            replica.path / f"{flow_id}.mxl-flow", site.domain.path / f"{flow_id}.mxl-flow"
        )  # dead, and first
        for value in ("auto", None):
            node.connect("in", flow_id, value)
            assert node.active("in")["transport_params"][0]["mxl_domain_id"] == replica.id


def test_a_refused_activation_leaves_active_and_the_media_as_they_were(node, site):
    node.connect("picture", node.flow_id("bars"))
    before, pid = node.active("picture"), node.wait("picture", "receiving")["pid"]
    with Feeder(site.domain, mxl.VideoFormat.parse("192x108p25")) as slow:
        for activation in (NOW, after(1)):
            assert (
                "grain_rate is 25, and must be 50"
                in node.connect("picture", slow.flow_id, activation=activation, expect=400)["error"]
            )
    node.wait_for_more("picture", 5)
    assert (node.active("picture"), node.status("picture")["pid"], node.status("picture")["lost"]) == (before, pid, 0)


def test_a_scheduled_activation_that_fails_unlocks(node, site):
    flow_id = str(uuid.uuid4())
    node.connect("picture", flow_id, activation=after(1))
    node.enable("picture", expect=423)
    with Feeder(site.domain, mxl.AudioFormat(1), flow_id=flow_id):
        wait_for(lambda: node.get(f"{node.path('picture')}/staged")["activation"]["mode"] is None)
    assert not node.active("picture")["master_enable"]
    node.enable("picture")


def test_no_space_is_a_500_with_its_cause(site, ram):
    huge = mxl.Domain.create(ram / "huge", history_ns=60 * 10**9)
    node = site.node(
        senders={"big": {"video": {"format": "4320p60", "alpha": True}}}, mxl={"domains": [str(huge.path)]}
    )
    assert re.search(r"needs \d+ bytes and \d+ are free", node.enable("big", expect=500)["error"])
    assert (
        not node.active("big")["master_enable"]
        and [each.name for each in huge.path.glob(".mxl*")] == huge.flow_ids() == []
    )


def test_ready_means_registered_and_media_does_not_wait_for_it(site):
    port = free_port()
    node = site.node(
        registry={"urls": [f"http://127.0.0.1:{port}"], "heartbeat": 0.5},
        http={"advertise_port": 81},
        senders={"anc": {"data": 50, "enabled": True}},
    )
    wait_for(lambda: "cannot connect" in node.http.get("/readyz").json().get("error", ""))
    node.wait_for_more("anc", 5)
    registry = site.registry(port=port)
    node.wait_until_ready()
    assert registry.get("/x-nmos/query/v1.3/nodes")[0]["href"] == "http://127.0.0.1:81/"
    metrics = node.http.get("/metrics").text
    for line in (
        "nmos_mxl_registered 1.0",
        'nmos_mxl_lost_total{kind="sender",name="anc"} 0.0',
        "nmos_mxl_lag_seconds{",
        "nmos_mxl_activations_total{",
    ):
        assert line in metrics


def test_previews_are_shared_within_their_interval(node):
    with httpx.Client(trust_env=False) as client:
        pictures = [client.get(f"{node.url}/api/v1/senders/bars/preview.jpg").content for _ in range(20)]
    assert len(set(pictures)) < 10
