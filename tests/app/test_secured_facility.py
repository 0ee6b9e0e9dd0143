"""A facility with TLS and IS-10, as real processes, behind an OAuth 2 server that is not ours."""

import re

import pytest
from playwright.sync_api import expect

import mxl
from nmos.http import Tls
from tests.support import ROOT, needs, wait_for
from tests.support.authorization import bearer
from tests.support.certificates import issue
from tests.support.media import SMALL_NAME
from tests.support.servers import Server, cli, free_port

LIFE = 30  # seconds, the least that IS-10 allows


@pytest.fixture
def secured(site):
    """The authorization server, and the options that put one of our servers behind it."""
    needs("NMOS_MXL_TEST_OIDC_PROVIDER", "a folder in which npm has installed oidc-provider")
    files, port = issue(site.folder), free_port()
    context = Tls(ca=files["ca"]).client_context()
    command = ["node", ROOT / "tests/support/issuer.mjs", str(port), files["cert"], files["key"]]
    settings = {"NODE_EXTRA_CA_CERTS": str(files["ca"]), "TOKEN_LIFE": str(LIFE)}
    issuer = site.keep(
        Server(command, site.folder / "issuer.log", port=port, env=settings, verify=context, probe="/jwks")
    )
    env = {f"NMOS_MXL_TLS__{name.upper()}": str(file) for name, file in files.items()}
    return issuer, {"env": env | {"NMOS_MXL_AUTH__ISSUER": issuer.url}, "verify": context}


def sign_in(page, controller, user):
    page.context.clear_cookies()
    assert page.goto(controller.url).status == 401
    page.get_by_role("link", name="Sign in").click()
    page.get_by_label("User").fill(user)
    page.keyboard.press("Enter")
    page.locator('.cell[aria-label*="bars"]').click()


@pytest.mark.timeout(400)
def test_people_nodes_and_scripts_get_in_and_stay_in_through_a_rotation_and_an_outage(site, secured, page):
    issuer, options = secured
    script = options["env"] | {"NMOS_MXL_AUTH__CLIENT_ID": "script", "NMOS_MXL_AUTH__CLIENT_SECRET": "a b+c%"}
    registry = site.registry(**options)
    node = site.node(senders={"bars": {"video": SMALL_NAME}}, receivers={"in": {"video": "any"}}, **options)
    controller = site.controller(**options)

    def new_token():
        done = cli("token", env=script)
        assert done.returncode == 0, done.stderr
        node.http.headers = registry.http.headers = bearer(token := done.stdout.strip())
        return token

    sign_in(page, controller, "viewer")
    expect(page.locator("#user")).to_contain_text("viewer (read-only)")
    page.locator("#take").click()
    expect(page.locator("#message")).to_contain_text("x-nmos-connection.write")
    sign_in(page, controller, "operator")
    page.locator("#take").click()
    expect(page.locator(".cell.on[aria-label]")).to_have_count(1)
    wait_for(lambda: "user operator: 200" in node.log)

    old = new_token()
    node.wait("in", "receiving")
    lost, reader = node.status("in")["lost"], mxl.open_reader(site.domain, node.flow_id("bars"))
    issuer.http.post("/test/rotate")
    new_token()
    assert len(registry.get("/x-nmos/query/v1.3/nodes")) == 1
    assert registry.http.get("/x-nmos/query/v1.3/nodes", headers=bearer(old)).status_code == 401

    def heartbeats():
        return float(
            re.search(r"^nmos_mxl_registry_heartbeats_total (.*)", registry.http.get("/metrics").text, re.M)[1]
        )

    before = heartbeats()
    wait_for(lambda: heartbeats() > before)  # so the node has a token of the new key
    issuer.http.post("/test/down")
    wait_for(lambda: "cannot get a token" in node.log, LIFE, lambda: node.log)
    issuer.http.post("/test/up")
    new_token()
    wait_for(lambda: node.status()["authorization"]["problem"] is None)

    assert node.status("in")["lost"] == lost and reader.read(reader.head).planes().y.max() > 700
    assert node.log.count("registered with https") == 1 and "expired" not in registry.log, node.log + registry.log
    expect(page.locator("#registry")).to_have_class("pill good")
    by_token = options["env"] | {"NMOS_MXL_AUTH__TOKEN": new_token()}
    assert site.control("disconnect", "in", env=by_token).returncode == 0
    expect(page.locator(".cell.on[aria-label]")).to_have_count(0)
    assert site.control("connect", "bars", "in", env=script).returncode == 0
    assert "eyJ" not in node.log + registry.log + controller.log
    page.get_by_role("link", name="Sign out").click()
    assert page.goto(controller.url).status == 401
