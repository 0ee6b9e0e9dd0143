"""Playing and recording files."""

import itertools
import os
import resource
import signal
from fractions import Fraction

import av
import numpy as np
import psutil
import pytest
from PIL import Image

import mxl
from nmos_mxl.clocks import to_tai
from tests.support import wait_for
from tests.support.media import (
    SMALL,
    SMALL_NAME,
    STEREO,
    Collector,
    Feeder,
    counting_clip,
    frame_number,
    next_grain,
    ramp,
)
from tests.support.servers import cli

FRAMES = 40


def make_clip(path, codec="ffv1", pixels="yuv422p10le", audio="pcm_s16le", rate=50, sample_rate=48000, frames=FRAMES):
    """The grey of each frame gives its number, and there is a beep during each twentieth."""
    with av.open(str(path), "w") as out:
        video, sound = out.add_stream(codec, rate, {"qp": "4"}), out.add_stream(audio, sample_rate, layout="stereo")
        video.width, video.height, video.pix_fmt = 192, 108, pixels
        for number in range(frames):
            frame = av.VideoFrame.from_ndarray(np.full((108, 192, 3), grey(number), np.uint8))
            frame.pts = number
            count = sample_rate // rate
            beep = np.sin(np.arange(count) * 0.3) * 0.5 * (number % 20 == 10)
            samples = av.AudioFrame.from_ndarray(np.array([beep, beep], np.float32), "fltp", "stereo")
            samples.sample_rate, samples.pts = sample_rate, number * count
            out.mux([*video.encode(frame), *sound.encode(samples)])
        out.mux([*video.encode(), *sound.encode()])
    return {"type": "file", "path": str(path)}


def grey(number):
    return 8 + 6 * (number % FRAMES)


def number_of(rgb):
    return round((rgb[40:60, 80:100].mean() - 8) / 6)


def decoded(path, **stream):
    with av.open(str(path)) as file:
        return list(file.decode(**stream))


@pytest.mark.parametrize(
    ("clip", "recording"),
    [
        ({"path": "in.mkv"}, {"path": "out.mkv", "codec": "ffv1"}),
        (
            {
                "path": "in.mp4",
                "codec": "libx264",
                "pixels": "yuv420p",
                "audio": "aac",
                "sample_rate": 44100,
                "frames": 200,
            },
            {"path": "out.mp4"},
        ),
    ],
    ids=["lossless", "h264"],
)
def test_a_clip_comes_through_a_relay_into_a_recording_in_order_and_in_step(site, clip, recording):
    source, kinds = (
        make_clip(**clip | {"path": site.folder / clip["path"]}),
        {"v": {"video": SMALL_NAME}, "a": {"audio": 2}},
    )
    senders = {f"{name} file": kind | {"source": source, "enabled": True} for name, kind in kinds.items()}
    senders |= {
        f"{name} relay": kind
        | {"source": {"type": "relay", "receiver": f"{name} in", "latency_ms": 400}, "enabled": True}
        for name, kind in kinds.items()
    }
    receivers = {f"{name} {place}": dict(kind) for name, kind in kinds.items() for place in ("in", "end")}
    receivers["v end"]["sink"] = {"type": "record", "audio": "a end"} | recording
    node = site.node(senders=senders, receivers=receivers)
    for name in "av":
        node.connect(f"{name} in", node.flow_id(f"{name} file"))
        wait_for(lambda name=name: node.status(f"{name} relay")["inputs"][f"{name} in"]["state"] == "receiving")
    for name in "av":
        node.connect(f"{name} end", node.flow_id(f"{name} relay"))
    node.wait_for_more("v end", clip.get("frames", 80) + 20)
    node.enable("v end", False)

    frames, sound = (decoded(site.folder / recording["path"], **{kind: 0}) for kind in ("video", "audio"))
    numbers = [number_of(each.to_ndarray(format="gray")) for each in frames]
    assert len(numbers) >= 100 and numbers == [(numbers[0] + n) % FRAMES for n in range(len(numbers))]
    samples = np.concatenate([each.to_ndarray()[0, :: 1 if each.format.is_planar else 2] for each in sound])
    loud = sound[0].time + np.flatnonzero(abs(samples) > 0.2) / 48000
    onsets = loud[np.diff(loud, prepend=-1) > 0.1]
    flashes = [frame.time for frame, number in zip(frames[1:-2], numbers[1:], strict=False) if number % 20 == 10]
    assert len(flashes) >= 4 and all(abs(onsets - each).min() < 0.02 for each in flashes)


