"""Flows whose every grain and sample says where it came from, and a collector to read them back."""

import contextlib
import threading
import uuid
from fractions import Fraction

import av
import numpy as np

import mxl
from nmos import parse_time
from nmos_mxl.clocks import to_mxl_time
from tests.support import wait_for

SMALL = mxl.VideoFormat(192, 108, Fraction(50))
SMALL_NAME = "192x108p50"
STEREO = mxl.AudioFormat(2)
RAMP = 2**16


def definition(format, flow_id=None, **more):
    return mxl.FlowDefinition(flow_id or str(uuid.uuid4()), format, **more)


def pattern(index, size):
    return ((index + np.arange(size)) % 251).astype(np.uint8)


def ramp(mark, channel, index, count):
    """Whole numbers below 2**24, which float32 holds exactly. Never 0, which is silence."""
    return ((index + np.arange(count)) % RAMP + RAMP * (mark * 8 + channel + 1)).astype(np.float32)


def stamp(grain):
    """The mark and index that a `Feeder` wrote."""
    return tuple(grain[:16].view(np.uint64).tolist())


def index_of(activation, rate):
    return mxl.index_at(to_mxl_time(parse_time(activation["activation_time"])), rate)


class _Loop(threading.Thread):
    def __init__(self):
        super().__init__(daemon=True)
        self.stopping, self.error = threading.Event(), None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.join()
        self.end.close()
        if self.error:
            raise self.error

    def run(self):
        try:
            while not self.stopping.is_set():
                self.step()
        except Exception as error:
            self.error = error


class Feeder(_Loop):
    """A paced writer that never skips. `shift_ns` puts it on another clock. A `plain` one writes only the stamp."""

    def __init__(self, domain, format, mark=1, flow_id=None, shift_ns=0, plain=False, **more):
        super().__init__()
        self.end = mxl.open_writer(domain, definition(format, flow_id, **more), backend=mxl.load_backend("embedded"))
        self.flow_id, self.mark, self.paused = self.end.definition.id, mark, False
        self._format, self._shift, self._plain = format, shift_ns, plain
        self._index = mxl.index_at(mxl.now() + shift_ns, format.index_rate)

    def step(self):
        format, index = self._format, self._index
        count = format.batch if isinstance(format, mxl.AudioFormat) else 0
        if self.stopping.wait(max(0, mxl.time_of(index + count, format.index_rate) - mxl.now() - self._shift) / 1e9):
            return
        self._index += count or 1
        if self.paused:
            return
        with self.end.open(index, count) if count else self.end.open(index) as item:
            self.draw(item)

    def draw(self, item):
        if isinstance(item, mxl.Block):
            for channel in range(item.format.channels):
                item.samples[channel] = ramp(self.mark, channel, item.index, item.count)
        else:
            if not self._plain:
                item.data[:] = pattern(item.index, item.data.size)
            item.data[:16].view(np.uint64)[:] = self.mark, item.index


class Collector(_Loop):
    """Copies everything that a flow carries from now on, or the first `keep` bytes of each grain. A gap is an error."""

    def __init__(self, domain, flow_id, keep=None):
        super().__init__()
        self._keep = keep
        self.end = mxl.open_reader(domain, flow_id, backend=mxl.load_backend("embedded"))
        self.first = self.next = wait_for(lambda: self.end.head) + isinstance(self.end, mxl.GrainReader)
        self.items = []

    def step(self):
        try:
            if isinstance(self.end, mxl.SampleReader):
                self.items.append(self.end.read(self.next, 480, 0.05).samples.copy())
                self.next += 480
            else:
                self.items.append(self.end.read(self.next, 0.05).data[: self._keep].copy())
                self.next += 1
        except mxl.NotReady:
            pass

    def until(self, index):
        wait_for(lambda: self.error or self.next >= index)
        assert self.error is None

    def more(self, count):
        self.until(self.end.head + count)

    def samples(self, start, end):
        self.until(end)
        return np.concatenate(self.items[:], axis=1)[:, start - self.first : end - self.first]

    def grains(self):
        return dict(enumerate(self.items[:], self.first))


def next_grain(domain, flow_id):
    reader = mxl.open_reader(domain, flow_id, backend=mxl.load_backend("embedded"))

    def attempt():
        with contextlib.suppress(mxl.MediaLost):  # a writer skips grains on a busy machine
            return [reader.read(wait_for(lambda: reader.head) + 1, 5)]

    return wait_for(attempt)[0]


def counting_clip(path, frames, first=1, rate=25):
    """Lossless. Its frames are numbered from `first`, for `frame_number`, and each sample is its own number from 1."""
    with av.open(str(path), "w") as out:
        video, sound = out.add_stream("v210", rate), out.add_stream("pcm_f32le", 48000, layout="mono")
        video.width, video.height, video.pix_fmt = 48, 16, "yuv422p10le"
        for number in range(frames):
            y, chroma = np.full((16, 48), 64 + 8 * (first + number), np.uint16), np.full((16, 24), 512, np.uint16)
            frame = mxl.essence.to_frame(mxl.essence.from_planes(mxl.essence.Planes(y, chroma, chroma)), 48)
            frame.pts = number
            out.mux(video.encode(frame))
        count = round(frames * 48000 / rate)
        samples = av.AudioFrame.from_ndarray(np.arange(1, count + 1, dtype=np.float32)[None], "flt", "mono")
        samples.sample_rate, samples.pts = 48000, 0
        out.mux([*sound.encode(samples), *video.encode(), *sound.encode()])
    return path


def frame_number(data):
    """Of a grain of a `counting_clip`, or 0 for black."""
    return round(((int(data[:4].view(np.uint32)[0]) >> 10 & 0x3FF) - 64) / 8)
