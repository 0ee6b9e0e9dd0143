"""What each kind of file and each protocol costs at 1080p50, in processor time, which holds on a busy machine.

The picture is FFmpeg's `testsrc2` with a little noise, and the sound is stereo. It needs `ffmpeg`.
"""

import itertools
import shutil
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import psutil

import mxl
from mxl._network._address import parse
from mxl.functions.player import Player
from mxl.functions.recorder import Recorder
from mxl.functions.stream_out import StreamOut
from tests.support import wait_for
from tests.support.ffmpeg import ffmpeg
from tests.support.streams import PROTOCOLS, Hop, running

from .common import processor_time, site

HD, FRAMES, SECONDS = mxl.VideoFormat.parse("1080p50"), 50, 10
SOURCE = "-f lavfi -i testsrc2=s=1920x1080:r=50:d=1,noise=alls=4:allf=t -f lavfi -i sine=r=48000:d=1 -ac 2"
SDR = "-colorspace bt709 -color_primaries bt709 -color_trc bt709"
H264 = "-c:v libx264 -preset veryfast -b:v 10M -g 50 -c:a aac"
FIELDS = "-vf interlace -flags +ildct+ilme -top 1"
PLAYED = {
    "H.264, 10 Mbit/s": ("mp4", f"{H264} {SDR}"),
    "HEVC 10-bit, 10 Mbit/s": (
        "mp4",
        "-c:v libx265 -preset ultrafast -b:v 10M -pix_fmt yuv420p10le -x265-params log-level=0",
    ),
    "MPEG-2 4:2:2 1080i25, de-interlaced": ("mxf", f"-c:v mpeg2video -b:v 50M -pix_fmt yuv422p -bf 2 {FIELDS}"),
    "ProRes 422 HQ": ("mov", f"-c:v prores_aw -profile:v 3 -pix_fmt yuv422p10le {SDR}"),
    "ProRes 4444, with its key": ("mov", f"-c:v prores_aw -profile:v 4 -pix_fmt yuva444p10le {SDR}"),
    "DNxHR HQX": ("mxf", f"-c:v dnxhd -profile:v dnxhr_hqx -pix_fmt yuv422p10le {SDR}"),
    "FFV1": ("mkv", f"-c:v ffv1 -level 3 -pix_fmt yuv422p10le {SDR}"),
    "H.264 in HLG, converted to SDR": (
        "mp4",
        f"{H264} -colorspace bt2020nc -color_primaries bt2020 -color_trc arib-std-b67",
    ),
}
RECORDED = {"h264": "mp4", "prores": "mov", "dnxhr": "mxf", "ffv1": "mkv"}


def row(work, seconds, frames):
    return f"| {work} | {1000 * seconds / frames:.1f} ms a frame, {50 * seconds / frames:.2f} cores | | | | |"


def play(path, format, each=lambda grain, block: None, frames=FRAMES):
    """The processor time of every thread, round the loop, once it has been cued."""
    player = Player(mxl.Context("player", {"video": format}), [path])
    grain = mxl.testing.grain(format)
    player(grain, mxl.testing.block(2, 960))
    began = time.process_time()
    for grain.index in range(1, frames + 1):
        player(grain, block := mxl.testing.block(2, 960, index=960 * grain.index), playing=True, loop=True)
        each(grain, block)
    return time.process_time() - began


def decoded(path):
    pictures = []
    play(path, HD, lambda grain, block: pictures.append((grain.data.copy(), block)))
    return pictures


def files():
    if not shutil.which("ffmpeg"):
        return
    with tempfile.TemporaryDirectory() as name:
        for number, (what, (suffix, codec)) in enumerate(PLAYED.items()):
            ffmpeg(f"{SOURCE} {codec}", path := Path(name, f"{number}.{suffix}"))
            format = mxl.VideoFormat(HD.width, HD.height, HD.rate, alpha="key" in what)
            yield row(f"Play {what}", play(path, format, frames=2 * FRAMES), 2 * FRAMES)
        pictures = decoded(Path(name, "0.mp4"))
        for codec, suffix in RECORDED.items():
            recorder, grain = Recorder(codec=codec, path=Path(name, f"out.{suffix}")), mxl.testing.grain(HD)
            began = time.process_time()
            for grain.index, (grain.data, block) in enumerate(pictures, 1):
                recorder(grain, block, recording=True)
            recorder.close()
            yield row(f"Record `{codec}` in .{suffix}", time.process_time() - began, FRAMES)


def receiving(place, clip, hop):
    """In a node, at the stream's own pace."""
    node = place.node(
        functions={"in": {"type": "stream_in", "video": "1080p50", "enabled": True, "options": {"url": hop.listening}}}
    )
    node.wait_for_more("in-video", 25)
    worker = psutil.Process(node.status("in-video")["pid"])
    with running(f"-v fatal -re -stream_loop -1 -i {clip} -c copy {hop.output}"):
        wait_for(lambda: node.function("in")["readings"]["state"] == "receiving", 60, lambda: node.log)
        time.sleep(2)
        before = processor_time(worker)
        time.sleep(SECONDS)
        seconds = processor_time(worker) - before
    node.stop()
    return seconds, SECONDS * HD.rate


def sending(pictures, hop):
    """In this process and the one that sends, and slowly enough that a busy machine drops nothing."""
    context = mxl.Context("out", {"video": HD, "audio": mxl.AudioFormat(2)})
    grain, indices = mxl.testing.grain(HD), itertools.count(1)

    def send():
        time.sleep(0.06)
        grain.index = next(indices)
        grain.data, block = pictures[grain.index % FRAMES]
        return function(grain, replace(block, index=960 * grain.index))

    with (
        closing(StreamOut(context, parse(hop.calling, sending=True))) as function,
        running(f"-v fatal {hop.input} -c copy -f null -") as far_end,
    ):
        wait_for(lambda: send().state == "sending", 60)
        ours = [psutil.Process(), *(each for each in psutil.Process().children() if each.pid != far_end.pid)]
        before = processor_time(*ours)
        dropped = [send() for _ in range(2 * FRAMES)][-1].dropped
        return processor_time(*ours) - before, 2 * FRAMES - dropped


def streams():
    """One function at a time. The far end is an FFmpeg that only copies packets."""
    if not shutil.which("ffmpeg"):
        return
    with site() as place:
        ffmpeg(f"{SOURCE} {H264} {SDR}", clip := place.folder / "clip.mp4")
        pictures = decoded(clip)
        for protocol in PROTOCOLS:
            yield row(f"`stream_in`, {protocol.upper()}", *receiving(place, clip, Hop(protocol)))
            yield row(f"`stream_out`, {protocol.upper()}", *sending(pictures, Hop(protocol)))
