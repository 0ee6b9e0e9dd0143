"""Two bridges on loopback, with nmos-cpp's registry, and a receiver of its example node."""

import mxl
from tests.support import wait_for
from tests.support.crossings import Stamper
from tests.support.media import SMALL
from tests.support.peers import nmos_cpp
from tests.support.servers import CONNECTION, connection
from tests.support.stamped import Auditor


def test_another_makers_receiver_gets_a_replica_of_a_flow_that_has_no_sender(site, programs):
    registry, far = nmos_cpp(site, programs, "registry"), mxl.Domain.create(site.folder / "far")
    for domain in (site.domain, far):
        site.server("bridge", [domain.path, "--registry", registry.url], probe="/readyz")
    node = nmos_cpp(site, programs, "node", registry, how_many=1, senders=[], receivers=["xv"], mxl_domain_id=far.id)
    (receiver,) = wait_for(lambda: node.get("/x-nmos/node/v1.3/receivers"))
    staged = f"{CONNECTION}/single/receivers/{receiver['id']}/staged"
    with Stamper(site.domain, SMALL) as stamper, Auditor(far, stamper.flow_id) as auditor:
        wait_for(lambda: node.http.patch(staged, json=connection(stamper.flow_id)).is_success)
        wait_for(lambda: len(auditor.seen) > 20)
