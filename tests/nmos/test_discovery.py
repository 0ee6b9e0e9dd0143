"""DNS-SD on loopback: a DNS server of our own, and real mDNS."""

import asyncio
import io
import socket
import threading

import dns.message
import dns.rcode
import dns.resolver
import dns.rrset
import pytest
from zeroconf import ServiceBrowser, Zeroconf

from nmos.discovery import Discovery, FixedUrls, local_address, local_addresses
from nmos.discovery._discovery import instance_name
from nmos.discovery._locator import Advert, Wanted, ranked
from tests.support import wait_for
from tests.support.loops import scenario, until
from tests.support.servers import cli

MDNS = {"NMOS_MXL_DISCOVERY__MDNS": "true"}
USABLE = {"api_ver": "v1.2,v1.3", "api_proto": "http", "api_auth": "false"}


def test_adverts_are_filtered_and_ordered_and_equals_are_shuffled():
    records = [
        {"pri": "10"},
        {"pri": "9"},
        {"pri": "x"},
        {"api_ver": "v1.2"},
        {"api_proto": "https"},
        {"api_auth": "true"},
        {"pri": "9"},
    ]
    adverts = [Advert("host", "127.0.0.1", port, USABLE | each) for port, each in enumerate(records)]
    orders = {"".join(url[-1] for url in ranked(adverts, Wanted("query", "v1.3", "http"), seed)) for seed in range(20)}
    assert orders == {"1602", "6102"}
    assert ranked(adverts, Wanted("query", "v1.3", "https"), 0) == ["https://host:4"]


@pytest.mark.parametrize("label", ["a.b " * 40, "é" * 80, "", "日本" * 40])
def test_an_instance_name_fits_63_bytes(label):
    name = instance_name(label, "12345678")
    assert len(name.encode()) <= 63 and "." not in name and name.endswith("12345678")


def test_a_wildcard_advertises_loopback_only_when_there_is_nothing_else(monkeypatch):
    found = {"lo": ["127.0.0.1", "::1"]}
    monkeypatch.setattr("nmos.discovery._addresses.interfaces", lambda ipv6: found)
    assert local_address("0.0.0.0", "127.0.0.1") == "127.0.0.1"
    found |= {"a": ["169.254.0.1", "fd00::1"], "b": ["10.2.0.1"]}
    assert local_addresses("::", "127.0.0.1") == ["10.2.0.1", "fd00::1", "169.254.0.1"]
    assert local_address("127.0.0.2", "127.0.0.1") == "127.0.0.2"


def test_a_configured_url_may_name_an_api():
    assert FixedUrls(["http://a:1/", "http://b/x-nmos/registration/v1.3/"]).urls() == ["http://a:1", "http://b"]


def test_one_url_needs_no_list():
    assert FixedUrls("http://a:1/x-nmos/query/v1.3").urls() == ["http://a:1"]


@pytest.fixture
def dns_server():
    """Its port, and a function that adds a registry to the zone `studio.test`."""
    zone = {("host.studio.test.", "A"): ["127.0.0.1"]}

    zone["many.studio.test.", "A"], zone["many.studio.test.", "AAAA"] = ["127.0.0.2", "127.0.0.1"], ["::1", "fe80::1"]

    def add(name, port, priority, domain="studio.test", targets=("host",)):
        instance = f"{name}._nmos-register._tcp.{domain}."
        zone.setdefault((f"_nmos-register._tcp.{domain}.", "PTR"), []).append(instance)
        if port:
            zone[instance, "SRV"] = [f"0 0 {port + n} {each}.studio.test." for n, each in enumerate(targets)]
            zone[instance, "TXT"] = [
                " ".join(f'"{key}={value}"' for key, value in (USABLE | {"pri": priority}).items())
            ]

    def serve():
        while (received := listener.recvfrom(2000))[0]:
            response = dns.message.make_response(query := dns.message.from_wire(received[0]))
            name, kind = query.question[0].name, dns.rdatatype.to_text(query.question[0].rdtype)
            if found := zone.get((name.to_text(), kind)):
                response.answer.append(dns.rrset.from_text_list(name, 1, "IN", kind, found))
            else:
                response.set_rcode(dns.rcode.REFUSED if "refused" in name.to_text() else dns.rcode.NXDOMAIN)
            listener.sendto(response.to_wire(), received[1])

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        (thread := threading.Thread(target=serve)).start()
        yield listener.getsockname()[1], add
        listener.sendto(b"", listener.getsockname())
        thread.join()


