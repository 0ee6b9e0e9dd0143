"""The pixel jobs in FFmpeg and GStreamer, on one thread. The time of reading the files is taken off."""

import os
import resource
import shutil
import subprocess

TURNS = 3
_FFMPEG_FRAMES, _GSTREAMER_FRAMES = 100, 25  # enough for the work to outweigh starting the program
_CATMULL_ROM, _EXACT = "flags=bicubic:param0=0:param1=0.5", "flags=bilinear+accurate_rnd+full_chroma_int"
_PLANAR = "format=yuv422p10le"
# Otherwise much of the time, and of its scatter, is the kernel giving them fresh pages for each frame.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**31)}


class Missing(Exception):
    """Says why there is no figure."""


def _seconds(command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, env=os.environ | _KEEP_MEMORY
    )
    if done.returncode:
        raise Missing(f"{command[0]} failed: {done.stderr.strip()[-200:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _milliseconds(job, reading, frames, packages):
    if shutil.which(job[0]) is None:
        raise Missing(f"{job[0]} is not installed; Debian has it in {packages}")
    working, idle = map(min, zip(*((_seconds(job), _seconds(reading)) for _ in range(TURNS)), strict=True))
    return (working - idle) * 1000 / frames


def ffmpeg(folder, job):
    """`folder` holds a frame in each file: `v210`, `rgb24`, `yuv422p10le`, and the fill as `yuva422p10le`."""
    files, graph, codec = {
        "mix": (["v210", "v210"], "blend=all_mode=normal:all_opacity=0.3", "v210"),
        "key": (["v210", "yuva422p10le"], "overlay=format=yuv422p10", "v210"),
        "half": (["v210"], f"scale=960:540:{_CATMULL_ROM}", "v210"),
        "720p": (["v210"], f"scale=1280:720:{_CATMULL_ROM}", "v210"),
        "rgb": (["v210"], f"scale=in_color_matrix=bt709:{_EXACT},format=rgb24", "wrapped_avframe"),
        "set_rgb": (["rgb24"], f"scale=out_color_matrix=bt709:{_EXACT},{_PLANAR}", "v210"),
        "planes": (["v210"], _PLANAR, "wrapped_avframe"),
        "set_planes": (["yuv422p10le"], _PLANAR, "v210"),
    }[job]
    start = ["ffmpeg", "-v", "error", "-filter_complex_threads", "1"]
    for name in files:
        kind = ["-f", "v210"] if name == "v210" else ["-f", "rawvideo", "-pixel_format", name]
        start += ["-threads", "1", "-stream_loop", str(_FFMPEG_FRAMES - 1)]
        start += [*kind, "-video_size", "1920x1080", "-i", folder / name]
    end = ["-threads", "1", "-f", "null", "-"]
    every = [word for place in range(len(files)) for word in ("-map", str(place))]
    working = [*start, "-filter_complex", graph, "-c:v", codec, *end]
    return _milliseconds(working, [*start, *every, "-c", "copy", *end], _FFMPEG_FRAMES, "ffmpeg")


def gstreamer(folder, job):
    """From the same files."""
    convert = "videoconvert dither=none n-threads=1"
    scale = "videoconvertscale method=catrom dither=none n-threads=1 add-borders=false ! video/x-raw,format=v210"
    mixer = "compositor name=m background=black max-threads=1"
    files, pipeline = {
        "mix": (["v210", "v210"], f"{mixer} sink_1::alpha=0.3 ! video/x-raw,format=I422_10LE ! {convert} ! V210"),
        "key": (["v210", "yuva422p10le"], f"{mixer} ! video/x-raw,format=AYUV64 ! {convert} ! V210"),
        "half": (["v210"], f"{scale},width=960,height=540"),
        "720p": (["v210"], f"{scale},width=1280,height=720"),
        "rgb": (["v210"], f"{convert} ! video/x-raw,format=RGB"),
        "set_rgb": (["rgb24"], f"{convert} ! V210"),
        "planes": (["v210"], f"{convert} ! video/x-raw,format=I422_10LE"),
        "set_planes": (["yuv422p10le"], f"{convert} ! V210"),
    }[job]
    formats = {"v210": "v210", "rgb24": "rgb", "yuv422p10le": "i422-10le", "yuva422p10le": "a422-10le"}
    sources = [
        f"multifilesrc location={folder / name} loop=true num-buffers={_GSTREAMER_FRAMES} ! "
        f"rawvideoparse format={formats[name]} width=1920 height=1080 framerate=50/1 ! "
        for name in files
    ]
    pipeline = pipeline.replace("V210", "video/x-raw,format=v210,colorimetry=bt709") + " ! fakesink"
    working = sources[0] + pipeline + "".join(f" {each}m." for each in sources[1:])
    reading = " ".join(f"{each}fakesink" for each in sources)
    commands = (["gst-launch-1.0", "-q", *each.split()] for each in (working, reading))
    return _milliseconds(*commands, _GSTREAMER_FRAMES, "gstreamer1.0-tools and gstreamer1.0-plugins-base and -good")
