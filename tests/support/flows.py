"""Writing flows one call at a time."""

import shutil
from fractions import Fraction

import mxl
from tests.support.media import SMALL, definition, pattern, ramp

B = 90_000_000_000
GRAIN_FORMATS = [
    mxl.VideoFormat(100, 8, Fraction(50)),
    mxl.VideoFormat(100, 8, Fraction(30000, 1001), alpha=True),
    mxl.VideoFormat(96, 8, Fraction(25), "interlaced_tff"),
    mxl.VideoFormat(96, 8, Fraction(30000, 1001), "interlaced_bff", alpha=True),
    mxl.DataFormat(Fraction(25)),
]


def write(writer, index):
    with writer.open(index) as grain:
        grain.data[:] = pattern(index, grain.data.size)


def write_ramp(writer, index, count):
    with writer.open(index, count) as block:
        block.samples[:] = [ramp(0, channel, index, count) for channel in range(2)]


def leave_dead(domain, **owner):
    with mxl.open_writer(domain, definition(SMALL, **owner)) as writer:
        folder = domain.path / f"{writer.definition.id}.mxl-flow"
        shutil.copytree(folder, domain.path / "copy")
    return (domain.path / "copy").rename(folder)
