import signal
import ssl

import httpx
import pytest

from nmos.http import Tls
from tests.support import wait_for
from tests.support.certificates import issue
from tests.support.media import SMALL_NAME


@pytest.fixture
def secured(site):
    """The environment that makes a server demand certificates, and a client's context that has one."""
    files = issue(site.folder)
    context = Tls(**files).client_context()
    env = {f"NMOS_MXL_TLS__{name.upper()}": str(file) for name, file in files.items()}
    return {"env": env | {"NMOS_MXL_TLS__REQUIRE_CLIENT_CERT": "true"}, "verify": context}


def test_everything_works_over_https_and_wss_and_only_with_a_certificate(site, secured):
    registry = site.registry(**secured)
    node = site.node(senders={"bars": {"video": SMALL_NAME}}, receivers={"in": {"video": "any"}}, **secured)
    controller = site.controller(**secured)
    assert site.control("connect", "bars", "in", env=secured["env"]).returncode == 0
    wait_for(lambda: [each for each in controller.get("/api/v1/overview")["receivers"] if each["active"]])
    assert all(each["ws_href"].startswith("wss://") for each in registry.get("/x-nmos/query/v1.3/subscriptions"))
    (device,) = node.get("/x-nmos/node/v1.3/devices")
    assert {each["href"].partition(":")[0] for each in device["controls"]} == {"https", "wss"}
    wait_for(lambda: all(each["health"] for each in controller.get("/api/v1/overview")["receivers"]))
    assert "strict-transport-security" in node.http.get("/livez").headers
    with pytest.raises(httpx.TransportError):
        httpx.get(
            f"{node.url}/livez", verify=ssl.create_default_context(cafile=site.folder / "ca.pem"), trust_env=False
        )
    assert "CERTIFICATE_VERIFY_FAILED" in site.control("ls").stderr

    issue(site.folder)  # from a new authority
    for server in (registry, node, controller):
        wait_for(lambda server=server: "new connections use" in server.log)
    renewed = Tls(*(site.folder / f"{name}.pem" for name in ("cert", "key", "ca"))).client_context()
    for server in (registry, node, controller):
        before = server.log.count("new connections use")
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda server=server, before=before: server.log.count("new connections use") > before)
        assert httpx.get(f"{server.url}/livez", verify=renewed, trust_env=False).is_success


@pytest.mark.xdist_group("mDNS")
def test_adverts_follow_the_protocol(site, secured):
    mdns = secured | {"env": secured["env"] | {"NMOS_MXL_DISCOVERY__MDNS": "true"}}
    registry = site.registry(**mdns)
    plain, secure = (
        site.node("Plain", registry={}, env={"NMOS_MXL_DISCOVERY__MDNS": "true"}),
        site.node("Secure", registry={}, **mdns),
    )
    wait_for(lambda: secure.status()["registration"]["registry"] == registry.url)
    wait_for(lambda: plain.status()["registration"]["discovery"]["mdns"] == "1 found, 0 usable")
