"""Media whose every byte follows from its index: functions that write it, and an auditor that checks it.

A node loads this file as a function's code, so it imports nothing of the tests.
"""

import contextlib
import functools
import threading
import time
from typing import Annotated

import numpy as np

import mxl
from mxl._reader import Cursor

_PRIME = 251


@functools.cache
def _cycle(size):
    return (np.arange(size + _PRIME) % _PRIME).astype(np.uint8)


def fill(grain):
    grain.data[:] = _cycle(grain.data.size)[grain.index % _PRIME :][: grain.data.size]
    grain.data[:8].view(np.uint64)[0] = grain.index


def is_right(grain, step=1):
    expected = _cycle(grain.data.size)[grain.index % _PRIME :][8 : grain.data.size]
    return grain.data[:8].view(np.uint64)[0] == grain.index and np.array_equal(grain.data[8::step], expected[::step])


def samples(channels, index, count):
    """Never 0, which is silence."""
    steps = (index + np.arange(count)) % 1_000_003 + 1
    return ((steps + 1_000_003 * np.arange(channels)[:, None]) / 2**24).astype(np.float32)


def picture(out: mxl.VideoOut):
    fill(out)


def keyed(out: Annotated[mxl.VideoOut, mxl.Port(key=True)]):
    fill(out)


def relay(picture: mxl.VideoIn, out: mxl.VideoOut):
    out.data[:] = picture.data


def ancillary(out: mxl.DataOut):
    fill(out)


def sound(out: mxl.AudioOut):
    out.samples[:] = samples(out.format.channels, out.index, out.count)


class Auditor(threading.Thread):
    """Checks all that a flow id carries in a domain, opening it again whenever it must.

    `seen` has the time, index and length of each right grain or block, and `wrong` the indices of the others. With a
    `step`, only a grain's stamp and one byte in so many are checked.
    """

    def __init__(self, domain, flow_id, step=1):
        super().__init__(daemon=True)
        self.domain, self.flow_id, self.seen, self.wrong, self.format = domain, flow_id, [], [], None
        self._stopping, self._step = False, step

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        assert self.wrong == []

    def stop(self):
        self._stopping, self.stopped = True, mxl.now()
        self.join()

    def run(self):
        while not self._stopping:
            with contextlib.suppress(mxl.MxlError):
                reader = mxl.open_reader(self.domain, self.flow_id, backend=mxl.load_backend("embedded"))
                self.format, cursor = reader.format, Cursor(None)
                while not (self._stopping or reader.is_stale()):
                    self._look(reader, cursor)
            time.sleep(0.01)

    def is_current(self, since):
        """Whether media that was made after that time, on the MXL clock, has come."""
        return bool(self.seen) and mxl.time_of(self.seen[-1][1], self.format.index_rate) > since

    def _look(self, reader, cursor):
        if isinstance(reader, mxl.GrainReader):
            if (grain := cursor.grain(reader, 0.05)) is not None:
                came, right = mxl.now(), is_right(grain, self._step)
                if grain.intact:
                    self.seen.append((came, grain.index, 1)) if right else self.wrong.append(grain.index)
        elif (block := cursor.block(reader, 0.05)) is not None:
            came, found = mxl.now(), block.samples.copy()
            right = (found == samples(found.shape[0], block.index, block.count)).all(axis=0)
            if reader.is_intact(block):
                if found[:, ~right].any():
                    self.wrong.append(block.index)
                elif right.any():
                    self.seen.append((came, block.index, int(right.sum())))
