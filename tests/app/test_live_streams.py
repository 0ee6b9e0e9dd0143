"""`stream_in` and `stream_out` in a real node, with FFmpeg at the far ends."""

import contextlib
import os
import signal
import socket
import time

import psutil
import pytest

from tests.support import needs, wait_for
from tests.support.ffmpeg import needs_ffmpeg
from tests.support.servers import cli
from tests.support.streams import PROTOCOLS, SECRET, Hop, flashes, flashing, running, watching

pytestmark = needs_ffmpeg
FORMAT, FRAME = "128x72p25", 0.04


def through(name, into, out_of, **options):
    """Two functions: from one URL into MXL, and out again to another."""
    ports = {each: {"connect": f"{name}-in-{each}"} for each in ("video", "audio")}
    return {
        f"{name}-in": {"type": "stream_in", "video": FORMAT, "enabled": True, "options": {"url": into, **options}},
        f"{name}-out": {"type": "stream_out", "video": FORMAT, "options": {"url": out_of}, "ports": ports},
    }


def readings(node, name):
    return node.function(name)["readings"]


def await_flashes(path, level, explain, count=3):
    """The last few of that level are each within a frame of their pip."""

    def lags():
        time.sleep(0.3)  # reading the file is not free
        found = [lag for _, each, lag in flashes(path) if abs(each - level) < 10][-count:]
        return len(found) == count and max(map(abs, found)) < FRAME

    wait_for(lags, 60, lambda: (path.name, flashes(path), explain()))


def test_a_flash_and_a_pip_stay_together_in_each_protocol_and_after_the_sender_is_replaced(site):
    hops = {each: (Hop(each), Hop(each)) for each in PROTOCOLS}
    functions = {}
    for name, (into, out_of) in hops.items():
        functions |= through(name, into.listening, out_of.calling)
    node = site.node(functions=functions)
    for name, (_, out_of) in hops.items():
        site.enter_context(watching(out_of.input, site.folder / f"{name}.nut"))
    for changes in ({"level": 235}, {"level": 160, "size": "96x72", "rate": 50, "sample_rate": 44100}):
        with contextlib.ExitStack() as senders:
            for name, (into, _) in hops.items():
                if name in ("rtsp", "rtmp"):  # FFmpeg does not try again
                    wait_for(lambda into=into: listens(into.port), explain=lambda: node.log)
                senders.enter_context(flashing(into.output, **changes))
            for name in hops:
                await_flashes(site.folder / f"{name}.nut", changes["level"], lambda: node.log)
                assert readings(node, f"{name}-in")["state"] == "receiving"
    assert all(each["restarts"] == 0 for each in node.status()["senders"].values())

    shown = [node.log, *(" ".join(each.cmdline()) for each in node.family()), cli("check", node.file).stdout]
    paths = ["/api/v1/status", "/metrics", "/openapi.json", "/x-nmos/node/v1.3/senders", "/x-nmos/node/v1.3/flows"]
    shown += [node.http.get(each).text for each in paths]
    assert f"srt://127.0.0.1:{hops['srt'][0].port}" in node.log and not any(SECRET in each for each in shown)
    assert not any("numba" in each.path for process in node.family() for each in process.memory_maps())


def listens(port):
    return any(each.laddr.port == port and each.status == "LISTEN" for each in psutil.net_connections("tcp"))


def test_far_ends_that_never_answer_hold_nothing_up(site):
    mute = site.enter_context(socket.create_server(("127.0.0.1", 0)))  # it connects, and is never read
    place = f"me:{SECRET}@127.0.0.1:{mute.getsockname()[1]}/live/{SECRET}"
    functions = through("rtmp", *[f"rtmp://{place}"] * 2) | through("rtsp", *[f"rtsp://{place}"] * 2)
    node = site.node(functions=functions | through("srt", Hop("srt").calling, Hop("srt").listening))
    for name in ("rtmp", "rtsp", "srt"):
        node.wait_for_more(f"{name}-out-video", 30)
    wait_for(lambda: readings(node, "rtsp-in")["problem"] and readings(node, "srt-in")["problem"])
    assert readings(node, "rtsp-in")["problem"] == "there is no answer"
    family = len(node.family())
    for name in node.status()["receivers"] | node.status()["senders"]:
        node.enable(name, False)
    wait_for(lambda: len(node.family()) == family - 9)
    assert not any(each in node.log for each in (SECRET, "did not stop", "restarting", "Traceback"))


@pytest.mark.timeout(0)
def test_a_sender_whose_clock_is_fast_is_followed(site):
    seconds = float(needs("NMOS_MXL_TEST_DRIFT", "the seconds to run for, such as 600"))
    ppm = float(os.environ.get("NMOS_MXL_TEST_DRIFT_PPM", 200))
    into, out_of, path = Hop("srt"), Hop("srt"), site.folder / "drift.nut"
    node = site.node(functions=through("srt", into.listening, out_of.calling))
    worker, seen = psutil.Process(node.wait("srt-in-video", "writing")["pid"]), []
    with watching(out_of.input, path), flashing(into.output, speed=1 + ppm / 1e6):
        for _ in range(round(seconds / 10) + 1):
            time.sleep(10)
            seen.append(readings(node, "srt-in") | {"MB": worker.memory_info().rss >> 20})
        found = flashes(path)
    lags = sorted(lag for _, _, lag in found if abs(lag) < 0.4)  # a machine that is overloaded loses a pip now and then
    print(
        *seen[::6],
        f"{len(lags)} of {len(found)} flashes have pips, {lags[0] * 1000:.1f} to {lags[-1] * 1000:.1f} ms later",
        sep="\n",
    )
    print("the last ten:", [round(lag * 1000, 1) for _, _, lag in found[-10:]])
    assert len(lags) > 0.99 * len(found) > 0.95 * seconds / 0.8 and lags[0] > -FRAME and lags[-1] < FRAME
    assert seen[-1]["connections"] == 1 and max(each["delay_ms"] for each in seen) < 1500
    assert seen[-1]["MB"] - seen[1]["MB"] < 10


def test_a_far_end_that_stops_taking_is_dropped_and_called_again(site):
    (site.folder / "noise.py").write_text(
        "import mxl, os\ndef noise(out: mxl.VideoOut):\n    out.data[:] = memoryview(os.urandom(out.data.size))"
    )
    hop, common = Hop("rtmp"), {"video": "320x180p50", "enabled": True}
    out = {
        "type": "stream_out",
        "options": {"url": hop.calling, "bitrate": "100M"},
        "ports": {"video": {"connect": "noise-out"}},
    }
    node = site.node(functions={"noise": common | {"call": "noise:noise"}, "out": common | out})
    with running(f"-v fatal {hop.input} -c copy -f null -") as first:
        wait_for(lambda: readings(node, "out").get("state") == "sending", 30, lambda: node.log)
        first.send_signal(signal.SIGSTOP)
        wait_for(lambda: "the far end takes nothing" in node.log, 60, lambda: node.log)
        assert readings(node, "out")["dropped"] > 0
    with running(f"-v fatal {hop.input} -frames:v 5 -f null -") as second:
        assert second.wait(60) == 0
    assert node.function("out")["state"] == "running" and "restarting" not in node.log
