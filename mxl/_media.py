"""Grains and blocks of samples: views of shared memory, valid until the ring comes round."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _kernels, essence
from ._formats import AudioFormat, GrainFormat, VideoFormat
from ._layout import PAYLOAD_OFFSET
from ._ramp import Ramp
from ._ring import Bytes, Samples, Slot


class Grain:
    """A frame, a field, or one frame's ancillary data. `data` is read-only unless it came from a writer.

    `present` is false for the black or empty grain that stands in for an absent input. A function's grains have
    the `label` of the flow that they come from, or go to.
    """

    __slots__ = ("_held", "_slot", "data", "format", "index", "label", "present")

    def __init__(self, index: int, format: GrainFormat, slot: Slot) -> None:
        self.index = index
        self.format = format
        self.data: Bytes = slot.payload
        self.present, self.label = True, ""
        self._slot, self._held = slot, index  # a function's input keeps its slot, whatever index it plays under

    @property
    def intact(self) -> bool:
        """False once the writer has reused the memory. Ask after using `data`."""
        return bool(self._slot.header.index == self._held)

    @property
    def valid_slices(self) -> int:
        """How many lines, or bytes of data, its writer has committed."""
        return int(self._slot.header.valid_slices)

    @property
    def video(self) -> VideoFormat:
        """`format`, for a grain that is known to be a picture."""
        if not isinstance(self.format, VideoFormat):
            raise TypeError("this grain holds ancillary data, not a picture")
        return self.format

    def lines(self) -> Bytes:
        """The v210 picture as a view with a row for each line."""
        return essence.lines(self.data, self.video)

    def planes(self, *, out: essence.Planes | None = None) -> essence.Planes:
        """A copy of the picture as 10-bit Y, Cb and Cr, in new arrays or in those of `out`."""
        shapes = self._plane_shapes()
        if out is None:
            out = essence.Planes(*(np.empty(shape, np.uint16) for shape in shapes.values()))
        for (what, shape), plane in zip(shapes.items(), out, strict=True):
            _check_out(f"{what} of out", plane, shape, np.uint16)
        _kernels.to_planes(self.lines(), self.video.width, out)
        return out

    def set_planes(self, planes: essence.Planes) -> None:
        """Values outside 4 to 1019 are reserved in SDI, and are clipped."""
        shapes = self._plane_shapes().items()
        given = [self._taken(what, each, shape, np.uint16) for (what, shape), each in zip(shapes, planes, strict=True)]
        _kernels.from_planes(self.lines(), self.video.width, given)

    def rgb(self, dtype: npt.DTypeLike = np.uint8, *, out: npt.NDArray[Any] | None = None) -> npt.NDArray[Any]:
        """A copy of the picture as full-range RGB of uint8 or uint16, shaped (lines, width, 3).

        It is a new array of `dtype`, or else `out`, of either type.
        """
        video = self.video
        if out is None:
            out = np.empty((video.slices, video.width, 3), dtype)
        _check_out("the RGB array", out, (video.slices, video.width, 3), np.uint8, np.uint16)
        _kernels.to_rgb(self.lines(), out, video.colorspace)
        return out

    def set_rgb(self, rgb: npt.NDArray[Any]) -> None:
        """Draw from 8-bit or 16-bit RGB, shaped (lines, width, 3)."""
        video, rgb = self.video, np.asarray(rgb)
        given = self._taken("the RGB array", rgb, (video.slices, video.width, 3), rgb.dtype)
        if rgb.dtype not in (np.uint8, np.uint16):
            raise ValueError(f"RGB must be uint8 or uint16, not {rgb.dtype}")
        _kernels.from_rgb(self.lines(), given, video.colorspace)

    def key(self) -> npt.NDArray[np.uint16]:
        """A copy of a v210a grain's key, from `essence.CLEAR` to `essence.OPAQUE`."""
        return essence.to_key(essence.key_lines(self.data, self.video), self.video.width)

    def set_key(self, key: npt.NDArray[np.uint16]) -> None:
        """Set the key from 10-bit levels, shaped (lines, width): 64 is clear and 940 opaque."""
        self._check_shape("the key", key, self.video.width)
        essence.key_lines(self.data, self.video)[:] = essence.from_key(key)

    def packets(self) -> list[essence.AncPacket]:
        """The ancillary packets. A corrupt payload is a `ValueError`."""
        return essence.decode_anc(self.data.tobytes())

    def set_packets(self, packets: Iterable[essence.AncPacket]) -> None:
        """Replace its ancillary data. Raises `ValueError` if the packets do not fit."""
        payload = essence.encode_anc(packets)
        self.data[: len(payload)] = np.frombuffer(payload, np.uint8)
        self.data[len(payload) :] = 0

    def _plane_shapes(self) -> dict[str, tuple[int, int]]:
        lines, width = self.video.slices, self.video.width
        chroma = lines, (width + 1) // 2
        return {"the Y plane": (lines, width), "the Cb plane": chroma, "the Cr plane": chroma}

    def _taken(self, what: str, array: np.ndarray, shape: tuple[int, ...], dtype: npt.DTypeLike) -> np.ndarray:
        """The array as a kernel reads it. It is copied only if it is of another type, or its lines have gaps."""
        self._check_shape(what, array, *shape[1:])
        array = np.asarray(array, dtype)
        return array if array[0].flags.c_contiguous else np.ascontiguousarray(array)

    def _check_shape(self, what: str, array: np.ndarray, *row: int) -> None:
        """One line may stand for all of them."""
        video = self.video
        if not self.data.flags.writeable:
            raise ValueError("this grain is an input, and cannot be changed; draw in an output instead")
        if (shape := np.shape(array)) not in ((video.slices, *row), (1, *row)):
            field = ", since a grain is one field" if video.interlaced else ""
            raise ValueError(
                f"{what} is shaped {shape}, and a {video} grain takes {(video.slices, *row)}{field}; "
                "make it with grain.video.slices lines of grain.video.width pixels"
            )


def _check_out(what: str, array: np.ndarray, shape: tuple[int, ...], *dtypes: type) -> None:
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype not in dtypes:
        found = f"{array.dtype} shaped {array.shape}" if isinstance(array, np.ndarray) else f"a {type(array).__name__}"
        raise ValueError(f"{what} is {found}; give {' or '.join(each.__name__ for each in dtypes)} shaped {shape}")


def blank_grain(format: GrainFormat) -> Grain:
    """A black or empty grain in ordinary memory."""
    slot = Slot(np.zeros(PAYLOAD_OFFSET + format.grain_size, np.uint8))
    slot.header.valid_slices = format.slices
    if isinstance(format, VideoFormat):
        essence.fill_black(slot.payload, format)
    return Grain(0, format, slot)


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Consecutive audio samples, shaped (channels, count). `index` is that of the first.

    `present` and `label` are as for a `Grain`.
    """

    index: int
    format: AudioFormat
    samples: Samples
    present: bool = True
    label: str = ""

    @property
    def count(self) -> int:
        """The samples in each channel."""
        return int(self.samples.shape[1])

    def ramp(self, parameter: float) -> Samples:
        """A float parameter's value at each sample, so that a gain that is ramping does not step between blocks."""
        end = parameter.end if isinstance(parameter, Ramp) else parameter
        return np.linspace(parameter, end, self.count, endpoint=False).astype(np.float32)
