"""`make bench`: our figures beside the peers' in one run, or beside floors where a peer is missing.

NMOS_MXL_TEST_NMOS_CPP names the folder with nmos-cpp's programs, and NMOS_MXL_TEST_LIBMXL the SDK's library.
"""

import argparse
import os
import platform
import re
from pathlib import Path

import psutil

from . import api, authorization, coding, control, faults, hosts, load, media, page, pixels, watching
from .common import HEADING

SUITES = {
    "node": api.node,
    "registry": api.registry,
    "many-nodes": api.many_nodes,
    "many-ends": api.many_ends,
    "authorization": authorization.checked,
    "control": control.control,
    "health": control.health,
    "enable": media.enable,
    "wake": media.wake,
    "frame": media.frame,
    "pixels": pixels.operations,
    "studio": pixels.studio,
    "files": coding.files,
    "streams": coding.streams,
    "watching": watching.watching,
    "sixteen": load.sixteen,
    "uhd": load.uhd,
    "channels": load.channels,
    "idle": load.idle,
    "idle-controller": load.idle_controller,
    "page": page.thousand,
    "hosts": hosts.crossing,
    "hosts-faults": hosts.healing,
    "faults": faults.faults,
    "soak": load.soak,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}. Default: all but the last four.")
parser.add_argument("--seconds", type=float, help="the length of the load runs. Default: 60, and 1200 for soak.")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - SUITES.keys():
    parser.error(f"there is no suite {', '.join(unknown)}")

processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
machine = processor[1] if processor else platform.machine()
print(f"{machine}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}")
print(HEADING)
before = psutil.cpu_times()
for name in arguments.suites or list(SUITES)[:-4]:
    suite = SUITES[name]
    timed = arguments.seconds and (suite.__module__ == load.__name__ or suite in (pixels.studio, hosts.crossing))
    for row in suite(arguments.seconds) if timed else suite():
        print(row, flush=True)
after = psutil.cpu_times()
stolen = 100 * (after.steal - before.steal) / (sum(after) - sum(before))
print(f"\nThe hypervisor took {stolen:.1f}% of the processors' time during this run.")
