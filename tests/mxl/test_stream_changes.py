"""A stream that changes while its packets keep coming from one socket, as they do through a gateway."""

import contextlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mxl
from mxl._network._address import parse
from mxl.functions.stream_in import StreamIn
from tests.support import wait_for
from tests.support.ffmpeg import drawn, ffmpeg, needs_ffmpeg, strongest, tones
from tests.support.servers import free_port

pytestmark = needs_ffmpeg
VIDEO, H264 = mxl.VideoFormat(64, 36, 25), "-c:v libx264 -tune zerolatency -g 10"
SECONDS = 2


class Gateway(threading.Thread):
    """Sends `stream` round and round at its own pace, so that its timestamps also break at each turn."""

    def __init__(self, stream):
        super().__init__(daemon=True)
        self.stream, self.port = stream, free_port()

    def run(self):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while stream := self.stream:
                began = time.monotonic()
                for at in range(0, len(stream), 1316):
                    time.sleep(max(began + SECONDS * at / len(stream) - time.monotonic(), 0))
                    sender.sendto(stream[at : at + 1316], ("127.0.0.1", self.port))


def stream(level, pitch, codecs):
    made = drawn(level, seconds=SECONDS) + (tones([pitch], seconds=SECONDS) if pitch else "")
    return ffmpeg(f"{made} {codecs} -pes_payload_size 0 -muxdelay 0.1 -muxrate 800k -f mpegts -")


CHANGES = [
    ((400, f"{H264} -c:a aac"), "-c:v mpeg2video -g 10 -c:a mp2"),
    ((400, f"{H264} -c:a aac"), f"{H264} -c:a aac -mpegts_start_pid 700"),
    ((0, H264), f"{H264} -c:a aac"),
]


def test_new_codecs_new_pids_and_added_sound_are_followed():
    with ThreadPoolExecutor(len(CHANGES)) as together:  # each mostly waits
        assert list(together.map(follow, *zip(*CHANGES, strict=True))) == [True] * len(CHANGES)


def follow(before, after):
    gateway, audio = Gateway(stream(100, *before)), mxl.AudioFormat(1)
    url = parse(f"udp://127.0.0.1:{gateway.port}", sending=False)
    function, done = StreamIn(mxl.Context("in", {"video": VIDEO, "audio": audio}), url), 0

    def playing():
        nonlocal done
        if (index := mxl.index_at(mxl.now(), VIDEO.rate)) > done:
            grain, block = mxl.testing.grain(VIDEO, index=index), mxl.testing.block(1, 1920, index=1920 * index)
            done = index
            function(grain, block)
            return round(grain.planes().y.mean() / 40) * 10, *strongest(block.samples)
        return None

    with contextlib.closing(function):
        gateway.start()
        try:
            wait_for(lambda: playing() == (100, before[0]), 30)
            gateway.stream = stream(200, 800, after)
            return wait_for(lambda: playing() == (200, 800), 30, lambda: after)
        finally:
            gateway.stream = None
