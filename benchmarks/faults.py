"""What each fault costs a reader of the flow that it hits."""

import contextlib
import itertools
import os
import shutil
import signal
import statistics
import threading
import time

import mxl
from tests.support import wait_for
from tests.support.clocks import faked_clock

from .common import site

CODE = "import mxl\ndef f(picture: mxl.VideoIn, out: mxl.VideoOut):\n    out.data[:] = picture.data\n# {}\n"
ROUNDS = 3


class Viewer(threading.Thread):
    """Notes when each grain of bars arrives, and opens the flow again whenever it must."""

    def __init__(self, domain, flow_id):
        super().__init__(daemon=True)
        self.domain, self.flow_id, self.stopping, self.seen = domain, flow_id, False, []

    def run(self):
        while not self.stopping:
            with contextlib.suppress(mxl.MxlError):
                reader = mxl.open_reader(self.domain, self.flow_id)
                for grain in reader:
                    if self.stopping or reader.is_stale():
                        break
                    if grain.data[1] >> 2 | (grain.data[2] & 0xF) << 6 != 64:  # the first pixel is not black
                        self.seen.append((time.monotonic(), grain.index))
            time.sleep(0.005)

    def more(self, count):
        target = len(self.seen) + count
        wait_for(lambda: len(self.seen) >= target, 30)

    def cost(self, fault):
        """The grains that never came, and the longest wait for one."""
        self.more(50)
        start = len(self.seen) - 1
        fault()
        self.more(150)
        seen = self.seen[start:]
        lost = seen[-1][1] - seen[0][1] + 1 - len({index for _, index in seen})
        return lost, max(later[0] - each[0] for each, later in itertools.pairwise(seen))


class Studio:
    """Bars at 1080p50, through a function."""

    def __init__(self, place, **more):
        self.place, self.editions, self.domain = place, itertools.count(), place.folder / "own"
        self.write()
        function = {"call": "copy_on:f", "video": "1080p50", "enabled": True, "ports": {"picture": {"connect": "bars"}}}
        self.config = more | {
            "mxl": {"domains": [str(self.domain)], "create": True, "backend": "embedded"},
            "senders": {"bars": {"video": "1080p50", "enabled": True}},
            "functions": {"f": function},
            "state_dir": "state",
        }
        self.node = place.node(**self.config)
        self.viewer = Viewer(self.domain, self.node.flow_id("f-out"))
        self.viewer.start()

    def write(self, more=""):
        (self.place.folder / "copy_on.py").write_text(CODE.format(next(self.editions)) + more)

    def reload(self, more=""):
        self.write(more)
        self.node.reload()
        self.write()

    def update(self):
        old, self.node = self.node, self.place.node(**self.config)
        old.stop()

    def restart(self):
        self.node.stop(signal.SIGKILL)
        self.node.start()

    def kill(self, how):
        self.reload()  # so that the pause before a restart is the first, and not a doubled one
        os.kill(self.node.function("f")["pid"], how)

    def pause(self):
        self.node.process.send_signal(signal.SIGSTOP)
        time.sleep(3)
        self.node.process.send_signal(signal.SIGCONT)

    def spoil(self):
        shutil.rmtree(self.domain / f"{self.viewer.flow_id}.mxl-flow")


def rows(studio, faults, *, counting=True):
    for title, fault in faults.items():
        lost, waits = zip(*(studio.viewer.cost(fault) for _ in range(ROUNDS)), strict=True)
        grains = f"{statistics.median(lost):.0f}, at most {max(lost)}" if counting else ""
        yield f"| {title} | {grains} | {statistics.median(waits):.2f} s, at most {max(waits):.2f} |"
    studio.viewer.stopping = True


def faults():
    yield "\n| Fault | Grains lost | Longest wait for a grain |\n| --- | --- | --- |"
    with site() as place:
        studio = Studio(place)
        yield from rows(
            studio,
            {
                "A reload with new code": studio.reload,
                "A reload with a mistake": lambda: studio.reload("oops("),
                "A new instance takes over": studio.update,
                "The node is stopped for 3 s": studio.pause,
                "The worker is killed": lambda: studio.kill(signal.SIGKILL),
                "The worker hangs": lambda: studio.kill(signal.SIGSTOP),
                "The fork server is killed": lambda: studio.node.family()[0].kill(),
                "The node is killed and started again": studio.restart,
                "The flow is deleted": studio.spoil,
                "The domain is deleted": lambda: shutil.rmtree(studio.domain, ignore_errors=True),
            },
        )
    with site() as place:
        if clock := faked_clock(place.folder):
            steps = itertools.accumulate([-20] * ROUNDS + [20] * ROUNDS)
            titles = ("The clock steps back by 20 s", "The clock steps forward by 20 s")
            faults = dict.fromkeys(titles, lambda: clock.step(next(steps)))
            yield from rows(Studio(place, env=clock.environment), faults, counting=False)
