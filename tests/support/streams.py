"""FFmpeg at both ends of a live stream, with a flash and a pip to tell whether picture and sound stay together."""

import contextlib
import shlex
import subprocess

import av
import numpy as np

from tests.support.ffmpeg import FFMPEG
from tests.support.servers import free_port

PROTOCOLS = ("udp", "rtp", "srt", "rtsp", "rtmp")
SECRET = "open-sesame-0451"
MUXERS = {"udp": "mpegts", "rtp": "rtp_mpegts", "srt": "mpegts", "rtsp": "rtsp -rtsp_transport tcp", "rtmp": "flv"}


class Hop:
    """The URLs of one connection on loopback. The end that receives is the one that listens."""

    def __init__(self, protocol):
        self.protocol, self.port, _ = protocol, free_port(), free_port()  # RTCP takes the next
        self.calling, self.listening = (
            f"{protocol}://{f'me:{SECRET}@' * (protocol == 'rtsp')}127.0.0.1:{self.port}{each}"
            for each in {
                "udp": ("?pkt_size=1316", "?localaddr=127.0.0.1"),
                "rtp": ("?localaddr=127.0.0.1",) * 2,
                "srt": (f"?passphrase={SECRET}", f"?mode=listener&passphrase={SECRET}"),
                "rtsp": ("/live", "/live?listen"),
                "rtmp": (f"/live/{SECRET}", f"/live/{SECRET}?listen"),
            }[protocol]
        )

    @property
    def output(self):
        """FFmpeg's arguments to send."""
        return f"-f {MUXERS[self.protocol]} '{self.calling}'"

    @property
    def input(self):
        """And to receive."""
        flags = {"rtsp": "-rtsp_flags listen", "rtmp": "-listen 1", "rtp": "-localaddr 127.0.0.1"}
        return f"{flags.get(self.protocol, '')} -i '{self.listening.removesuffix('?listen')}'"


@contextlib.contextmanager
def running(arguments):
    """FFmpeg, which is killed at the end."""
    with subprocess.Popen([*FFMPEG, *shlex.split(arguments)]) as process:
        try:
            yield process
        finally:
            process.kill()


def flashing(output, *, level=235, size="128x72", rate=25, sample_rate=48000, speed=1, codecs="libx264 -c:a aac"):
    """Sends a flash of that level and a pip together, each 40 ms long, every 0.8 s."""
    now = "lt(mod(t+0.0001,0.8),0.04)"
    return running(
        f"""-readrate {speed} -f lavfi -i "color=s={size}:r={rate},lutyuv=y={level}:enable='{now}'[out0];"""
        f"""aevalsrc='0.5*sin(2*PI*1000*t)*{now}':s={sample_rate}:c=stereo[out1]" """
        f"-c:v {codecs} -g 12 -bf 2 -threads 1 -x264-params rc-lookahead=0 {output}"
    )


def watching(input, path):
    """Receives, decodes, and keeps the result with its timestamps."""
    return running(
        f"-v fatal -analyzeduration 1500000 -threads 1 {input} -s 8x8 -c:v rawvideo -fps_mode passthrough "
        f"-enc_time_base 1:90000 -ac 1 -c:a pcm_f32le -flush_packets 1 -max_interleave_delta 100000 -f nut {path}"
    )


def flashes(path):
    """For each flash so far: its time, its level, and how much later the nearest pip is."""
    lit, pips, last, loud_at, heard_to = [], [], 16, -1, 0
    with contextlib.suppress(av.FFmpegError), av.open(path) as file:
        for frame in file.decode():
            if isinstance(frame, av.VideoFrame):
                level = int(frame.to_ndarray()[4, 4])
                lit, last = lit + [(frame.time, level)] * (level > 100 >= last), level
                continue
            heard_to = frame.time
            for time in frame.time + np.flatnonzero(abs(frame.to_ndarray()[0]) > 0.2) / frame.sample_rate:
                pips, loud_at = pips + [time] * bool(time - loud_at > 0.1), time
    return [
        (time, level, float(min((each - time for each in pips), key=abs, default=np.inf)))
        for time, level in lit
        if 0.5 < time < heard_to - 0.1
    ]
