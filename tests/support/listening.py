"""The product's HTTP server in the test's own process."""

import contextlib
import functools

from fastapi import Request, WebSocket

from nmos.http import Application, Router
from nmos_mxl import event_loop
from nmos_mxl.config import ServerConfig
from nmos_mxl.server import Listener


def served(test):
    """As `scenario`, on the loop that servers use."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        event_loop.run(test(*arguments, **keywords))

    return run


def echo():
    routes = Router()

    @routes.api_route("/echo", methods=["GET", "POST", "PATCH", "PUT", "DELETE"])
    async def answer(request: Request):
        return {"method": request.method, "body": (await request.body()).decode()}

    @routes.websocket("/ws")
    async def repeat(socket: WebSocket):
        await socket.accept()
        async for text in socket.iter_text():
            await socket.send_text(text)

    return routes


@contextlib.asynccontextmanager
async def listening(*routers, host="127.0.0.1", tls=None):
    """The `Listener`, with its `Tls` as `tls`."""
    config = ServerConfig.model_validate({"http": {"host": host, "port": 0}, "tls": tls or {}})
    listener = await Listener.open(config, 0)
    listener.tls = config.tls.settings
    async with listener.serving(Application("test", routers or [echo()])):
        yield listener
