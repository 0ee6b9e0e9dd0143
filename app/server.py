"""Serving HTTP, and the life of a server process."""

import asyncio
import contextlib
import gc
import logging
import os
import resource
import signal
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, Self

import uvicorn
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from typing_extensions import TypedDict

from nmos import ApiError
from nmos.discovery import local_addresses, look_up, url_of
from nmos.http import Application, JsonResponse, Router

from . import certificates, event_loop, hangups, logs, protocol
from .config import ConfigError, ServerConfig
from .handshakes import Handshakes

log = logging.getLogger("nmos_mxl")

_PING = 5.0
_GOODBYE = 1  # seconds that requests in progress get when the server stops


class Address:
    """Where others reach a server that listens on `port`. One on every interface has several `hosts`, best first."""

    def __init__(self, config: ServerConfig, port: int) -> None:
        self.scheme, self.authorization = config.tls.settings.scheme, config.auth.on
        self.hosts = [config.http.advertise_host] if config.http.advertise_host else local_addresses(config.http.host)
        self.port = config.http.advertise_port or port

    @property
    def host(self) -> str:
        return self.hosts[0]

    @property
    def urls(self) -> list[str]:
        return [url_of(self.scheme, each, self.port) for each in self.hosts]

    @property
    def url(self) -> str:
        return self.urls[0]


class Listener(Address):
    """A bound socket."""

    def __init__(self, config: ServerConfig, bound: socket.socket) -> None:
        self._tls, self._socket = config.tls.settings, bound
        super().__init__(config, bound.getsockname()[1])

    @classmethod
    async def open(cls, config: ServerConfig, default_port: int) -> Self:
        host, port = config.http.host, default_port if config.http.port is None else config.http.port
        try:
            found = await look_up(host, port, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            bound = socket.create_server(address, family=family, backlog=2048, dualstack_ipv6=host == "::")
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ConfigError(
                f"http: cannot listen on {host} port {port}: {reason}; choose another with --host or --port"
            ) from None
        # Each connection inherits this, and so the kernel drops a client that takes none of its answer.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(protocol.UNREAD_TIME * 1000))
        return cls(config, bound)

    @contextlib.asynccontextmanager
    async def serving(self, application: Application, longest_message: int = 4096) -> AsyncIterator[None]:
        """`longest_message` is the bytes that a WebSocket's client may send at once."""
        settings = uvicorn.Config(
            application,
            interface="asgi3",
            http=protocol.Http,
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=protocol.IDLE_TIME,
            timeout_graceful_shutdown=_GOODBYE,
            ws_max_size=longest_message,
            ws_ping_interval=_PING,
            ws_ping_timeout=2 * _PING,
            ws_per_message_deflate=False,
        )
        settings.load()
        server, context = _Server(settings), self._tls.server_context()
        connection = partial(protocol.Http, settings, server.server_state, {})
        accepting = [Handshakes(self._socket, context, connection).run] if context else []
        task = asyncio.create_task(server.serve([] if context else [self._socket]))
        gc.freeze()  # what exists now lives for good, and need not lengthen every collection
        log.info("listening on %s", self.url)
        for problem in certificates.problems(self._tls, self.host, datetime.now(UTC)):
            log.warning("%s", problem)
        try:
            async with background(*accepting):
                yield
        finally:
            server.should_exit = True
            await task
            self._socket.close()


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are handled by `run`."""
        yield


def run(config: ServerConfig, serve: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run `serve` until it returns. SIGTERM or Ctrl-C cancels it, and so overtakes a start that is stuck.

    Certificates are renewed meanwhile. To hear of SIGHUP too, `serve` enters `hangups.calling`.
    """
    logs.configure(config.log.level, config.log.format)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)  # each mapped grain and each worker takes one
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    async def main() -> None:
        serving = asyncio.create_task(serve())
        for each in (signal.SIGTERM, signal.SIGINT):  # a second signal must not cut the tidying short
            asyncio.get_running_loop().add_signal_handler(each, lambda: serving.cancelling() or serving.cancel())
        async with background(*certificates.renewal(config.tls.settings)):
            await asyncio.wait([serving])
        if not serving.cancelled():
            serving.result()

    hangups.survive()
    try:
        event_loop.run(main())
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Python drops its handlers some time before it exits


@contextlib.asynccontextmanager
async def background(*work: Callable[[], Coroutine[Any, Any, None]]) -> AsyncIterator[None]:
    """Keep each loop running for the length of the scope. A fault in one must not take the server off air."""

    async def keep(loop: Callable[[], Coroutine[Any, Any, None]]) -> None:
        while True:
            try:
                return await loop()
            except Exception:
                log.exception("%s failed, and will be started again", getattr(loop, "func", loop).__qualname__)
                await asyncio.sleep(1)

    tasks = [asyncio.create_task(keep(each)) for each in work]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Probe(TypedDict):
    status: str


def operations_router(not_ready: Callable[[], str | None], metrics: Callable[[], Sequence[Metric]]) -> APIRouter:
    """Probes and metrics. `not_ready` gives the reason, if there is one."""
    routes, registry = Router(tags=["Operations"]), CollectorRegistry()

    class Ours(Collector):
        def collect(self) -> Sequence[Metric]:
            return metrics()

    registry.register(Ours())
    ProcessCollector(registry=registry)

    @routes.get("/livez", summary="Whether the process is serving", response_model=Probe)
    async def live() -> Response:
        return JsonResponse({"status": "live"})

    @routes.get("/readyz", summary="Whether it is ready for work", response_model=Probe)
    async def ready() -> Response:
        if reason := not_ready():
            raise ApiError(503, reason)
        return JsonResponse({"status": "ready"})

    @routes.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
    async def prometheus() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return routes
