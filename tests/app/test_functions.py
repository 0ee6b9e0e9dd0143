"""Functions of many ports, in real workers, seen in their pixels and samples."""

import os
import signal
from fractions import Fraction

import numpy as np
import pytest

import mxl
from nmos import tai_now
from nmos_mxl.clocks import to_mxl_time
from tests.support import wait_for
from tests.support.media import SMALL, SMALL_NAME, STEREO, Collector, Feeder, index_of, next_grain, ramp, stamp
from tests.support.servers import after

STUDIO = '''
import enum, logging, time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import mxl
from pydantic import Field


def switch(a: mxl.VideoIn, b: mxl.VideoIn, sound: mxl.AudioIn, picture: mxl.VideoOut, out: mxl.AudioOut,
           source: Literal["a", "b"] = "a", gain: float = 1):
    picture.data[:] = (a if source == "a" else b).data
    picture.data[16:32].view(np.uint64)[:] = out.index, out.count
    out.samples[:] = sound.samples * out.ramp(gain)


def level(out: mxl.AudioOut, value: float = 0):
    out.samples[:] = out.ramp(value)


def split(source: mxl.VideoIn, one: mxl.VideoOut, two: mxl.VideoOut, meta: mxl.DataOut):
    one.data[:] = two.data[:] = source.data
    meta.set_packets([*meta.packets(), mxl.essence.AncPacket(0x50, one.index % 2, b"")])


def count(back: mxl.VideoIn, out: mxl.VideoOut):
    out.data[:16].view(np.uint64)[:] = int(back.data[:8].view(np.uint64)[0]) + 1 if back.present else 0, out.index


def first(main: mxl.VideoIn, other: mxl.VideoIn, out: mxl.VideoOut):
    out.data[:] = main.data


class Shade(enum.Enum):
    DARK = "dark"
    LIGHT = "light"


@dataclass
class Seen:
    calls: int
    present: int
    labels: str
    shade: Shade
    peak: float


class Watch:
    """Counts its inputs."""

    def __init__(self, note: Path, greeting: str = "", start: int = 0):
        self.note, self.greeting, self.calls = note, greeting, start

    def __call__(self, input: list[mxl.VideoIn], shade: Shade = Shade.DARK) -> Seen:
        self.calls += 1
        labels = ",".join(each.label for each in input)
        return Seen(self.calls, sum(each.present for each in input), labels, shade, np.float32(0.5))

    def close(self):
        self.note.write_text(self.greeting)


def shapes(plain: mxl.VideoIn, own: Annotated[mxl.VideoIn, mxl.Port(own_size=True)],
           keyed: Annotated[mxl.VideoIn, mxl.Port(key=True)], out: mxl.VideoOut):
    assert not any(each.data.flags.writeable for each in (plain, own, keyed))
    facts = plain.video.width, own.video.width, keyed.key().max(), plain.planes().y[5, 36], plain.index - out.index
    out.data[:40].view(np.int64)[:] = facts


def slow(out: mxl.VideoOut, seconds: float = 0):
    time.sleep(seconds)


def wrong(out: mxl.VideoOut):
    out.set_rgb(np.zeros((10, 10, 3), np.uint8))
'''


@pytest.fixture
def studio(site):
    (site.folder / "studio.py").write_text(STUDIO)

    def start(config=None, **functions):
        usual = {"video": SMALL_NAME, "enabled": True, "latency_ms": 400}
        functions = {name: usual | {"call": f"studio:{name}"} | each for name, each in functions.items()}
        node = site.node(functions=functions, **config or {})
        node.wait_until_ready()
        return node

    return start


def settle(site, node, sender, mark):
    wait_for(lambda: stamp(next_grain(site.domain, node.flow_id(sender)).data)[0] == mark, explain=node.status)


