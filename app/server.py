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
from typing import Any

import uvicorn
import uvloop
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from typing_extensions import TypedDict
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from nmos import ApiError
from nmos.discovery import local_address, url_of
from nmos.http import Application, JsonResponse, Router

from . import logs
from .config import ConfigError, ServerConfig

log = logging.getLogger("nmos_mxl")

MAX_HEAD = 65_536
_PING = 5.0
_GOODBYE = 1  # seconds that requests in progress get when the server stops


class Address:
    """Where others reach a server that listens on `port`."""

    def __init__(self, config: ServerConfig, port: int) -> None:
        self.scheme = config.tls.settings.scheme
        self.host = config.http.advertise_host or local_address(config.http.host)
        self.port = config.http.advertise_port or port

    @property
    def url(self) -> str:
        return url_of(self.scheme, self.host, self.port)


class Listener(Address):
    """A bound socket."""

    def __init__(self, config: ServerConfig, default_port: int) -> None:
        self._config, http = config, config.http
        port = default_port if http.port is None else http.port
        try:
            family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
            self._socket = socket.create_server(
                (http.host, port), family=family, backlog=2048, dualstack_ipv6=http.host == "::"
            )
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ConfigError(
                f"http: cannot listen on {http.host} port {port}: {reason}; choose another with --host or --port"
            ) from None
        super().__init__(config, self._socket.getsockname()[1])

    @contextlib.asynccontextmanager
    async def serving(self, application: Application) -> AsyncIterator[None]:
        settings = uvicorn.Config(
            application,
            interface="asgi3",
            http=_Http,
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=30,  # well above the heartbeat interval, so a connection is never closed as it is reused
            timeout_graceful_shutdown=_GOODBYE,
            ws_max_size=4096,
            ws_ping_interval=_PING,
            ws_ping_timeout=2 * _PING,
            ws_per_message_deflate=False,
        )
        settings.load()
        settings.ssl = self._config.tls.settings.server_context()
        server = _Server(settings)
        task = asyncio.create_task(server.serve([self._socket]))
        gc.freeze()  # what exists now lives for good, and need not lengthen every collection
        log.info("listening on %s", self.url)
        try:
            yield
        finally:
            server.should_exit = True
            await task


class _Http(HttpToolsProtocol):
    """The parser would otherwise take in a request line and headers of any length."""

    _head: int | None = 0  # the bytes read of them so far; None during a body

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            self._head += len(data)
        super().data_received(data)
        if self._head is not None and self._head > MAX_HEAD and not self.transport.is_closing():
            refusal = ApiError(431, f"the request line and headers are longer than the limit of {MAX_HEAD} bytes")
            head = b"HTTP/1.1 431 Too Large\r\ncontent-type: application/json\r\nconnection: close\r\n\r\n"
            self.transport.write(head + bytes(JsonResponse(refusal.body()).body))
            self.transport.close()

    def on_headers_complete(self) -> None:
        self._head = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head = 0
        super().on_message_complete()


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are handled by `run`."""
        yield


def run(config: ServerConfig, serve: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Run `serve`, which returns soon after its event is set by SIGTERM or Ctrl-C."""
    logs.configure(config.log.level, config.log.format)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)  # each mapped grain and each worker takes one
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    async def main() -> None:
        stop = asyncio.Event()
        for each in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(each, stop.set)
        await serve(stop)

    uvloop.run(main())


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
