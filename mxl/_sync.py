"""Futex calls and memory fences, for words that other processes share."""

import ctypes
import platform
import threading

from ._errors import BackendUnavailable

_MACHINE = platform.machine()
_SYS_FUTEX = {"x86_64": 202, "aarch64": 98, "riscv64": 98, "ppc64le": 221}.get(_MACHINE)
_WAIT, _WAKE, _EVERYONE = 0, 1, 2**31 - 1  # not the private variants: the other side is another process

_Timespec = ctypes.c_int64 * 2
_syscall = ctypes.CDLL(None)["syscall"]
_syscall.argtypes = (ctypes.c_long, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint32, ctypes.c_void_p)
_syscall.restype = ctypes.c_long


def require_futex() -> None:
    if _SYS_FUTEX is None:
        raise BackendUnavailable(f"the embedded backend does not know the futex call of {_MACHINE} processors")


def futex_wait(address: int, expected: int, timeout: float) -> None:
    """Sleep while the word holds `expected`. Any reason to wake is the same: the caller looks again."""
    _syscall(_SYS_FUTEX, address, _WAIT, expected, _Timespec(int(timeout), int(timeout % 1 * 1e9)))


def futex_wake(address: int) -> None:
    _syscall(_SYS_FUTEX, address, _WAKE, _EVERYONE, None)


if _MACHINE == "x86_64":

    def fence() -> None:
        """x86 keeps stores in order, and loads too."""

else:
    _lock = threading.Lock()

    def fence() -> None:
        """A release followed by an acquire of the same lock orders everything around the pair."""
        with _lock:
            pass
        with _lock:
            pass