@pytest.mark.parametrize("video", ["192x108p29.97", "1080i25"])
def test_picture_and_sound_change_on_their_grain_through_re_routes_and_a_kill(site, studio, video):
    format = mxl.VideoFormat.parse(video)
    a, b, other = (site.enter_context(Feeder(site.domain, format, mark, plain=True)) for mark in (1, 2, 3))
    sound = site.enter_context(Feeder(site.domain, STEREO, 1))
    ports = {name: {"connect": each.flow_id} for name, each in (("a", a), ("b", b), ("sound", sound))}
    node = studio({"state_dir": "state"}, switch={"video": video, "ports": ports})
    settle(site, node, "switch-picture", 1)
    with (
        Collector(site.domain, node.flow_id("switch-picture"), keep=32) as pictures,
        Collector(site.domain, node.flow_id("switch-out")) as heard,
    ):
        changes, start = [(0, 1, 1)], tai_now() + 1_000_000_000
        for number in range(20):
            at, mark, gain = start + number * 93_000_007, 2 - number % 2, 2.0 ** -(number % 5 + 1)
            node.set("switch", at=at, source="ab"[mark - 1], gain=gain)
            changes.append((mxl.index_at(to_mxl_time(at), format.index_rate), mark, gain))
        pictures.until(changes[-1][0] + 2)
        for feeder in (other, b, other):  # the input that is not on air
            node.connect("switch-b", feeder.flow_id)
            pictures.more(3)
        node.enable("switch-b", False)
        pictures.more(3)
        grains = {index: data for index, data in pictures.grains().items() if index > changes[1][0] - 5}
        for index, data in grains.items():
            _, mark, gain = [each for each in changes if each[0] <= index][-1]
            first, count = data[16:32].view(np.uint64).tolist()
            assert stamp(data) == (mark, index)
            assert abs(first - index * 48000 / format.index_rate) <= 0.5
            assert np.array_equal(heard.samples(first, first + count)[1], ramp(1, 1, first, count) * gain)
        counts = {data[24:32].view(np.uint64).item() for data in grains.values()}
    assert counts == ({960} if format.interlaced else {1601, 1602})
    assert [node.status(name)["lost"] for name in ("switch-picture", "switch-out", "switch-a")] == [0, 0, 0]

    node.connect("switch-b", other.flow_id)
    node.set("switch", source="b")
    os.kill(node.function("switch")["pid"], signal.SIGKILL)
    wait_for(lambda: node.function("switch")["restarts"] == 1 and node.status("switch-picture")["state"] == "writing")
    settle(site, node, "switch-picture", 3)
    node.stop(signal.SIGKILL)
    node.start()
    assert node.function("switch")["parameters"] == {"source": "b", "gain": changes[-1][2]}
    node.wait("switch-picture", "writing")
    settle(site, node, "switch-picture", 3)


def test_a_ramp_is_a_straight_line_across_blocks_and_a_new_one_starts_where_it_has_got_to(site, studio):
    node = studio(level={"audio": "mono"})
    with Collector(site.domain, node.flow_id("level-out")) as heard:
        at = tai_now() + 500_000_000
        assert node.set("level", at=at, ramp_ms=200, value=1)["parameters"] == {"value": 0}
        first = round(Fraction(to_mxl_time(at), 10**7)) * 480
        line = heard.samples(first - 480, first + 10_080)[0]
        assert np.allclose(line, np.clip(np.arange(-480, 10_080) / 9600, 0, 1), atol=1e-6)
        for value in (0, 1, 0.25):
            assert node.set("level", ramp_ms=500, value=value)["parameters"] == {"value": value}
            heard.more(4800)
        heard.more(24_000)
        whole = heard.samples(first, heard.next)[0]
    assert abs(np.diff(whole)).max() < 1.1 / 9600 and whole[-1] == 0.25


def test_one_output_comes_and_goes_and_costs_the_other_no_grain(site, studio):
    source = site.enter_context(Feeder(site.domain, format := mxl.VideoFormat.parse("192x108i25")))
    ports = {"source": {"connect": source.flow_id}, "two": {"enabled": False}}
    node = studio(split={"video": str(format), "data": 25, "ports": ports})
    settle(site, node, "split-one", 1)
    pid = node.function("split")["pid"]
    with Collector(site.domain, node.flow_id("split-one")) as one:
        for _ in range(3):
            assert not site.domain.holds(node.flow_id("split-two"))
            node.enable("split-two")
            settle(site, node, "split-two", 1)
            node.enable("split-two", False)
        one.more(3)
    assert all(stamp(data) == (1, index) for index, data in one.grains().items())
    assert [each.sdid for each in next_grain(site.domain, node.flow_id("split-meta")).packets()] == [0, 1]
    assert node.function("split")["pid"] == pid
    for name in ("split-one", "split-meta"):
        node.enable(name, False)
    assert (node.function("split")["state"], node.status("split-source")["state"]) == ("disabled", "waiting")
    assert len(node.family()) == 1 and site.domain.flow_ids() == [source.flow_id]


