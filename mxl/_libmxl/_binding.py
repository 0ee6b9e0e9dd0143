"""The SDK's C interface, and the one place where its status codes become our errors."""

import ctypes as c
import os
import threading
from pathlib import Path

from .._errors import (
    BackendUnavailable,
    FlowDamaged,
    FlowInUse,
    FlowNotFound,
    MxlError,
    PermissionDenied,
)
from .._layout import FLOW_INFO_SIZE, GrainHeader

_HANDLE, _OUT, _TEXT = c.c_void_p, c.c_void_p, c.c_char_p
_SIGNATURES = {
    "mxlGetVersion": (_OUT,),
    "mxlDestroyInstance": (_HANDLE,),
    "mxlCreateFlowWriter": (_HANDLE, _TEXT, _TEXT, _OUT, _OUT, _OUT),
    "mxlReleaseFlowWriter": (_HANDLE, _HANDLE),
    "mxlCreateFlowReader": (_HANDLE, _TEXT, _TEXT, _OUT),
    "mxlReleaseFlowReader": (_HANDLE, _HANDLE),
    "mxlFlowReaderGetInfo": (_HANDLE, _OUT),
    "mxlFlowReaderGetGrainSlice": (_HANDLE, c.c_uint64, c.c_uint16, c.c_uint64, _OUT, _OUT),
    "mxlFlowReaderGetSamples": (_HANDLE, c.c_uint64, c.c_size_t, c.c_uint64, _OUT),
    "mxlFlowWriterOpenGrain": (_HANDLE, c.c_uint64, _OUT, _OUT),
    "mxlFlowWriterCommitGrain": (_HANDLE, _OUT),
    "mxlFlowWriterOpenSamples": (_HANDLE, c.c_uint64, c.c_size_t, _OUT),
    "mxlFlowWriterCommitSamples": (_HANDLE,),
}
_ERRORS: dict[int, tuple[type[MxlError], str]] = {
    2: (FlowNotFound, "flow not found"),
    5: (MxlError, "invalid reader"),
    6: (MxlError, "invalid writer"),
    8: (MxlError, "invalid argument"),
    9: (FlowInUse, "conflict"),
    10: (PermissionDenied, "permission denied"),
    11: (FlowDamaged, "flow invalid"),
}
# Too late, too early, timed out, and flow replaced: all things that the reader sees for itself.
END_OF_WAIT = (0, 3, 4, 7, 11)

SampleSlices = c.c_size_t * 6  # two (pointer, size) fragments, a stride and a channel count


class _Version(c.Structure):
    _fields_ = (("numbers", c.c_uint16 * 4), ("text", c.c_char_p))


class Library:
    def __init__(self, path: str) -> None:
        os.environ.setdefault("MXL_LOG_LEVEL", "off")  # it logs to standard output, which is not ours to use
        try:
            self.api = c.CDLL(path)
            for name, arguments in _SIGNATURES.items():
                getattr(self.api, name).argtypes = arguments
            self.api.mxlCreateInstance.argtypes = (_TEXT, _TEXT)
            self.api.mxlCreateInstance.restype = _HANDLE
        except (OSError, AttributeError) as error:
            raise BackendUnavailable(
                f"cannot load the MXL SDK library: {error}; give its path, or use the embedded backend"
            ) from None
        version = _Version()
        check(self.api.mxlGetVersion(c.byref(version)), "get its version")
        self.version = ".".join(str(number) for number in version.numbers[:3])
        if version.numbers[0] != 1:
            raise BackendUnavailable(f"{path} is MXL SDK {self.version}, and only version 1 is supported")

    def instance(self, domain: Path) -> int:
        if not (handle := self.api.mxlCreateInstance(os.fsencode(domain), b"")):
            raise MxlError(f"libmxl cannot open {domain}; each open flow takes one of fs.inotify.max_user_instances")
        return int(handle)

    def discard(self, instance: int) -> None:
        """In the background: SDK v1.0 takes 250 ms over it, which is longer than a ring lasts."""
        threading.Thread(target=self.api.mxlDestroyInstance, args=(instance,)).start()

    def check_flow_info(self, reader: c.c_void_p) -> None:
        info = (c.c_uint32 * FLOW_INFO_SIZE)()  # four times the size, in case the library's is larger
        check(self.api.mxlFlowReaderGetInfo(reader, info), "describe the flow")
        check_size("mxlFlowInfo", info[1], FLOW_INFO_SIZE)


def check(status: int, action: str) -> None:
    if status:
        error, meaning = _ERRORS.get(status, (MxlError, "unknown error"))
        raise error(f"libmxl could not {action}: {meaning} (status {status})")


def check_size(name: str, found: int, expected: int = c.sizeof(GrainHeader)) -> None:
    if found != expected:
        raise BackendUnavailable(f"libmxl's {name} has {found} bytes, where version 1 has {expected}")
