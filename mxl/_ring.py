"""A flow's files, checked and mapped. Both backends see media through this, so a view is always safe:
each keeps its own mapping alive, whatever becomes of the reader or writer that gave it out."""

import mmap
import os
import stat
import uuid
from abc import ABC, abstractmethod
from fractions import Fraction
from pathlib import Path
from typing import Self

import numpy as np
import numpy.typing as npt

from . import _layout as layout
from ._definition import read_definition
from ._errors import FlowDamaged, FlowNotFound, translated
from ._formats import AudioFormat, GrainFormat
from ._layout import FlowHeader, GrainHeader

Bytes = npt.NDArray[np.uint8]
Samples = npt.NDArray[np.float32]


class Slot:
    """One place in a ring of grains."""

    __slots__ = ("header", "memory", "payload")

    def __init__(self, memory: Bytes) -> None:
        self.memory = memory
        self.header = GrainHeader.from_address(memory.ctypes.data)
        self.payload: Bytes = memory[layout.PAYLOAD_OFFSET :]


class Ring:
    def __init__(self, folder: Path, *, writable: bool = False, header_only: bool = False) -> None:
        self.folder = folder
        self._writable = writable
        self._data_path = f"{folder}/data"
        self.slots: list[Slot] = []
        self.samples: Samples = np.empty((0, 0), np.float32)
        with translated("read", folder):
            try:
                self._identity = _identity(os.stat(self._data_path))
            except (FileNotFoundError, NotADirectoryError):
                if folder.exists() and not os.path.exists(self._data_path):
                    raise FlowDamaged(f"{self._data_path} is missing") from None
                raise FlowNotFound(f"there is no flow {folder.stem} in {folder.parent}") from None
            try:
                self._open(header_only)
            except FlowDamaged:
                if not self.is_stale():
                    raise
            if self.is_stale():
                raise FlowNotFound(f"flow {folder.stem} was removed while it was being opened")

    def is_stale(self) -> bool:
        """Whether the flow has been deleted or made anew since it was mapped."""
        try:
            return _identity(os.stat(self._data_path)) != self._identity
        except OSError:
            return True

    def _open(self, header_only: bool) -> None:
        self.definition = read_definition(self.folder)
        self._memory = self._map("data", layout.FLOW_HEADER_SIZE)
        self.header = header = FlowHeader.from_address(self._memory.ctypes.data)
        self.counter_address: int = self._memory.ctypes.data + FlowHeader.counter.offset
        format = self.definition.format
        self._expect("data", "version and size", (header.version, header.size), (layout.VERSION, layout.FLOW_INFO_SIZE))
        self._expect("data", "id", str(uuid.UUID(bytes=bytes(header.id))), self.folder.stem)
        self._expect("data", "format", header.format, layout.FORMAT_CODES[format.kind])
        self._expect("data", "payload location", header.payload_location, 0)
        rate = Fraction(header.rate_numerator, header.rate_denominator or 1)
        self._expect("data", "rate", rate, format.index_rate)
        if isinstance(format, AudioFormat):
            self._expect("data", "channel count", header.sizes[0], format.channels)
            self.length: int = header.sizes[1]
        else:
            self._expect("data", "slice sizes", tuple(header.sizes[:2]), format.slice_sizes)
            self.length = header.grain_count
        if not (self.length >= 2 if isinstance(format, AudioFormat) else 1 <= self.length <= layout.MAX_GRAINS):
            raise FlowDamaged(f"{self._data_path}: a ring length of {self.length} cannot be used")
        if header_only:
            return
        for name, size in layout.ring_files(format, self.length).items():
            memory = self._map(name, size)
            if isinstance(format, AudioFormat):
                self.samples = memory.view(np.float32).reshape(format.channels, self.length)
            else:
                self.slots.append(self._checked(name, Slot(memory), format))

    def _checked(self, name: str, slot: Slot, format: GrainFormat) -> Slot:
        header = slot.header
        self._expect(
            name,
            "version, header size, payload size and slices",
            (header.version, header.size, header.payload_size, header.total_slices),
            (layout.VERSION, layout.GRAIN_INFO_SIZE, format.grain_size, format.slices),
        )
        return slot

    def _expect(self, name: str, what: str, found: object, expected: object) -> None:
        if found != expected:
            raise FlowDamaged(f"{self.folder}/{name}: {what}: found {found}, expected {expected}")

    def _map(self, name: str, size: int) -> Bytes:
        path = f"{self.folder}/{name}"
        try:
            fd = os.open(path, (os.O_RDWR if self._writable else os.O_RDONLY) | os.O_NONBLOCK)
        except (FileNotFoundError, NotADirectoryError):
            raise FlowDamaged(f"{path} is missing") from None
        try:
            found = os.fstat(fd)
            if not stat.S_ISREG(found.st_mode) or found.st_size < size:
                raise FlowDamaged(f"{path} holds {found.st_size} bytes, and must hold {size}")
            access = mmap.ACCESS_WRITE if self._writable else mmap.ACCESS_READ
            return np.frombuffer(mmap.mmap(fd, size, access=access), np.uint8)
        finally:
            os.close(fd)


class OpenFlow(ABC):
    """What readers and writers have in common."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.definition = ring.definition
        self.ring_length = ring.length
        self.slots = ring.slots

    @property
    def head(self) -> int:
        """The newest grain, or the sample after the newest. 0 until something is written."""
        return int(self._ring.header.head)

    def is_stale(self) -> bool:
        """Whether the flow has been deleted or recreated. If so, this end is of no more use: open it again."""
        return self._ring.is_stale()

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _identity(found: os.stat_result) -> tuple[int, int]:
    return found.st_dev, found.st_ino
