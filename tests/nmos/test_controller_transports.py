"""Routing other makers' RTP and WebSocket equipment."""

import httpx
import pytest

from nmos import ApiError
from tests.support.facility import CAP, RTP, Facility, Maker
from tests.support.loops import scenario

GROUPS, TRANSPORT_CAP = ["239.1.0.1", "239.2.0.1"], "urn:x-nmos:cap:transport:"
FLOW = {"media_type": "video/raw", "frame_width": 1920}


def sdp(hosts):
    head = "v=0\r\ns=cam\r\n" + ("a=group:DUP one two\r\n" if len(hosts) == 2 else "")
    return head + "".join(f"m=video 5000 RTP/AVP 96\r\nc=IN IP4 {each}\r\na=ptime:0.125\r\n" for each in hosts)


def rig(sent=(True, True), legs=2, *, version="v1.1", hosts=GROUPS, sender=None, **receiver):
    maker, hosts = Maker(version=version), hosts[: len(sent)]
    sending = [
        {"source_ip": "10.0.0.1", "destination_ip": host, "destination_port": 5000, "rtp_enabled": on}
        for host, on in zip(hosts, sent, strict=True)
    ]
    maker.add(
        "sender",
        "cam",
        sending,
        **{"transport": RTP, "enabled": True, "file": sdp(hosts), "flow": FLOW} | (sender or {}),
    )
    for name in ("a", "b"):
        taking = [
            {"interface_ip": f"10.{n}.0.{ord(name)}", "multicast_ip": None, "destination_port": 1, "rtp_enabled": n > 0}
            for n in range(legs)
        ]
        maker.add("receiver", name, taking, **{"transport": RTP} | receiver)
    return maker, Facility(None, maker)


@pytest.mark.parametrize("version", ["v1.0", "v1.1", "v1.2"])
@pytest.mark.parametrize(
    ("sent", "legs", "enabled"),
    [
        ((True, True), 2, [True, True]),
        ((True,), 2, [True, False]),
        ((True, True), 1, [True]),
        ((False, True), 2, [False, True]),
    ],
)
@scenario
async def test_a_receiver_gets_the_transport_file_and_each_leg_that_is_sent(version, sent, legs, enabled):
    maker, site = rig(sent, legs, version=version)
    assert (await site.connect("cam a")).ok
    assert maker.patches == [
        {
            "sender_id": maker.resources["sender"][0]["id"],
            "master_enable": True,
            "transport_file": {"data": sdp(GROUPS[: len(sent)]), "type": "application/sdp"},
            "transport_params": [{"rtp_enabled": each} for each in enabled],
            "activation": {"mode": "activate_immediate"},
        }
    ]


@scenario
async def test_a_receiver_of_one_leg_takes_the_second_if_only_that_is_sent():
    maker, site = rig((False, True), 1)
    await site.connect("cam a")
    assert maker.ends["a"]["active"]["transport_params"][0]["multicast_ip"] == GROUPS[1]


@scenario
async def test_a_disabled_sender_is_enabled_and_a_node_with_no_bulk_interface_is_patched_one_by_one():
    maker, site = rig(sender={"enabled": False})
    assert (await site.connect("cam a", "cam b")).ok
    assert [each["active"]["master_enable"] for each in maker.ends.values()] == [True] * 3
    assert (await site.stop("disconnect", "a")).ok
    listed = await site.ls()
    assert (listed["a"]["sender_id"], listed["b"]["sender_id"]) == (None, listed["cam"]["id"])


@scenario
async def test_with_no_transport_file_the_addresses_are_given_and_show_whose_stream_it_is():
    maker, site = rig(sender={"file": None})
    await site.connect("cam a")
    assert [each["multicast_ip"] for each in maker.ends["a"]["active"]["transport_params"]] == GROUPS
    maker.ends["a"]["resource"]["subscription"]["sender_id"] = None
    listed = await site.ls()
    assert listed["a"]["sender_id"] == listed["cam"]["id"]


@scenario
async def test_a_sender_with_no_is_05_is_received_by_its_manifest():
    maker, site = rig()
    site.makers["old"] = old = Maker("old")
    old.device["controls"], old.meddle = [], lambda _: httpx.Response(200, text=sdp(GROUPS))
    old.add("sender", "plain", [{}], transport=RTP, manifest_href="http://old/stream.sdp")
    assert (await site.connect("plain a")).ok
    assert maker.patches[0]["transport_file"]["data"] == sdp(GROUPS)


