"""A domain that is away for a while costs no route."""

import shutil

import mxl
from tests.support import wait_for
from tests.support.media import SMALL, SMALL_NAME, Feeder


def test_a_receiver_and_a_sender_go_back_to_domains_that_come_late(site, ram):
    a, b = (mxl.Domain.create(ram / "all" / name) for name in "ab")
    config = {"senders": {"out": {"video": SMALL_NAME}}, "receivers": {"in": {"video": "any"}}}
    node = site.node(state_dir="state", mxl={"domains": [str(ram / "all")]}, **config)
    with Feeder(b, SMALL) as feeder:
        node.connect("in", feeder.flow_id)
        node.enable("out")
        for late, name, state in ((b, "in", "receiving"), (a, "out", "writing")):
            node.stop()
            late.path.rename(ram / "away")
            node.start()
            assert node.status(name)["domain_id"] != late.id
            (ram / "away").rename(late.path)
            wait_for(lambda late=late, name=name: node.status(name)["domain_id"] == late.id, explain=node.status)
            node.wait(name, state)
            assert node.active(name)["transport_params"][0]["mxl_domain_id"] == late.id
        assert a.is_live(node.flow_id("out")) and wait_for(lambda: b.flow_ids() == [feeder.flow_id])


def test_a_connect_to_a_flow_that_is_nowhere_yet_waits_for_it_in_every_domain(site, ram):
    other, flow_id = mxl.Domain.create(ram / "other"), "11111111-1111-4111-8111-111111111111"
    node = site.node(receivers={"in": {"video": "any", "connect": flow_id}}, mxl={"domains": [str(ram)]})
    assert "in none of this receiver's domains" in node.wait("in", "waiting")["detail"]
    for domain in (other, site.domain):
        with Feeder(domain, SMALL, flow_id=flow_id):
            wait_for(lambda domain=domain: node.status("in")["domain_id"] == domain.id)
            node.wait_for_more("in", 3)


def test_a_domain_that_the_node_made_is_made_again_with_the_same_id(site, ram):
    config = {
        "senders": {"out": {"video": SMALL_NAME, "enabled": True}},
        "receivers": {"in": {"video": "any", "connect": "out"}},
    }
    node = site.node(mxl={"domains": [str(ram / "own")], "create": True}, **config)
    id = node.wait("in", "receiving")["domain_id"]
    shutil.rmtree(ram / "own")
    wait_for(lambda: (ram / "own" / f"{node.flow_id('out')}.mxl-flow").exists())
    node.wait_for_more("in", 25)
    assert mxl.Domain.open(ram / "own").id == id and node.status()["domain_problems"] == []


def test_senders_that_the_configuration_enables_wait_for_their_domain_or_go_back_to_it(site, ram):
    a, _ = (mxl.Domain.create(ram / "all" / name) for name in "ab")
    senders = {"named": {"data": 50, "enabled": True, "domain": "a"}, "auto": {"data": 50, "enabled": True}}
    receivers = {"in": {"data": "any", "connect": "auto"}}
    node = site.node(state_dir="state", mxl={"domains": [str(ram / "all")]}, senders=senders, receivers=receivers)
    assert node.stop() == 0
    a.path.rename(ram / "away")
    node.start()
    assert "a is not mounted here" in node.wait("named", "failed")["detail"]
    assert "sender named is to use the domain 'a'" in node.status()["configuration"]["problem"]
    (ram / "away").rename(a.path)
    wait_for(lambda: len(a.flow_ids()) == 2 and node.status("in")["domain_id"] == a.id, explain=node.status)
    node.wait_for_more("in", 3)
    assert node.status()["configuration"]["problem"] is None
