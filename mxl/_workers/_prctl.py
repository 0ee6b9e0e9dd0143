"""The two Linux calls that keep processes from being orphaned."""

import ctypes
import os
import signal

_SET_PDEATHSIG, _SET_CHILD_SUBREAPER = 1, 36
_prctl = ctypes.CDLL(None).prctl


def die_with(parent: int) -> None:
    _prctl(_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def adopt_orphans() -> None:
    """Descendants that lose their parent become this process's children."""
    _prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
