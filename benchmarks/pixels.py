"""Work that touches every pixel: each operation beside a copy and its peers, and then a whole studio."""

import itertools
import os
import statistics
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import psutil

import mxl
from mxl import pixels, testing

from . import peers
from .common import figure, limit, processor_time, ratio, site

HD = mxl.VideoFormat.parse("1080p50")
_RING, _TURNS = 12, 200
# Each job's words, and its most in copies of the grain and as a share of the faster peer's time.
_JOBS = {
    "mix": ("`mix`", 2, 0.5),
    "key": ("`key`, over the whole frame", 3, 0.5),
    "half": ("`scale` to half size", 2.5, 0.5),
    "720p": ("`scale` to 720p", 5, 0.5),
    "rgb": ("`rgb`", 4, 0.5),
    "set_rgb": ("`set_rgb`", 4, 0.5),
    "planes": ("`planes`", 2, None),
    "set_planes": ("`set_planes`", 2, None),
}


def _ring(format):
    """Noise, with a key that is never quite clear or opaque, so that nothing can be skipped."""
    chance, ring = np.random.default_rng(1), [testing.grain(format) for _ in range(_RING)]
    ring[0].set_rgb(chance.integers(0, 256, (format.slices, format.width, 3), np.uint8))
    if format.alpha:
        ring[0].set_key(chance.integers(100, 900, (format.slices, format.width), np.uint16))
    for each in ring[1:]:
        each.data[:] = ring[0].data
    return ring


def _medians(jobs, clock=time.thread_time, turns=_TURNS):
    """The jobs take turns, and each call has the next slot of every ring, so what it touches has left the caches."""
    slots, times = itertools.cycle(range(_RING)), {name: [] for name in jobs}
    for _ in range(turns):
        for name, job in jobs.items():
            slot, start = next(slots), clock()
            job(slot)
            times[name].append((clock() - start) * 1000)
    return {name: statistics.median(each) for name, each in times.items()}


def _ours(folder):
    a, b, out, fill = (_ring(each) for each in (HD, HD, HD, replace(HD, alpha=True)))
    half, small = (_ring(mxl.VideoFormat.parse(each)) for each in ("960x540p50", "720p50"))
    rgb, deep, planes = [each.rgb() for each in a], [each.rgb(np.uint16) for each in a], [each.planes() for each in a]
    strap = pixels.Overlay(np.full((200, 1600, 4), 200, np.uint8), HD, 160, 800)
    files = {
        "v210": [a[0].data],
        "rgb24": rgb[:1],
        "yuv422p10le": planes[0],
        "yuva422p10le": [*planes[0], fill[0].key()],
    }
    for name, arrays in files.items():
        (folder / name).write_bytes(b"".join(each.tobytes() for each in arrays))
    return _medians(
        {
            "copy": lambda n: np.copyto(out[n].data, a[n].data),
            "mix": lambda n: pixels.mix(a[n], b[n], 0.3, out=out[n]),
            "key": lambda n: pixels.key(a[n], fill[n], out=out[n]),
            "half": lambda n: pixels.scale(a[n], out=half[n]),
            "720p": lambda n: pixels.scale(a[n], out=small[n]),
            "rgb": lambda n: a[n].rgb(out=rgb[n]),
            "set_rgb": lambda n: out[n].set_rgb(rgb[n]),
            "planes": lambda n: a[n].planes(out=planes[n]),
            "set_planes": lambda n: out[n].set_planes(planes[n]),
            "`scale` from 720p": lambda n: pixels.scale(small[n], out=out[n]),
            "`rgb`, 16-bit": lambda n: a[n].rgb(out=deep[n]),
            "`set_rgb`, 16-bit": lambda n: out[n].set_rgb(deep[n]),
            "An `Overlay` of 1600 x 200": lambda n: strap.draw(out[n]),
        }
    )


def _on_two_cores():
    cores = os.sched_getaffinity(0)
    a, b, out = (_ring(mxl.VideoFormat.parse("2160p50")) for _ in range(3))
    jobs = {
        "mix": lambda n: pixels.mix(a[n], b[n], 0.3, out=out[n]),
        "scale": lambda n: pixels.scale(a[n], out=out[n], box=(0, 0, 1920, 1080)),
    }
    both = _medians(jobs, time.perf_counter, 50)
    os.sched_setaffinity(0, {min(cores)})
    try:
        one = _medians(jobs, time.perf_counter, 50)
    finally:
        os.sched_setaffinity(0, cores)
    for name, words in (("mix", "`mix` of 2160p"), ("scale", "`scale` from 2160p to 1080p")):
        yield ratio(f"{words}, by the clock", both[name], one[name], "on one core", None)


