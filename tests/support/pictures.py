"""Pictures for tests, and floating-point references that share no code with the kernels."""

import ctypes
import mmap
from dataclasses import replace

import numpy as np

import mxl
from mxl import essence, testing

WEIGHTS = {"BT601": (0.299, 0.114), "BT709": (0.2126, 0.0722), "BT2020": (0.2627, 0.0593)}


def fenced(shape, dtype):
    """An array that ends at a page which cannot be touched, so that going past it is a crash."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, room + mmap.PAGESIZE), np.uint8)
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + room), mmap.PAGESIZE, 0) == 0
    return memory[room - size : room].view(dtype).reshape(shape)


def video(name, **changes):
    return replace(mxl.VideoFormat.parse(name), **changes)


def picture(format, y, cb=512, cr=512, key=None, index=0):
    """A fenced grain, packed by FFmpeg."""
    grain = testing.grain(format, index=index)
    format, grain.data = grain.video, fenced(grain.data.shape, np.uint8)
    widths = format.width, (format.width + 1) // 2, (format.width + 1) // 2
    planes = [np.broadcast_to(np.rint(each), (format.slices, n)) for each, n in zip((y, cb, cr), widths, strict=True)]
    grain.lines()[:] = essence.from_planes(essence.Planes(*(each.astype(np.uint16) for each in planes)))
    if format.alpha:
        grain.set_key(np.broadcast_to(940 if key is None else key, planes[0].shape).astype(np.uint16))
    return grain


def noise(format, seed, index=0):
    format, chance = video(format) if isinstance(format, str) else format, np.random.default_rng(seed)
    half = (format.width + 1) // 2
    planes = (chance.integers(4, 1020, (format.slices, n)) for n in (format.width, half, half, format.width))
    return picture(format, *planes, index=index)


def planes_of(grain):
    """Unpacked by FFmpeg, as floats. The key is a fourth, if there is one."""
    planes = [*essence.to_planes(grain.lines(), grain.video.width), *([grain.key()] if grain.video.alpha else [])]
    return [each.astype(float) for each in planes]


def assert_near(found, exact, within=1):
    for one, other in zip(found, exact, strict=True):
        assert np.shape(one) == np.shape(other) and np.abs(one - other).max(initial=0) < within


def to_rgb(y, cb, cr, colorspace):
    """From 0 to 1. Chroma is on the even pixels, and is interpolated between them."""
    red, blue = WEIGHTS[colorspace]
    places = np.arange(y.shape[1]) / 2
    u, v = ((np.array([np.interp(places, range(len(row)), row) for row in each]) - 512) / 896 for each in (cb, cr))
    luma = (y - 64) / 876
    r, b = luma + 2 * (1 - red) * v, luma + 2 * (1 - blue) * u
    return np.dstack([r, (luma - red * r - blue * b) / (1 - red - blue), b]).clip(0, 1)


def to_444(rgb, colorspace):
    red, blue = WEIGHTS[colorspace]
    y = rgb @ (red, 1 - red - blue, blue)
    return 64 + 876 * y, 512 + 448 * (rgb[..., 2] - y) / (1 - blue), 512 + 448 * (rgb[..., 0] - y) / (1 - red)


def halved(plane):
    wide = np.pad(plane, ((0, 0), (1, 1)), mode="edge")
    return ((wide[:, :-2] + 2 * wide[:, 1:-1] + wide[:, 2:]) / 4)[:, ::2]


def resampling(have, centres, width):
    """The matrix of a Catmull-Rom filter that many samples wide, with the edges repeated."""
    matrix, width = np.zeros((len(centres), have)), max(width, 1)
    for row, centre in zip(matrix, centres, strict=True):
        for place in range(int(centre - 2 * width) - 1, int(centre + 2 * width) + 2):
            x = abs(place - centre) / width
            weight = 1.5 * x**3 - 2.5 * x**2 + 1 if x < 1 else -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2 if x < 2 else 0
            row[min(max(place, 0), have - 1)] += weight
    return matrix / matrix.sum(axis=1, keepdims=True)