@scenario
async def test_every_search_domain_target_and_address_is_offered_whichever_of_them_fail(dns_server, monkeypatch):
    port, add = dns_server
    add("broken", None, 0, "broken.test")
    add("a", 100, 50, targets=("missing", "many", "host"))
    add("b", 200, 0, "last.test")
    searched = io.StringIO("nameserver 127.0.0.1\nsearch refused.test broken.test studio.test last.test")
    read = dns.resolver.BaseResolver.read_resolv_conf
    monkeypatch.setattr(dns.resolver.BaseResolver, "read_resolv_conf", lambda self, _: read(self, searched))
    discovery = Discovery("127.0.0.1", mdns=False, dns_server=("127.0.0.1", port))
    locator = discovery.browse("register", "v1.3")
    await until(locator.urls)
    await discovery.close()
    *first, last = (url.removeprefix("http://") for url in locator.urls())
    assert (set(first), last) == ({"127.0.0.2:101", "127.0.0.1:101", "[::1]:101", "127.0.0.1:102"}, "127.0.0.1:200")
    assert "3 found, 3 usable" in (note := locator.describe()["unicast"]) and "failed: refused.test" in note


def test_a_node_finds_the_best_registry_by_unicast_dns(site, dns_server):
    port, add = dns_server
    worse, better = site.registry(), site.registry()
    for name, registry_port, priority in (("worse", worse.port, 20), ("broken", None, 0), ("better", better.port, 10)):
        add(name, registry_port, priority)
    discovery = {"dns_server": f"127.0.0.1:{port}", "dns_domain": "studio.test"}
    node = site.node(registry={"heartbeat": 2}, discovery=discovery, env={"NMOS_MXL_DISCOVERY__UNICAST": "true"})
    wait_for(lambda: better.get("/x-nmos/query/v1.3/nodes"), explain=lambda: node.log)
    assert node.status()["registration"]["discovery"] == {"unicast": "2 found, 2 usable in studio.test", "mdns": "off"}
    better.stop()
    wait_for(lambda: worse.get("/x-nmos/query/v1.3/devices"))


@pytest.mark.xdist_group("mDNS")
def test_a_node_advertises_itself_until_a_registry_appears_by_mdns(site):
    node, present = site.node("Peer " * 30, receivers={"in": {"data": "any"}}, env=MDNS), {}

    def heard(zeroconf, service_type, name, state_change):
        present[name] = state_change.name != "Removed" and zeroconf.get_service_info(service_type, name)

    def records():
        return next(
            (each.decoded_properties for each in list(present.values()) if each and each.port == node.port), None
        )

    with Zeroconf(["127.0.0.1"]) as listener, ServiceBrowser(listener, "_nmos-node._tcp.local.", [heard]):
        before = wait_for(records)
        assert before.keys() == {*USABLE, "ver_slf", "ver_src", "ver_flw", "ver_dvc", "ver_snd", "ver_rcv"}
        assert node.status()["registration"]["detail"] == "no registry was found"
        node.enable("in")
        wait_for(lambda: (records() or before)["ver_rcv"] != before["ver_rcv"])
        registry = site.registry("--priority", 0, env=MDNS)
        wait_for(lambda: registry.get("/x-nmos/query/v1.3/receivers"))
        wait_for(lambda: not records())
    assert node.id("in") in cli("ls", env=MDNS | {"NMOS_MXL_HTTP__HOST": "127.0.0.1"}).stdout


def test_mdns_that_cannot_start_is_reported_and_not_fatal(monkeypatch):
    def refuse(*_):
        raise OSError("No such device")

    async def browse():
        discovery = Discovery("127.0.0.1", unicast=False)
        await discovery.advertise("node", "label", "127.0.0.1", 1, ["v1.3"], {})
        locator = discovery.browse("register", "v1.3")
        await until(lambda: locator.describe()["mdns"])
        return locator.urls(), locator.describe()

    monkeypatch.setattr("nmos.discovery._links.AsyncZeroconf", refuse)
    assert asyncio.run(browse()) == ([], {"unicast": "off", "mdns": "not available: No such device"})
