"""Hosts that are network namespaces, with nothing between them and the machine's own network."""

import contextlib
import ctypes
import os
import shutil
import subprocess

import pytest

_CLONE_NEWNET = 0x40000000


class Host:
    """A network namespace with nothing but loopback. It and its processes end with the `site`."""

    def __init__(self, site):
        if not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
            pytest.skip("install iproute2 and util-linux")
        self._site = site
        holder = self._keep(["unshare", "--net", "sh", "-c", "echo; exec sleep infinity"], stdout=subprocess.PIPE)
        if not holder.stdout.readline():
            pytest.skip("network namespaces cannot be made here; run as root")
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net"]
        self.ip("link set lo up")

    def ip(self, *commands):
        self.run("ip", "-batch", "-", feed="\n".join(commands))

    def run(self, *command, feed=""):
        return subprocess.run(
            [*self.prefix, *command], input=feed + "\n", text=True, stdout=subprocess.PIPE, check=True
        ).stdout

    def start(self, *command, **options):
        return self._keep([*self.prefix, *command], **options)

    @contextlib.contextmanager
    def entered(self):
        """This thread is on the host meanwhile, and so are the processes that it starts."""
        with open("/proc/thread-self/ns/net") as home, open(f"/proc/{self.pid}/ns/net") as there:
            _enter(there)
            try:
                yield
            finally:
                _enter(home)

    def _keep(self, command, **options):
        process = self._site.enter_context(subprocess.Popen(command, **options))
        self._site.callback(process.kill)
        return process


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(os.strerror(ctypes.get_errno()))
