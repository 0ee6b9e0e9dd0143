import uuid
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mxl
from nmos import format_time, tai_now
from tests.support import wait_for
from tests.support.media import SMALL, SMALL_NAME, STEREO, Collector, Feeder, index_of, next_grain, pattern, ramp, stamp
from tests.support.servers import CONNECTION, NOW, after, connection


def relays(site, **kinds):
    """For each name, a receiver `NAME` and a relay of it, `NAME out`."""
    senders = {
        f"{name} out": {kind: format, "enabled": True, "source": {"type": "relay", "receiver": name, "latency_ms": 400}}
        for name, (kind, format) in kinds.items()
    }
    return site.node(senders=senders, receivers={name: {kind: "any"} for name, (kind, _) in kinds.items()})


def test_twenty_scheduled_switches_each_on_its_grain(site):
    node = relays(site, v=("video", SMALL_NAME))
    with Feeder(site.domain, SMALL, 1) as one, Feeder(site.domain, SMALL, 2) as two:
        node.connect("v", one.flow_id)
        wait_for(lambda: stamp(next_grain(site.domain, node.flow_id("v out")).data)[0] == 1)
        with Collector(site.domain, node.flow_id("v out")) as out:
            switches = [(0, 1)]
            for number in range(20):
                feeder = (two, one)[number % 2]
                at = {
                    "mode": "activate_scheduled_absolute",
                    "requested_time": format_time(tai_now() + 200_000_000 + number * 1_000_003),
                }
                switches.append(
                    (index_of(node.connect("v", feeder.flow_id, activation=at)["activation"], 50), feeder.mark)
                )
                out.until(switches[-1][0] + 2)
                wait_for(lambda feeder=feeder: node.flow_id("v") == feeder.flow_id)
            node.connect("v", two.flow_id, activation=after(0.4))
            node.patch("v", {"activation": {"mode": None}})
            out.more(30)
    for index, data in out.grains().items():
        assert stamp(data) == ([mark for at, mark in switches if at <= index][-1], index)
        assert np.array_equal(data[16:], pattern(index, data.size)[16:])


@pytest.mark.parametrize("activation", [NOW, after(0.3)], ids=["immediate", "scheduled"])
def test_a_salvo_changes_video_data_and_audio_together(site, activation):
    formats = {"v": SMALL, "d": mxl.DataFormat(Fraction(50)), "a": STEREO}
    node = relays(site, v=("video", SMALL_NAME), d=("data", 50), a=("audio", 2))
    old, new = (
        {name: site.enter_context(Feeder(site.domain, format, mark)) for name, format in formats.items()}
        for mark in (1, 2)
    )
    for name in formats:
        node.connect(name, old[name].flow_id)
        wait_for(lambda name=name: node.status(f"{name} out")["inputs"][name]["state"] == "receiving")
    out = {name: site.enter_context(Collector(site.domain, node.flow_id(f"{name} out"))) for name in formats}
    out["v"].more(3)

    def is_exact(feeders, before, after):
        salvo = [
            {"id": node.id(name), "params": connection(each.flow_id, activation=activation)}
            for name, each in feeders.items()
        ]
        assert all(each["code"] < 300 for each in node.http.post(f"{CONNECTION}/bulk/receivers", json=salvo).json())
        wait_for(lambda: all(node.flow_id(name) == each.flow_id for name, each in feeders.items()))
        grain, sample = (index_of(node.active("v")["activation"], rate) for rate in (50, 48000))
        for name in "vd":
            out[name].until(grain + 1)
        stamps = [stamp(out[name].grains()[index]) for name in "vd" for index in (grain - 1, grain)]
        samples = out["a"].samples(sample - 1, sample + 1)[1].tolist()
        exact = [ramp(before, 1, sample - 1, 1)[0], ramp(after, 1, sample, 1)[0]]
        return stamps == [(before, grain - 1), (after, grain)] * 2 and samples == exact

    # A node that is held up for longer than the salvo's lead is late. No luck hits the very sample, so once is proof.
    assert any(is_exact(*each) for each in [(new, 1, 2), (old, 2, 1)] * 3)


def test_with_no_input_it_sends_black_silence_and_empty_anc(site):
    node = relays(site, v=("video", SMALL_NAME), d=("data", 50), a=("audio", 2))
    state = f"/x-nmos/streamcompatibility/v1.0/senders/{node.id('v out')}/status"
    flow, source = f"/x-nmos/node/v1.3/flows/{node.flow_id('v out')}", str(uuid.uuid4())

    def is_black():
        return [np.unique(each).tolist() for each in next_grain(site.domain, node.flow_id("v out")).planes()] == [
            [64],
            [512],
            [512],
        ]

    assert is_black() and next_grain(site.domain, node.flow_id("d out")).packets() == []
    with Collector(site.domain, node.flow_id("a out")) as audio:
        assert not audio.samples(audio.first, audio.first + 960).any()
    wait_for(lambda: node.get(state)["state"] == "no_essence")
    with Feeder(site.domain, SMALL, source_id=source) as feeder:
        node.connect("v", feeder.flow_id)
        wait_for(lambda: not is_black() and node.get(state)["state"] == "unconstrained")
        assert node.get(flow)["parents"] == [feeder.flow_id]
        assert node.get(f"/x-nmos/node/v1.3/sources/{node.get(flow)['source_id']}")["parents"] == [source]
    wait_for(lambda: is_black() and node.get(flow)["parents"] == [])
    assert node.status("v out")["lost"] == 0


def test_another_clock_gets_an_offset_another_raster_is_scaled_and_another_rate_repeats_or_drops(site):
    node, maker = (
        relays(site, v=("video", SMALL_NAME)),
        site.node("Maker", senders={"bars": {"video": "384x216p50", "enabled": True}}),
    )
    with Feeder(site.domain, SMALL, shift_ns=37 * 10**9) as ahead:
        node.connect("v", ahead.flow_id)
        offset = wait_for(lambda: node.status("v out")["inputs"]["v"]["index_offset"])
        with Collector(site.domain, node.flow_id("v out")) as out:
            out.more(20)
    assert round(offset / 50) == 37 and {stamp(data)[1] - index for index, data in out.grains().items()} == {offset}
    node.connect("v", maker.flow_id("bars"))
    wait_for(lambda: abs(int(next_grain(site.domain, node.flow_id("v out")).planes().y[5, 36]) - 674) <= 1)
    for name, ratio in (("192x108p25", Fraction(1, 2)), ("192x108p59.94", Fraction(1200, 1001))):
        with Feeder(site.domain, mxl.VideoFormat.parse(name), 7) as other:
            node.connect("v", other.flow_id)
            wait_for(lambda: stamp(next_grain(site.domain, node.flow_id("v out")).data)[0] == 7)
            with Collector(site.domain, node.flow_id("v out")) as out:
                out.more(20)
        assert {stamp(data) == (7, index * ratio // 1) for index, data in out.grains().items()} == {True}


def test_a_colorspace_or_transfer_that_differs_from_the_senders_is_named(site):
    node = relays(site, v=("video", SMALL_NAME))
    with Feeder(site.domain, replace(SMALL, colorspace="BT2020", transfer="HLG")) as feeder:
        node.connect("v", feeder.flow_id)
        detail = wait_for(lambda: "colorspace" in (found := node.status("v out")["detail"]) and found)
    assert (
        "colorspace is BT2020 and the port's is BT709" in detail and "transfer is HLG and the port's is SDR" in detail
    )
