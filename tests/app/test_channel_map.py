"""IS-08, heard in the output flow."""

import numpy as np
import pytest

import mxl
from tests.support import wait_for
from tests.support.media import STEREO, Collector, Feeder, index_of, ramp
from tests.support.nodes import IS_08, remap
from tests.support.servers import NOW, after

RATE = STEREO.rate
PATIENT = {"type": "channel_map", "latency_ms": 300}
MARKS = {"a": 1, "b": 2}


@pytest.fixture
def node(site):
    senders = {name: {"audio": count, "source": PATIENT, "enabled": True} for name, count in (("mix", 4), ("cue", 1))}
    inputs = {"back": {"sender": "mix"}, "lineup": {"tone": {"frequencies": [1000], "level": 0}}}
    return site.node(
        senders=senders, receivers={"a": {"audio": 4}, "b": {"audio": 2}}, channel_mapping={"inputs": inputs}
    )


def expected(routes, start, end, marks=MARKS):
    return np.array(
        [ramp(marks[each[0]], int(each[1]), start, end - start) if each else np.zeros(end - start) for each in routes]
    )


def test_swap_fan_out_and_unroute_each_on_its_exact_sample_with_every_sample_right(site, node):
    with Feeder(site.domain, STEREO, 1) as a, Feeder(site.domain, STEREO, 2) as b:
        node.connect("a", a.flow_id)
        node.connect("b", b.flow_id)
        with Collector(site.domain, node.flow_id("mix")) as mix, Collector(site.domain, node.flow_id("cue")) as cue:
            changes = [(max(mix.first, cue.first), [None] * 4)]
            for activation, routes in [
                (NOW, ["a0", "a1", "b0", "b1"]),
                (after(0.2003), ["b1", "b0", "a1", "a0"]),
                (NOW, ["a1", "a1", "a1", "b0"]),
                (after(0.3107), [None, "b1", None, "a0"]),
                (NOW, [None] * 4),
            ]:
                at, _ = remap(node, activation, mix=routes, cue=routes[3:])
                assert activation is not NOW or mix.end.head > at  # the answer came once it was applied
                changes.append((at, routes))
                mix.until(at + 7200)
            at, id = remap(node, after(0.5), mix=["a0"] * 4)
            assert node.http.delete(f"{IS_08}/map/activations/{id}").status_code == 204
            for (start, routes), (end, _) in zip(changes, [*changes[1:], (at + 4800, None)], strict=True):
                assert np.array_equal(mix.samples(start, end), expected(routes, start, end))
                assert np.array_equal(cue.samples(start, end), expected(routes[3:], start, end))
    assert node.status("mix")["lost"] == 0 and len({at % 480 for at, _ in changes}) > 2


def test_absent_stalled_and_reconnected_inputs_leave_the_other_channels_whole(site, node):
    with Feeder(site.domain, STEREO, 1) as a, Feeder(site.domain, STEREO, 2) as b, Feeder(site.domain, STEREO, 3) as c:
        node.connect("a", a.flow_id)
        remap(node, mix=["a0", "a3", "b0", None])
        with Collector(site.domain, node.flow_id("mix")) as mix:
            mix.more(2400)
            assert not mix.samples(mix.first, mix.next)[1:].any()  # a channel that the flow lacks, and no flow
            node.connect("b", b.flow_id)
            switch = index_of(node.connect("b", c.flow_id, activation=after(0.3001))["activation"], RATE)
            assert np.array_equal(mix.samples(switch - 4800, switch)[2], ramp(2, 0, switch - 4800, 4800))
            assert np.array_equal(mix.samples(switch, switch + 4800)[2], ramp(3, 0, switch, 4800))
            c.paused = True
            wait_for(lambda: node.status("mix")["inputs"]["b"]["state"] == "stalled")
            mix.more(4800)
            assert not mix.samples(mix.next - 2400, mix.next)[2].any()
            c.paused = False
            mix.more(24_000)
            whole = mix.samples(mix.first, end := mix.next)
    assert np.array_equal(whole[0], ramp(1, 0, mix.first, end - mix.first))
    assert np.array_equal(whole[2, -2400:], ramp(3, 0, end - 2400, 2400))


def test_an_input_on_another_clock_plays_with_a_fixed_offset_and_one_at_another_rate_is_reported(site, node):
    with (
        Feeder(site.domain, STEREO, 1, shift_ns=-37 * 10**9) as a,
        Feeder(site.domain, mxl.AudioFormat(2, RATE * 2), 2) as b,
    ):
        node.connect("a", a.flow_id)
        node.connect("b", b.flow_id)
        remap(node, mix=["a0", "b0", None, None])
        inputs = wait_for(lambda: (found := node.status("mix")["inputs"]).get("a", {}).get("index_offset") and found)
        with Collector(site.domain, node.flow_id("mix")) as mix:
            heard = mix.samples(mix.first, mix.first + 24_000)
    assert round(inputs["a"]["index_offset"] / 48000) == -37 and "behind ours" in inputs["a"]["detail"]
    assert np.array_equal(heard[0], ramp(1, 0, mix.first + inputs["a"]["index_offset"], 24_000))
    assert inputs["b"]["state"] == "incompatible" and "96 kHz" in inputs["b"]["detail"] and not heard[1].any()


def test_a_generator_through_a_re_entrant_output_and_no_way_back(site, node):
    io = node.get(f"{IS_08}/io")
    assert io["inputs"]["back"]["parent"] == {"id": io["outputs"]["mix"]["source_id"], "type": "source"}
    assert io["inputs"]["a"]["parent"] == {"id": node.id("a"), "type": "receiver"}
    loop = {"activation": NOW, "action": {"mix": {"0": {"input": "back", "channel_index": 0}}}}
    assert "routable_inputs" in node.http.post(f"{IS_08}/map/activations", json=loop).json()["error"]
    node.connect("a", node.flow_id("mix"))  # a loop by way of IS-05 is silent
    remap(node, mix=["a2", None, "lineup0", None], cue=["back2"])
    with Collector(site.domain, node.flow_id("cue")) as cue, Collector(site.domain, node.flow_id("mix")) as mix:
        assert np.allclose(
            cue.samples(cue.first, cue.first + 9600)[0],
            np.sin(2 * np.pi * ((cue.first + np.arange(9600)) % 48) / 48),
            atol=1e-6,
        )
        assert not mix.samples(mix.first, mix.first + 4800)[0].any()
