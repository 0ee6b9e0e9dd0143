"""What checking a token adds to a request."""

from tests.support.authorization import bearer, running_authority
from tests.support.resources import register_family
from tests.support.servers import connection

from .api import NODE, REGISTRATION
from .common import in_turns, ratio, site


def checked():
    ends = {"senders": {"bars": {"video": "720p50", "enabled": True}}, "receivers": {"in": {"video": "any"}}}
    with running_authority() as authority, site() as place:
        authority.life, auth = 3600, {"NMOS_MXL_AUTH__ISSUER": authority.url}
        nodes = place.node("Checked", env=auth, **ends), place.node("Open", **ends)
        registries = place.registry(env=auth), place.registry()
        for each in (nodes[0], registries[0]):
            each.http.headers = bearer(authority.token())

        def reading(node):
            return [("GET", f"{NODE}/senders/{node.id('bars')}")] * 5000

        def connecting(node):
            return [("PATCH", f"{node.path('in')}/staged", connection(node.flow_id("bars")))] * 1000

        def beating(registry):
            return [("POST", f"{REGISTRATION}/health/nodes/{register_family(registry)['node']['id']}")] * 5000

        for work, servers, requests in (
            ("With a token: one sender", nodes, reading),
            ("With a token: connect a receiver, and log it", nodes, connecting),
            ("With a token: heartbeat", registries, beating),
        ):
            yield ratio(work, *in_turns(*((each, requests(each)) for each in servers), rounds=50), "with none", 1.2)