def operations():
    with site() as place:
        ours, said = _ours(place.folder), set()
        copy = ours.pop("copy")
        for job, (words, copies, share) in _JOBS.items():
            taken = ours.pop(job)
            yield ratio(words, taken, copy, "a copy", copies)
            for name, peer in (("FFmpeg", peers.ffmpeg), ("GStreamer", peers.gstreamer)):
                try:
                    yield ratio(words, taken, peer(place.folder, job), name, share)
                except peers.Missing as reason:
                    if str(reason) not in said:
                        said.add(str(reason))
                        print(f"{name} is skipped: {reason}", file=sys.stderr)
    for words, taken in ours.items():
        yield ratio(words, taken, copy, "a copy", None)
    yield from _on_two_cores()


def _cameras():
    return {f"camera{n}": {"video": "1080p50", "enabled": True} for n in range(1, 5)}


def _mixer(*sources, enabled=True):
    ports = {"input": {"count": len(sources), "connect": sources}}
    return {"type": "mixer", "video": "1080p50", "enabled": enabled, "parameters": {"position": 0.5}, "ports": ports}


def _lost(node):
    """The grains that each video port has had to do without."""
    status = node.status()
    ports = status["senders"] | status["receivers"]
    return Counter({name: each["lost"] for name, each in ports.items() if name != "tone" and "sound" not in name})


def _delays(reader, seconds):
    """For each grain that comes in that time: how many frames after the time of its index it was there."""
    delays, first = [], reader.head + 1
    for index in range(first, first + round(seconds * HD.rate)):
        try:
            reader.read(index, 1)
        except (mxl.MediaLost, mxl.NotReady):
            continue
        delays.append((mxl.now() - mxl.time_of(index, HD.rate)) / 1e9 * HD.rate)
    return delays


def _production(seconds):
    usual, cameras = {"video": "1080p50", "enabled": True}, _cameras()
    tiles = {"count": 4, "connect": ["keyer-out", "mixer-out", "camera3", "camera4"]}
    functions = {
        "mixer": _mixer(*cameras),
        "keyer": usual
        | {
            "type": "keyer",
            "parameters": {"opacity": 0.5},
            "ports": {"background": {"connect": "mixer-out"}, "fill": {"connect": "graphics"}},
        },
        "wall": usual | {"type": "multiviewer", "ports": {"input": tiles, "sound": {"count": 4, "connect": "tone"}}},
    }
    senders = cameras | {
        "graphics": usual | {"video": {"format": "1080p50", "alpha": True}},
        "tone": {"audio": 2, "enabled": True},
    }
    with site() as place:
        node = place.node(senders=senders, functions=functions)
        node.wait_for_more("wall-input1", 100)
        reader, family = mxl.open_reader(place.domain, node.flow_id("wall-out")), [each.pid for each in node.family()]
        lost, busy = _lost(node), processor_time(*family)
        delays = _delays(reader, seconds)
        busy, frames = processor_time(*family) - busy, round(seconds * HD.rate)
        lost = max([*(_lost(node) - lost).values(), frames - len(delays)])
        words = f"Four 1080p50 sources, a dissolve, a keyer and a multiviewer for {seconds:g} s: lost"
        yield limit(words, 100 * lost / frames, "%", 0.1)
        yield figure(
            "The same: from a frame's time until the multiviewer has sent it, median",
            statistics.median(delays),
            "frames",
        )
        yield figure("The same, p99", statistics.quantiles(delays, n=100)[98], "frames")
        yield figure("The same: all the workers, of one core", 100 * busy / seconds, "%")
        memory = psutil.Process(node.status("mixer-out")["pid"]).memory_maps()
        yield figure("Memory: the mixer", sum(each.pss for each in memory if ".mxl-flow" not in each.path) / 1e6, "MB")


def _dissolves(most=64, step=2, seconds=2):
    """More are enabled until one loses a grain or falls behind, twice running."""
    cameras = _cameras()
    pairs = itertools.cycle(itertools.permutations(cameras, 2))
    with site() as place:
        most = min(most, psutil.disk_usage(str(place.folder)).free // (11 * HD.grain_size) - len(cameras))
        node = place.node(
            senders=cameras, functions={f"me{n}": _mixer(*next(pairs), enabled=False) for n in range(most)}
        )
        node.wait_until_ready()
        held, starts, readers = 0, [], []

        def keeps_up():
            lost = _lost(node)
            time.sleep(seconds)
            behind = mxl.index_at(mxl.now(), HD.rate) - min(each.head for each in readers)
            return behind <= 2 and _lost(node) == lost

        for n in range(most):
            start = time.perf_counter()
            node.enable(f"me{n}-out")
            readers.append(mxl.open_reader(place.domain, node.flow_id(f"me{n}-out")))
            next(iter(readers[-1]))
            starts.append(time.perf_counter() - start)
            if (n + 1) % step == 0:
                if not (keeps_up() or keeps_up()):
                    break
                held = n + 1
        yield limit("A mixer, from being enabled until its first grain is out", statistics.median(starts[:5]), "s", 1.5)
        yield figure(f"1080p50 dissolves at once with no loss, of {most} tried", held, "")


def studio(seconds=60):
    yield from _production(seconds)
    yield from _dissolves()
