"""The way into each kernel. Kernels check nothing, so each array is checked here against what is done with it.

An array has a row for each line. Where an input has only one, that stands for them all.
"""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import numpy.typing as npt

from .._formats import MAX_WIDTH
from ..essence import CLEAR, OPAQUE
from ._colours import from_rgb_matrix, to_rgb_matrix
from ._filters import Axis, across, down
from ._library import run

Array = npt.NDArray[Any]
_RGB_BITS = {np.dtype(np.uint8): 8, np.dtype(np.uint16): 16}
_threads = threading.local()


def mix(a: Array, b: Array, amount: float, out: Array) -> None:
    lines, size = out.shape
    inputs = *_rows(a, lines, size), *_rows(b, lines, size)
    run("mix", lines, out.size * 3 // 8, *inputs, *_target(out, lines, size), size, round(amount * 2**20))


def blend(a: Array, b: Array, keys: Array, opacity: float, out: Array) -> None:
    """`keys` is packed like the pictures, with a key in the place of each sample."""
    lines, size = out.shape
    inputs = *_rows(a, lines, size), *_rows(b, lines, size), *_rows(keys, lines, size)
    run("blend", lines, out.size * 3 // 8, *inputs, *_target(out, lines, size), size, _level(opacity))


def key(a: Array, b: Array, keys: Array, width: int, opacity: float, out: Array) -> None:
    lines, size, key_size = len(out), _line_size(width), _key_size(width)
    inputs = *_rows(a, lines, size), *_rows(b, lines, size), *_rows(keys, lines, key_size)
    run("key", lines, lines * width, *inputs, *_target(out, lines, size), size, key_size, _level(opacity))


def to_planes(picture: Array, width: int, out: Sequence[Array]) -> None:
    lines, sizes = len(picture), _plane_sizes(width)
    planes = [each for plane, size in zip(out, sizes, strict=True) for each in _target(plane, lines, size)]
    run("to_planes", lines, lines * width, *_rows(picture, lines, _line_size(width)), *planes, width)


def from_planes(out: Array, width: int, given: Sequence[Array]) -> None:
    lines, sizes = len(out), _plane_sizes(width)
    planes = [each for plane, size in zip(given, sizes, strict=True) for each in _rows(plane, lines, size)]
    run("from_planes", lines, lines * width, *_target(out, lines, _line_size(width)), *planes, width)


def to_rgb(picture: Array, out: Array, colorspace: str) -> None:
    (lines, width, _), bits = out.shape, _RGB_BITS[out.dtype]
    arrays = *_rows(picture, lines, _line_size(width)), *_target(out, lines, 3 * width * out.itemsize)
    matrix = _matrix(colorspace, bits, to_rgb=True)
    run(f"to_rgb{bits}", lines, lines * width, *arrays, width, matrix.ctypes.data)


def from_rgb(out: Array, rgb: Array, colorspace: str) -> None:
    lines, width, bits = len(out), rgb.shape[1], _RGB_BITS[rgb.dtype]
    arrays = *_target(out, lines, _line_size(width)), *_rows(rgb, lines, 3 * width * rgb.itemsize)
    matrix = _matrix(colorspace, bits, to_rgb=False)
    run(f"from_rgb{bits}", lines, lines * width, *arrays, width, matrix.ctypes.data)


def scale(source: Array, have: int, lines: Axis, out: Array, left: int, width: int, *, is_key: bool = False) -> None:
    """The source's `have` pixels become `width` pixels of each line of `out`, from `left` on."""
    source_size = (_key_size if is_key else _line_size)(have)
    vertical, horizontal = down(lines), across(have, left, width, is_key)
    target = out[:, horizontal.offset : horizontal.offset + horizontal.size]
    taps, row_size = vertical.weights.shape[1], horizontal.row_size
    work = _work((taps + 2) * row_size + 8 * taps + 16 * horizontal.runs + 512)
    # What one line takes of the source is fetched in even steps while the line before it is filtered.
    steps = row_size * taps // 256 + horizontal.size * 6 // 64
    stride = min(64, int(lines.pitch * source_size / steps) + 1)
    run(
        "scale",
        lines.made,
        max(have * lines.have, width * lines.made),
        *(*_rows(source, lines.have, source_size), source_size, lines.have, is_key),
        *(*_target(target, lines.made, horizontal.size), horizontal.size, horizontal.masks.ctypes.data),
        *(vertical.tops.ctypes.data, vertical.weights.ctypes.data, taps),
        *(horizontal.starts.ctypes.data, horizontal.weights.ctypes.data, horizontal.choices.ctypes.data),
        *(horizontal.runs, horizontal.halved),
        *(work, row_size, stride),
    )


def _rows(array: Array, lines: int, size: int) -> tuple[int, int]:
    """The address of the first row and the step to the next, if there are `lines` rows of `size` bytes."""
    if len(array) not in (1, lines) or not array.size or array[0].nbytes != size:
        raise ValueError(f"an array of {array.dtype} shaped {array.shape} is not {lines} lines of {size} bytes")
    if not array[0].flags.c_contiguous:
        raise ValueError("the array has gaps within its lines; give one whose lines are contiguous")
    return array.ctypes.data, array.strides[0] if len(array) > 1 else 0


def _target(array: Array, lines: int, size: int) -> tuple[int, int]:
    if not array.flags.writeable:
        raise ValueError("the array is read-only, and so cannot take the result")
    return _rows(array, lines, size)


def _line_size(width: int) -> int:
    if not 0 < width <= MAX_WIDTH:  # the kernels keep a line on the stack
        raise ValueError(f"a width of {width} is outside 1 to {MAX_WIDTH}")
    return -(-width // 48) * 128


def _key_size(width: int) -> int:
    return -(-width // 3) * 4


def _plane_sizes(width: int) -> tuple[int, int, int]:
    return 2 * width, width + width % 2, width + width % 2


def _level(opacity: float) -> int:
    return round(opacity * 2**30 / (OPAQUE - CLEAR))


@lru_cache(32)
def _matrix(colorspace: str, bits: int, *, to_rgb: bool) -> Array:
    """With the half that rounds. The kernels have twice the chroma on the way out, and four times on the way in."""
    if to_rgb:
        matrix = to_rgb_matrix(colorspace, 2**bits - 1) * (1, 0.5, 0.5, 1) + (0, 0, 0, 0.5)
    else:
        matrix = np.add(from_rgb_matrix(colorspace, 2**bits - 1), (0, 0, 0, 0.5)) * [[1], [0.25], [0.25]]
    return np.ascontiguousarray(matrix, np.float32)


def _work(size: int) -> tuple[int, int]:
    """The addresses of that much memory for this thread, and for the one that may share its work."""
    memory: Array | None = getattr(_threads, "memory", None)
    if memory is None or memory.shape[1] < size + 64:
        memory = _threads.memory = np.zeros((2, size + 64), np.uint8)
    first = memory.ctypes.data + 63
    return first & -64, first + memory.shape[1] & -64
