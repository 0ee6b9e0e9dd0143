"""A bridge with the MXL SDK's Fabrics at the other end, for which the test speaks as a bridge would."""

import asyncio
import contextlib
import tempfile
import uuid
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest
from fastapi import Request

import mxl
from nmos import format_time
from nmos.controller import Bridge
from nmos.http import Router
from tests.support import needs, wait_for
from tests.support.crossings import SWITCH, Facility, Stamper
from tests.support.listening import listening, served
from tests.support.media import SMALL
from tests.support.resources import family
from tests.support.servers import Site
from tests.support.stamped import Auditor

pytestmark = [pytest.mark.process, pytest.mark.xdist_group("sdk-fabrics")]

KEYED = mxl.VideoFormat(100, 56, Fraction(30000, 1001), alpha=True)
FORMATS = [SMALL, KEYED, mxl.AudioFormat(3), mxl.DataFormat(25)]


@pytest.fixture(scope="module")
def pair():
    library = needs("NMOS_MXL_TEST_FABRICS", "the path of the MXL SDK's libmxl-fabrics.so")
    with tempfile.TemporaryDirectory(prefix="nmos-mxl-test-", dir="/dev/shm") as folder, Site(Path(folder)) as site:
        facility = Facility(site, expiry=600)
        ours, theirs = facility.add("ours"), facility.add("theirs", history_ms=600)
        ours.start_bridge()
        facility.wait_until_ready()
        yield SimpleNamespace(facility=facility, ours=ours, theirs=theirs, library=library)


def register(pair, href):
    made, theirs = family("SDK"), pair.theirs
    bridge = Bridge(made["device"]["id"], "SDK", href, theirs.address, (theirs.domain.id,), frozenset())
    for kind, resource in (("node", made["node"]), ("device", made["device"] | bridge.attributes())):
        body = {"type": kind, "data": resource}
        assert pair.facility.registry.http.post("/x-nmos/registration/v1.3/resource", json=body).is_success
    return bridge.id


def audit(domain, stamper):
    with Auditor(domain, stamper.flow_id) as auditor:
        wait_for(lambda: sum(each[2] for each in auditor.seen) > stamper.format.index_rate * 6 / 5)  # round the ring
    assert auditor.format == stamper.format


@pytest.mark.parametrize("format", FORMATS, ids=str)
def test_a_bridge_sends_to_the_sdks_target(pair, format):
    with Stamper(pair.ours.domain, format) as stamper:
        http, bridge_id = pair.ours.bridge.http, register(pair, f"http://{SWITCH}:9/api/v1")
        path = f"/api/v1/sends/{stamper.flow_id}/{bridge_id}/{pair.theirs.domain.id}"
        offer = wait_for(lambda: (answer := http.get(path)).is_success and answer.json())
        target, info = pair.theirs.start_sdk_target(pair.library, offer["definition"])
        assert http.put(path, json={"definition": offer["definition"], "target_info": info, "head": 0}).is_success
        audit(pair.theirs.domain, stamper)
        target.kill()


@pytest.mark.parametrize(("format", "parts"), [*((each, 1) for each in FORMATS), (KEYED, 3)], ids=str)
@served
async def test_a_bridge_takes_from_the_sdks_initiator(pair, format, parts):
    routes, theirs = Router(), pair.theirs
    with contextlib.ExitStack() as stack:
        stamper = stack.enter_context(Stamper(theirs.domain, format))

        @routes.api_route("/api/v1/sends/{flow_id}/{bridge_id}/{domain_id}", methods=["GET", "PUT", "POST"])
        async def send(flow_id: str, request: Request):
            if request.method == "PUT":
                info = (await request.json())["target_info"]
                stack.callback(theirs.start_sdk_initiator(pair.library, flow_id, info, parts).kill)
            return {"definition": theirs.definition(flow_id), "head": stamper.end.head, "time": format_time(mxl.now())}

        async with listening(routes, host=SWITCH) as listener:
            wish = {"flow_id": stamper.flow_id, "origin_id": register(pair, f"{listener.url}/api/v1")}
            wish |= {"receiver_ids": [str(uuid.uuid4())], "domain_ids": [pair.ours.domain.id]}
            answer = await asyncio.to_thread(pair.ours.bridge.http.post, "/api/v1/replicas", json=wish)
            assert answer.json().get("state") == "flowing", answer.text
            await asyncio.to_thread(audit, pair.ours.domain, stamper)
