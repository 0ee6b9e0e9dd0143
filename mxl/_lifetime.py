"""Starting processes that cannot be orphaned, and telling how they ended."""

import contextlib
import ctypes
import os
import resource
import signal

_SET_PDEATHSIG, _SET_CHILD_SUBREAPER = 1, 36
_prctl = ctypes.CDLL(None).prctl


def die_with(parent: int) -> None:
    _prctl(_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def allow_most_files() -> None:
    """Each mapped grain takes a descriptor."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def adopt_orphans() -> None:
    """Descendants that lose their parent become this process's children."""
    _prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))


def kill_session(leader: int) -> None:
    """Kill a child that leads a session, and all that is in its session. Call this before reaping it."""
    os.kill(leader, signal.SIGKILL)
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was killed by {signal.Signals(-code).name if -code in list(signal.Signals) else f'signal {-code}'}"