def test_other_rates_shapes_and_stills_are_converted(site):
    Image.new("RGB", (50, 50), (255, 0, 0)).save(site.folder / "square 100%d.png")
    clip = make_clip(site.folder / "slow.mov", "prores_ks", rate=25)
    (site.folder / "broken.mp4").write_text("not a film")
    senders = {
        "still": {"video": SMALL_NAME, "source": {"type": "file", "path": "square 100%d.png"}},
        "fields": {"video": "384x216i25", "source": clip},
        "mono": {"audio": {"channels": 1, "rate": 96000}, "source": clip},
        "broken": {"video": SMALL_NAME, "source": {"type": "file", "path": "broken.mp4"}},
    }
    node = site.node(senders={name: each | {"enabled": True} for name, each in senders.items()})
    assert np.allclose(
        next_grain(site.domain, node.flow_id("still")).rgb()[54, [10, 96]], [(0, 0, 0), (255, 0, 0)], atol=3
    )
    for _ in range(5):
        grain = next_grain(site.domain, node.flow_id("fields"))
        assert number_of(grain.rgb()) == grain.index // 2 % FRAMES
    with Collector(site.domain, node.flow_id("mono")) as heard:
        loud = heard.first + np.flatnonzero(abs(heard.samples(heard.first, heard.first + 96_000)[0]) > 0.2)
    assert set(loud // 3840 % 20) == {10}
    assert "cannot play" in node.wait("broken", "failed")["detail"]


@pytest.mark.parametrize(
    ("ending", "suffix"), [*itertools.product(["killed", "out of space"], [".mkv", ".mov", ".mp4"]), ("killed", ".mxf")]
)
def test_a_recording_never_overwrites_and_plays_however_it_ends(site, suffix, ending):
    (precious := site.folder / f"take{suffix}").write_text("precious")
    node = site.node(receivers={"in": {"video": "any", "sink": {"type": "record", "path": str(precious)}}})
    with Feeder(site.domain, SMALL) as feeder:
        node.connect("in", feeder.flow_id)
        node.wait_for_more("in", 70)
        status = node.status("in")
        if ending == "killed":
            os.kill(status["pid"], signal.SIGKILL)
        else:  # a limit on its files fails the write in the middle, as a full disk does
            psutil.Process(status["pid"]).rlimit(resource.RLIMIT_FSIZE, (os.path.getsize(status["file"]) + 5000,) * 2)
        wait_for(lambda: node.status("in").get("file", "").endswith(f"take-2{suffix}"))
    assert ending == "killed" or "cannot record" in node.log
    with av.open(status["file"]) as file:
        assert all(next(frames).width == 192 for frames in [file.decode(video=0)] for _ in range(25))
    assert precious.read_text() == "precious"


def test_audio_is_recorded_bit_for_bit_and_fields_are_woven(site):
    sinks = {
        "a": {"audio": "any", "sink": {"type": "record", "path": "a.wav"}},
        "i": {"video": "any", "sink": {"type": "record", "path": "i.mkv"}},
    }
    node = site.node(receivers=sinks, senders={"bars": {"video": "192x108i25", "enabled": True}})
    node.connect("i", node.flow_id("bars"))
    with Feeder(site.domain, mxl.AudioFormat(16, STEREO.rate)) as feeder:
        node.connect("a", feeder.flow_id)
        node.wait_for_more("a", 24_000)
    assert node.stop() == 0
    samples = np.concatenate([each.to_ndarray().reshape(-1, 16) for each in decoded(site.folder / "a.wav", audio=0)])
    assert np.array_equal(samples[:, 15], ramp(1, 15, int(samples[0, 15]), len(samples)))
    frames = decoded(site.folder / "i.mkv", video=0)
    assert (frames[0].height, (frames[5].pts - frames[4].pts) * frames[4].time_base) == (108, Fraction(1, 25))


def test_a_player_and_a_recorder_start_on_the_grain_that_is_asked_for(site):
    counting_clip(site.folder / "clip.mov", 3, rate=50)
    ports = {each: {"connect": f"play-{each}"} for each in ("video", "audio")}
    common, rate = {"video": "48x16p50", "audio": 1}, Fraction(50)
    recorder = {
        "type": "recorder",
        "options": {"path": "take.mkv", "codec": "ffv1"},
        "ports": ports,
        "latency_ms": 1000,
    }
    player = {"type": "player", "options": {"clips": ["clip.mov"]}, "enabled": True}
    node = site.node(functions={"play": common | player, "keep": common | recorder})
    node.wait("keep-video", "receiving")
    with (
        Collector(site.domain, node.flow_id("play-video"), keep=4) as seen,
        Collector(site.domain, node.flow_id("play-audio")) as heard,
    ):
        first = mxl.index_at(mxl.now(), rate) + 150
        starts = [first + 5 * n + n // 3 for n in range(20)]
        for start in starts:
            node.set("play", at=to_tai(mxl.time_of(start, rate)), playing=True)
            node.set("play", at=to_tai(mxl.time_of(start + 4, rate)), playing=False)
        for index, recording in ((starts[10] + 1, True), (starts[11] + 2, False)):
            node.set("keep", at=to_tai(mxl.time_of(index, rate)), recording=recording)
        seen.until(starts[-1] + 4)
        for start in starts:
            assert [frame_number(seen.grains()[start + n]) for n in range(-1, 4)] == [
                3 - 2 * (start == first),
                1,
                2,
                3,
                3,
            ]
            assert heard.samples(start * 960 - 1, start * 960 + 2881)[0].tolist() == [*range(2881), 0]
    wait_for(
        lambda: (
            node.function("keep")["readings"]
            == {"recording": False, "file": str(site.folder / "take.mkv"), "seconds": 0.12}
        )
    )
    frames, sound = (decoded(site.folder / "take.mkv", **{kind: 0}) for kind in ("video", "audio"))
    assert [frame_number(mxl.essence.from_frame(each)[0]) for each in frames] == [2, 3, 3, 3, 1, 2]
    assert np.concatenate([each.to_ndarray()[0] for each in sound]).tolist() == [
        *range(961, 2881),
        *[0] * 1920,
        *range(1, 1921),
    ]


def test_what_differs_from_its_label_is_named(site):
    """A relay's input of another colour, and a clock that is not TAI."""
    hdr = {"format": SMALL_NAME, "colorspace": "BT2020", "transfer_characteristic": "PQ"}
    relay = {"video": SMALL_NAME, "source": {"type": "relay", "receiver": "in"}, "enabled": True}
    node = site.node(
        senders={"hdr": {"video": hdr, "enabled": True}, "out": relay},
        receivers={"in": {"video": "any", "connect": "hdr"}},
    )
    wait_for(
        lambda: all(each in node.status("out")["detail"] for each in ("BT2020", "PQ")),
        explain=lambda: node.status("out"),
    )
    warnings = [
        each.count("TAI offset is 0 s") for each in (" ".join(cli("check", node.file).stdout.split()), node.log)
    ]
    assert warnings == [mxl.kernel_tai_offset() == 0] * 2
