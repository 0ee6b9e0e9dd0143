"""Keeps the quick tests quick: one that is not marked `process` may not start any."""

import contextlib
import sys

import pytest

# Audit events, because they are raised however the function was imported.
_STARTS = frozenset({"subprocess.Popen", "os.fork", "os.forkpty", "os.posix_spawn", "os.system"})
_ADVICE = "this test starts a process ({}), so mark it with @pytest.mark.process, which leaves it out of `make quick`"
_LIBRARY_LOOKUP = "/sbin/ldconfig"  # ctypes runs it when ifaddr is first imported, in whichever test that is
_scopes = []


def _refuse(event, arguments):
    if event in _STARTS and _scopes and arguments[:1] != (_LIBRARY_LOOKUP,):
        _scopes[-1].append(event)
        pytest.fail(_ADVICE.format(event))


sys.addaudithook(_refuse)


@contextlib.contextmanager
def no_processes():
    """Starting one fails there and then, and again at the end in case a thread or a handler swallowed that."""
    _scopes.append(attempts := [])
    try:
        yield
    finally:
        _scopes.pop()
    if attempts:
        pytest.fail(_ADVICE.format(attempts[0]))
