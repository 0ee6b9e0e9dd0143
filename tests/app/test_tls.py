import ssl

import httpx
import pytest
import trustme

from tests.support import wait_for
from tests.support.media import SMALL_NAME


@pytest.fixture
def secured(site):
    """The environment that makes a server demand certificates, and a client's context that has one."""
    authority = trustme.CA()
    identity = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(site.folder / "ca.pem")
    identity.cert_chain_pems[0].write_to_path(site.folder / "cert.pem")
    identity.private_key_pem.write_to_path(site.folder / "key.pem")
    context = ssl.create_default_context(cafile=site.folder / "ca.pem")
    identity.configure_cert(context)
    env = {f"NMOS_MXL_TLS__{name.upper()}": str(site.folder / f"{name}.pem") for name in ("ca", "cert", "key")}
    return {"env": env | {"NMOS_MXL_TLS__REQUIRE_CLIENT_CERT": "true"}, "verify": context}


def test_everything_works_over_https_and_wss_and_only_with_a_certificate(site, secured):
    registry = site.registry(**secured)
    node = site.node(senders={"bars": {"video": SMALL_NAME}}, receivers={"in": {"video": "any"}}, **secured)
    controller = site.controller(**secured)
    assert site.control("connect", "bars", "in", env=secured["env"]).returncode == 0
    wait_for(lambda: [each for each in controller.get("/api/v1/overview")["receivers"] if each["active"]])
    assert all(each["ws_href"].startswith("wss://") for each in registry.get("/x-nmos/query/v1.3/subscriptions"))
    assert all(each["href"].startswith("https://") for each in node.get("/x-nmos/node/v1.3/devices")[0]["controls"])
    assert "strict-transport-security" in node.http.get("/livez").headers
    with pytest.raises(httpx.TransportError):
        httpx.get(
            f"{node.url}/livez", verify=ssl.create_default_context(cafile=site.folder / "ca.pem"), trust_env=False
        )
    assert "CERTIFICATE_VERIFY_FAILED" in site.control("ls").stderr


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
