"""What the suites share: a site, the rows of the table, and ways to time."""

import contextlib
import http.client
import json
import os
import socket
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.servers import Site

HEADING = "\n| Work | Ours | Reference | Ratio | Target | Met |\n| --- | --- | --- | --- | --- | --- |"
NMOS_CPP = Path(folder) if (folder := os.environ.get("NMOS_MXL_TEST_NMOS_CPP")) else None
LIBMXL = os.environ.get("NMOS_MXL_TEST_LIBMXL")


@contextlib.contextmanager
def site():
    """With the default rings of 200 ms."""
    with (
        tempfile.TemporaryDirectory(prefix="nmos-mxl-bench-", dir="/dev/shm") as folder,
        Site(Path(folder), 200) as made,
    ):
        yield made


def ratio(work, ours, reference, name, target, unit="ms"):
    """`target` is None when the reference is only a floor."""
    verdict = "| | |" if target is None else f"| {target:g} | {'yes' if ours <= target * reference else 'no'} |"
    return f"| {work} | {ours:.3g} {unit} | {reference:.3g} {unit}, {name} | {ours / reference:.2f} {verdict}"


def limit(work, ours, unit, most):
    return f"| {work} | {ours:.3g} {unit} | | | {most:g} {unit} | {'yes' if ours <= most else 'no'} |"


def figure(work, ours, unit):
    """One that has no target."""
    return f"| {work} | {f'{ours:.3g} {unit}'.strip()} | | | | |"


def processor_time(*processes):
    """The seconds that they have had. Each is a process or its id."""
    found = (psutil.Process(each) if isinstance(each, int) else each for each in processes)
    return sum(sum(each.cpu_times()[:2]) for each in found if each.is_running())


class Client:
    """One keep-alive connection, with requests in sequence."""

    def __init__(self, server):
        self._connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
        self._headers = {name: value for name, value in server.http.headers.items() if name == "authorization"}

    def time(self, method, path, body=None):
        """Milliseconds until the whole answer is read."""
        if self._connection.sock is None:
            self._connection.connect()
            self._connection.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        start = time.perf_counter()
        data = None if body is None else json.dumps(body).encode()
        self._connection.request(
            method, path, data, self._headers | ({"Content-Type": "application/json"} if data else {})
        )
        response = self._connection.getresponse()
        answer = response.read()
        assert response.status < 300, (path, answer)
        return (time.perf_counter() - start) * 1000


def in_turns(*work, rounds=10):
    """The median time of each (server, requests). They take turns, so that a drifting machine favours none."""
    clients, times = [Client(server) for server, _ in work], [[] for _ in work]
    for turn in range(rounds):
        for client, (_, requests), taken in zip(clients, work, times, strict=True):
            share = requests[turn * len(requests) // rounds : (turn + 1) * len(requests) // rounds]
            taken += [client.time(*each) for each in share]
    return [statistics.median(each) for each in times]
