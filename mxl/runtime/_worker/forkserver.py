"""The parent of every worker: it has the libraries loaded, forks on request, and leaves nothing running.

It is not multiprocessing's, which would import the node's main module into each worker, and which
leaves its socket folder and its children behind when the node is killed.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import sys
import time
from pathlib import Path
from typing import NoReturn

from ..._lifetime import adopt_orphans, allow_most_files, die_with
from .._messages import EXITED, FORK, FORKED, KILLED, NOT_FORKED, NOTICE, STOP_GRACE
from .loading import preload
from .serve import serve


class _ForkServer:
    def __init__(self, node: socket.socket) -> None:
        self._node = node
        self._tokens: dict[int, int] = {}  # by pid
        self._wakeups = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(self._wakeups[1], warn_on_full_buffer=False)
        adopt_orphans()

    def run(self) -> None:
        poller = select.poll()
        poller.register(self._node, select.POLLIN)
        poller.register(self._wakeups[0], select.POLLIN)
        while True:
            ready = dict(poller.poll())
            if self._wakeups[0] in ready:
                self._reap()
            if self._node.fileno() in ready and not self._obey():
                break
        # The node is gone. The workers have seen that too, and are removing their flows.
        poller.unregister(self._node)
        deadline = time.monotonic() + STOP_GRACE
        while self._tokens and poller.poll(max(0, deadline - time.monotonic()) * 1000):
            self._reap()
        for pid in self._tokens:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        self._tokens.clear()
        self._kill_orphans()

    def _obey(self) -> bool:
        try:
            message, fds, _, _ = socket.recv_fds(self._node, NOTICE.size, 1)
        except ConnectionError:
            return False
        if not message:
            return False
        what, token, _ = NOTICE.unpack(message)
        if what == FORK:
            self._fork(token, fds[0])
        else:
            for pid in [pid for pid, each in self._tokens.items() if each == token]:
                os.kill(pid, signal.SIGKILL)
            self._tell(KILLED, token, 0)
        return True

    def _fork(self, token: int, fd: int) -> None:
        parent = os.getpid()
        try:
            pid = os.fork()
        except OSError as error:
            self._tell(NOT_FORKED, token, error.errno or 0)
        else:
            if pid == 0:
                self._become_worker(parent, fd)
            self._tokens[pid] = token
            self._tell(FORKED, token, pid)
        os.close(fd)

    def _become_worker(self, parent: int, fd: int) -> NoReturn:
        code = 1
        try:
            die_with(parent)
            adopt_orphans()
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            self._node.close()
            for each in self._wakeups:
                os.close(each)
            os.set_inheritable(fd, False)
            code = serve(socket.socket(fileno=fd))
        finally:
            os._exit(code)

    def _reap(self) -> None:
        os.read(self._wakeups[0], 4096)
        ended = []
        with contextlib.suppress(ChildProcessError):
            while (found := os.waitpid(-1, os.WNOHANG))[0]:
                if found[0] in self._tokens:
                    ended.append((self._tokens.pop(found[0]), os.waitstatus_to_exitcode(found[1])))
        self._kill_orphans()
        for token, code in ended:
            self._tell(EXITED, token, code)

    def _kill_orphans(self) -> None:
        """A living worker adopts its own descendants, so any other child here was left by a dead one."""
        children = Path(f"/proc/self/task/{os.getpid()}/children")
        with contextlib.suppress(FileNotFoundError):
            while orphans := {int(pid) for pid in children.read_text().split()} - self._tokens.keys():
                for pid in orphans:
                    os.kill(pid, signal.SIGKILL)
                    os.waitpid(pid, 0)

    def _tell(self, what: bytes, token: int, number: int) -> None:
        with contextlib.suppress(ConnectionError):
            self._node.send(NOTICE.pack(what, token, number))


if __name__ == "__main__":
    signal.signal(signal.SIGHUP, lambda *_: None)  # one that is sent to all of a node's processes is for the node
    allow_most_files()
    preload()
    for module in sys.argv[2:]:
        importlib.import_module(module)
    gc.freeze()  # so that collections in a worker do not copy the pages it shares
    _ForkServer(socket.socket(fileno=int(sys.argv[1]))).run()
    os._exit(0)