def test_a_scheduled_sender_has_its_ring_in_advance_and_starts_on_its_grain(site):
    node = site.node(senders={"bars": {"video": SMALL_NAME}})
    flow_id = node.flow_id("bars")
    node.connect("bars", "auto", activation=after(600))
    wait_for(lambda: site.domain.holds(flow_id))
    assert (node.status("bars")["state"], site.domain.inspect(flow_id).head) == ("disabled", 0)
    node.patch("bars", {"activation": {"mode": None}})
    assert (site.domain.flow_ids(), len(node.family())) == ([], 1)
    first = index_of(node.connect("bars", "auto", activation=after(1.5))["activation"], 50)
    wait_for(lambda: site.domain.holds(flow_id))
    reader = mxl.open_reader(site.domain, flow_id)
    assert reader.read(first, 5).planes().y[5, 36] == 674
    with pytest.raises(mxl.MediaLost):
        reader.read(first - 1)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_loop_of_functions_plays_with_a_delay_round_it(site, studio, size):
    loop = {
        f"f{n}": {"call": "studio:count", "latency_ms": 100, "ports": {"back": {"connect": f"f{(n + 1) % size}-out"}}}
        for n in range(size)
    }
    node = studio(**loop)

    def has_gone_round_often():
        return stamp(next_grain(site.domain, node.flow_id("f0-out")).data)[0] > 40 * size

    wait_for(has_gone_round_often, 30, node.status)
    offsets = [node.status(f"{name}-back")["index_offset"] for name in loop]
    assert -2 * size <= sum(offsets) < 0 and "own output" in "".join(node.function(name)["detail"] for name in loop)


def test_an_input_that_dies_delays_nothing_downstream(site, studio):
    main, other = (site.enter_context(Feeder(site.domain, SMALL, mark)) for mark in (1, 2))
    node = studio(
        first={"ports": {"main": {"connect": main.flow_id}, "other": {"connect": other.flow_id}}},
        second={"call": "studio:first", "latency_ms": 100, "ports": {"main": {"connect": "first-out"}}},
    )
    settle(site, node, "second-out", 1)
    with Collector(site.domain, node.flow_id("second-out")) as out:
        other.paused = True
        node.wait("first-other", "stalled")
        wait_for(lambda: node.status("second-out")["lag_ms"] < 60)
        out.more(10)
    assert all(stamp(data) == (1, index) for index, data in out.grains().items())


def test_a_class_has_options_state_readings_and_a_list_of_ports(site, studio):
    cameras = [site.enter_context(Feeder(site.domain, SMALL, label=f"Camera {n}")) for n in (1, 2)]
    options = {"note": "closed.txt", "greeting": "007", "start": 1000}
    ports = {"input": {"count": 3, "connect": [cameras[0].flow_id, None, cameras[1].flow_id]}}
    node = studio(watch={"call": "studio:Watch", "options": options, "ports": ports})
    node.set("watch", shade="light")
    wanted = {"present": 2, "labels": "Camera 1,,Camera 2", "shade": "light", "peak": 0.5}
    wait_for(lambda: wanted.items() <= node.function("watch")["readings"].items(), explain=node.status)
    assert node.status()["functions"]["watch"]["readings"]["calls"] > 1000
    assert 'nmos_mxl_function_reading{function="watch",reading="present"} 2.0' in node.http.get("/metrics").text
    for name in ("watch-input1", "watch-input3"):
        assert not (site.folder / "closed.txt").exists()
        node.enable(name, False)
    assert (site.folder / "closed.txt").read_text() == "007"


def test_an_input_is_scaled_unless_it_asks_for_its_own_size_and_may_ask_for_a_key(site, studio):
    node = studio({"senders": {"big": {"video": "384x216i25", "enabled": True}}}, shapes={})

    def facts():
        return next_grain(site.domain, node.flow_id("shapes-out")).data[:40].view(np.int64).tolist()

    assert facts() == [192, 192, 0, 64, 0]  # absent: black, and transparent
    for name in ("plain", "own", "keyed"):
        node.connect(f"shapes-{name}", node.flow_id("big"))
    wait_for(lambda: np.allclose(facts(), [192, 384, 940, 674, 0], atol=1), explain=facts)


def test_a_function_that_is_too_slow_says_so_once(studio):
    node = studio(slow={})
    assert node.function("slow")["load"] < 0.5
    node.set("slow", seconds=0.05)
    found = wait_for(lambda: (found := node.function("slow"))["dropped"] > 60 and found["load"] > 2 and found)
    assert "too slow" in found["detail"] and found["ports"]["out"]["lost"] > 60
    (line,) = [each for each in node.log.splitlines() if "too slow" in each]
    assert "slow: the function is too slow" in line and "and it had 20.0 ms" in line


def test_a_traceback_is_logged_whole_and_status_names_the_users_line(studio):
    node = studio(wrong={})
    detail = node.wait("wrong-out", "failed")["detail"]
    assert "is shaped (10, 10, 3), and a 192x108p50 grain takes (108, 192, 3)" in detail and "studio.py:" in detail
    wait_for(lambda: "\n    Traceback (most recent call last):\n" in node.log and "\n        out.set_rgb(" in node.log)
