"""Two bridges and a registry in this process, with TLS, client certificates and IS-10."""

import asyncio
import contextlib
import uuid
from functools import partial

import httpx
import pytest

import mxl
from mxl.fabrics import Carriers
from nmos.http import Tls
from nmos_mxl import registry
from nmos_mxl.bridge import server as bridge
from nmos_mxl.config import BridgeConfig, ConfigError, RegistryConfig
from nmos_mxl.server import background
from tests.support.authorization import authority, bearer
from tests.support.certificates import issue
from tests.support.crossings import Stamper
from tests.support.listening import served
from tests.support.loops import until
from tests.support.media import SMALL
from tests.support.servers import free_port
from tests.support.stamped import Auditor

pytestmark = pytest.mark.process


@pytest.fixture(scope="module")
def carriers():
    with contextlib.closing(Carriers()) as made:
        yield made


@served
async def test_control_requests_need_a_certificate_and_a_token_and_bridges_have_both(ram, carriers):
    files, (here, there) = issue(ram), (mxl.Domain.create(ram / each, history_ns=10**9) for each in "ab")
    async with contextlib.AsyncExitStack() as stack:
        issuer = await stack.enter_async_context(authority())
        issuer.methods = ["client_secret_basic"]  # it has no certificate with which to fetch a client's key
        http = await stack.enter_async_context(Tls(**files).client(30))
        http.headers = bearer(issuer.token())

        async def start(serve, model, **more):
            usual = {"http": {"port": free_port()}, "discovery": {"mdns": False, "unicast": False}}
            secured = {"tls": files | {"require_client_cert": True}, "auth": {"issuer": issuer.url}}
            config = model.model_validate(usual | secured | more)
            await stack.enter_async_context(background(partial(serve, config)))
            async with asyncio.timeout(40):
                while not (await http.get(f"{(url := f'https://127.0.0.1:{config.http.port}')}/readyz")).is_success:
                    await asyncio.sleep(0.05)
            return url

        common = {"registry": {"urls": await start(registry.serve, RegistryConfig)}}
        serve = partial(bridge.serve, carriers=carriers)
        origin, far = [
            await start(serve, BridgeConfig, bridge={"domains": [each.path]}, **common) for each in (here, there)
        ]
        stamper = stack.enter_context(Stamper(here, SMALL))
        wish = {"flow_id": stamper.flow_id, "origin_id": (await http.get(f"{origin}/api/v1/status")).json()["id"]}
        wish |= {"receiver_ids": [str(uuid.uuid4())], "domain_ids": [there.id]}
        send = f"{origin}/api/v1/sends/{stamper.flow_id}/{wish['origin_id']}/{there.id}"
        for method, url in (("POST", f"{far}/api/v1/replicas"), ("PUT", send), ("DELETE", send)):
            assert (await http.request(method, url, json=wish, headers={"Authorization": ""})).status_code == 401
            watcher = bearer(issuer.token({"read": ["*"]}))
            assert (await http.request(method, url, json=wish, headers=watcher)).status_code == 403
        with pytest.raises(httpx.TransportError, match="client certificate"):
            async with Tls(ca=files["ca"]).client(30) as stranger:
                await stranger.get(f"{far}/livez")
        assert there.flow_ids() == []
        answer = await http.post(f"{far}/api/v1/replicas", json=wish)
        assert answer.json().get("state") == "flowing", answer.text
        with Auditor(there, stamper.flow_id) as auditor:
            await until(lambda: len(auditor.seen) > 5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"domains": []}, "name this host's domains"),
        ({"domains": ["/dev/null"]}, "make one with: nmos-mxl domain init"),
        ({"provider": "nonesuch"}, "cannot use libfabric's nonesuch provider"),
    ],
)
@served
async def test_a_bridge_that_could_not_work_says_why_and_does_not_start(domain, carriers, settings, words):
    config = BridgeConfig.model_validate({"http": {"port": 0}, "bridge": {"domains": [domain.path]} | settings})
    with pytest.raises(ConfigError, match=words):
        await bridge.serve(config, carriers)