@scenario
async def test_a_unicast_sender_is_pointed_at_its_one_receiver():
    maker, site = rig(legs=1, hosts=["10.9.9.9", "10.8.8.8"], sender={"transport": f"{RTP}.ucast"})
    assert (await site.connect("cam a")).ok
    first, second = maker.ends["cam"]["active"]["transport_params"]
    assert (first["destination_ip"], second["rtp_enabled"]) == ("10.0.0.97", False)
    with pytest.raises(ApiError, match="cuts off maker/a"):
        await site.connect("cam b")
    with pytest.raises(ApiError, match="only one receiver"):
        await site.connect("cam a", "cam b")


@scenario
async def test_a_disabled_sender_is_enabled_with_the_multicast_address_that_it_has_staged():
    maker, site = rig((True,), hosts=["10.9.9.9"], sender={"enabled": False})
    maker.ends["cam"]["staged"]["transport_params"][0]["destination_ip"] = GROUPS[0]
    assert (await site.connect("cam a")).ok
    assert maker.ends["cam"]["active"]["transport_params"][0]["destination_ip"] == GROUPS[0]


@scenario
async def test_a_media_type_matches_in_any_case():
    _, site = rig(caps={"media_types": ["video/RAW"]})
    assert (await site.connect("cam a")).ok


def only(urn, *values):
    return {"caps": {"constraint_sets": [{urn: {"enum": list(values)}}]}}


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize(
    ("receiver", "words"),
    [
        ({"transport": "urn:x-nmos:transport:mxl"}, "transport is rtp.mcast, and the receiver's is mxl"),
        ({"transport": f"{RTP}.ucast"}, "the receiver's is rtp.ucast"),
        ({"caps": {"media_types": ["video/jxsv"]}}, "media_type is video/raw"),
        (only(CAP + "frame_width", 1280), "frame_width is 1920, and must be 1280"),
        (only(TRANSPORT_CAP + "st2110_21_sender_type", "2110TPN"), "st2110_21_sender_type is 2110TPW"),
        (only(TRANSPORT_CAP + "packet_time", 1), "packet_time is 0.125, and must be 1"),
    ],
)
@scenario
async def test_what_does_not_fit_is_refused_with_the_reason(receiver, words, enabled):
    sender = {"transport": f"{RTP}.mcast", "st2110_21_sender_type": "2110TPW", "enabled": enabled}
    maker, site = rig(sender=sender, **receiver)
    with pytest.raises(ApiError, match=words):
        await site.connect("cam a")
    assert [maker.ends[each]["active"]["master_enable"] for each in ("cam", "a")] == [enabled, False]


@scenario
async def test_a_failed_salvo_gives_a_receiver_its_transport_file_back():
    maker, site = rig()
    maker.add(
        "sender", "other", [{"destination_ip": "239.9.9.9"}], transport=RTP, enabled=True, file=sdp(["239.9.9.9"])
    )
    await site.connect("other a")
    before, refuser = maker.ends["a"]["active"], maker.ends["b"]["resource"]["id"]
    maker.meddle = lambda sent: httpx.Response(500) if sent.method == "PATCH" and refuser in sent.url.path else None
    assert not (await site.connect("cam a", "cam b")).ok
    assert maker.ends["a"]["active"] == before


@scenario
async def test_another_transport_is_connected_by_the_parameters_that_both_ends_have():
    maker, transport = Maker(), "urn:x-nmos:transport:websocket"
    leg = {"connection_uri": "ws://maker/events"}
    maker.add(
        "sender", "tally", [leg | {"ext_own": 1}], transport=transport, enabled=True, flow={"event_type": "number/x"}
    )
    for name, types in (("lamp", ["number/*"]), ("switch", ["boolean"])):
        maker.add("receiver", name, [{"connection_uri": None}], transport=transport, caps={"event_types": types})
    site = Facility(None, maker)
    assert (await site.connect("tally lamp")).ok and maker.patches[0]["transport_params"] == [leg]
    with pytest.raises(ApiError, match="event_type is number/x, and must be boolean"):
        await site.connect("tally switch")
