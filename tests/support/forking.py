"""Running `nmos-mxl` in a process that is forked with its modules loaded, which saves a second each time.

The suite starts hundreds. The demo, the tutorial, the installs and the hosts start theirs as users do.
"""

import atexit
import multiprocessing
import os
import signal
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_LOADED = ["cli", "check", "node.server", "overview", "registry", "ui.server"]
_CONTEXT.set_forkserver_preload([__name__, *(f"nmos_mxl.{each}" for each in _LOADED), "rich.table", "httpcore"])
_NETWORK = os.readlink("/proc/thread-self/ns/net")


def can_fork():
    """Only under pytest, and not from within a test's own network namespace, which a forked process would not share."""
    return "PYTEST_CURRENT_TEST" in os.environ and os.readlink("/proc/thread-self/ns/net") == _NETWORK


class Forked:
    """As much of `subprocess.Popen` as the tests use. `out` and `err` are files to append to."""

    def __init__(self, arguments, env, cwd, out, err):
        sys.audit("os.fork")  # for the guard on quick tests
        self.args = arguments
        self._process = _CONTEXT.Process(target=_run, args=(arguments, env, cwd or os.getcwd(), out, err))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, env, cwd, out, err):
    from nmos_mxl.cli import main

    for number, file in enumerate((out, err), 1):
        os.dup2(opened := os.open(file, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
        os.close(opened)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.path[:] = [each for each in sys.path if each.startswith((sys.prefix, sys.base_prefix, "__editable__"))]
    sys.argv = ["nmos-mxl", *arguments]
    try:
        main()
    finally:
        atexit._run_exitfuncs()
