"""Grains and blocks of samples: views of shared memory, valid until the ring comes round."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from . import essence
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

    def planes(self) -> essence.Planes:
        """A copy of the picture as 10-bit Y, Cb and Cr."""
        return essence.to_planes(self.lines(), self.video.width)

    def set_planes(self, planes: essence.Planes) -> None:
        for name, plane, share in zip(("Y", "Cb", "Cr"), planes, (1, 2, 2), strict=True):
            self._check_shape(f"the {name} plane", plane, -(-self.video.width // share))
        self.lines()[:] = essence.from_planes(planes)

    def rgb(self) -> Bytes:
        """A copy of the picture as 8-bit RGB, shaped (lines, width, 3)."""
        return essence.to_rgb(self.lines(), self.video.width, self.video.colorspace)

    def set_rgb(self, rgb: Bytes) -> None:
        self._check_shape("the RGB array", rgb, self.video.width, 3)
        self.lines()[:] = essence.from_rgb(rgb, self.video.colorspace)

    def key(self) -> npt.NDArray[np.uint16]:
        """A copy of a v210a grain's 10-bit key."""
        return essence.to_key(essence.key_lines(self.data, self.video), self.video.width)

    def set_key(self, key: npt.NDArray[np.uint16]) -> None:
        self._check_shape("the key", key, self.video.width)
        essence.key_lines(self.data, self.video)[:] = essence.from_key(key)

    def packets(self) -> list[essence.AncPacket]:
        """The ancillary packets. A corrupt payload is a `ValueError`."""
        return essence.decode_anc(self.data.tobytes())

    def set_packets(self, packets: Iterable[essence.AncPacket]) -> None:
        payload = essence.encode_anc(packets)
        self.data[: len(payload)] = np.frombuffer(payload, np.uint8)
        self.data[len(payload) :] = 0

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
        return int(self.samples.shape[1])

    def ramp(self, parameter: float) -> Samples:
        """A float parameter's value at each sample, so that a gain that is ramping does not step between blocks."""
        end = parameter.end if isinstance(parameter, Ramp) else parameter
        return np.linspace(parameter, end, self.count, endpoint=False).astype(np.float32)
