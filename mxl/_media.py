"""Grains and blocks of samples: views of shared memory, valid until the ring comes round."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from . import essence
from ._formats import AudioFormat, GrainFormat, VideoFormat
from ._ring import Bytes, Samples, Slot


class Grain:
    """A frame, a field, or one frame's ancillary data. `data` is read-only unless it came from a writer."""

    __slots__ = ("_slot", "data", "format", "index")

    def __init__(self, index: int, format: GrainFormat, slot: Slot) -> None:
        self.index = index
        self.format = format
        self.data: Bytes = slot.payload
        self._slot = slot

    @property
    def intact(self) -> bool:
        """False once the writer has reused the memory. Ask after using `data`."""
        return bool(self._slot.header.index == self.index)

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
        self.lines()[:] = essence.from_planes(planes)

    def rgb(self) -> Bytes:
        """A copy of the picture as 8-bit RGB, shaped (lines, width, 3)."""
        return essence.to_rgb(self.lines(), self.video.width, self.video.colorspace)

    def set_rgb(self, rgb: Bytes) -> None:
        self.lines()[:] = essence.from_rgb(rgb, self.video.colorspace)

    def key(self) -> npt.NDArray[np.uint16]:
        """A copy of a v210a grain's 10-bit key."""
        return essence.to_key(essence.key_lines(self.data, self.video), self.video.width)

    def set_key(self, key: npt.NDArray[np.uint16]) -> None:
        essence.key_lines(self.data, self.video)[:] = essence.from_key(key)

    def packets(self) -> list[essence.AncPacket]:
        """The ancillary packets. A corrupt payload is a `ValueError`."""
        return essence.decode_anc(self.data.tobytes())

    def set_packets(self, packets: Iterable[essence.AncPacket]) -> None:
        payload = essence.encode_anc(packets)
        self.data[: len(payload)] = np.frombuffer(payload, np.uint8)
        self.data[len(payload) :] = 0


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Consecutive audio samples, shaped (channels, count). `index` is that of the first."""

    index: int
    format: AudioFormat
    samples: Samples

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])
