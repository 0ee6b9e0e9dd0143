"""`nmos-mxl demo`: the real servers as separate processes, connected through the real APIs."""

import asyncio
import contextlib
import ctypes
import json
import os
import shutil
import signal
import socket
import sys
import tempfile
from pathlib import Path
from time import monotonic
from typing import Any

import httpx
from rich.live import Live
from rich.table import Table

import mxl
from nmos import ApiError, Json
from nmos.controller import Controller, View
from nmos.discovery import FixedUrls
from nmos.http import Tls

from .output import console, say, table
from .running_demo import PREFIX, RunningDemo, announced

_PORTS = {"registry": 8235, "Generator": 8080, "Monitor": 8081, "controller": 8000}
_NODES: dict[str, Json] = {
    "Generator": {
        "mxl": {"domains": ["studio"]},
        "senders": {
            "bars": {
                "video": "1080p50",
                "source": {"type": "bars", "text": "Generator bars"},
                "enabled": True,
                "group": "Line-up",
            },
            "tone": {
                "audio": {"labels": ["Left", "Right"]},
                "source": {"type": "tone", "frequencies": [440, 880]},
                "enabled": True,
                "group": "Line-up",
            },
            "anc": {"data": {"rate": 50}, "source": {"type": "timecode"}, "enabled": True, "group": "Line-up"},
            "spare": {"video": "720p50", "source": {"type": "bars", "text": "Generator spare"}},
            "card": {"video": "1080p50", "source": {"type": "file", "path": "card.png"}, "enabled": True},
        },
        "functions": {
            "mixer": {
                "type": "mixer",
                "video": "1080p50",
                "enabled": True,
                "parameters": {"position": 0.5},
                "ports": {"input": {"count": 2, "connect": ["bars", "card"]}},
            },
            "multiviewer": {
                "type": "multiviewer",
                "video": "720p50",
                "enabled": True,
                "options": {"alarm_after": 0},  # the card is a still
                "ports": {
                    "input": {"count": 3, "connect": ["bars", "card", "mixer-out"]},
                    "sound": {"count": 1, "connect": "tone"},
                },
            },
        },
    },
    "Monitor": {
        "mxl": {"domains": ["studio", "gallery"]},
        "senders": {
            "mix": {
                "audio": {"channels": 4},
                "source": {"type": "channel_map", "map": ["sound:1", "sound:0", "lineup:0", None]},
                "domain": "gallery",
                "enabled": True,
            },
        },
        "receivers": {
            "picture": {"video": ["1080p50", "720p50"], "group": "Desk"},
            "sound": {"audio": {"labels": ["Left", "Right"]}, "group": "Desk"},
            "meta": {"data": "any", "group": "Desk"},
            "mixed": {"audio": {"channels": 8}},
            "small": {"video": "720p50"},
        },
        "channel_mapping": {"inputs": {"lineup": {"tone": {"frequencies": [1000], "level": -9}}}},
    },
}
_DOMAINS = ("studio", "gallery")
_ROUTES = {"picture": "bars", "sound": "tone", "meta": "anc", "mixed": "mix"}
_SPACE_NEEDED = 300_000_000
_START_TIME, _STOP_TIME = 60, 8
_SET_PDEATHSIG = 1


def run(duration: float | None) -> int:
    roomy = os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > _SPACE_NEEDED
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir="/dev/shm" if roomy else None) as folder:
        return asyncio.run(_Demo(Path(folder)).run(duration))


class _Demo:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ports = _free_ports()
        self._urls = {name: f"http://127.0.0.1:{port}" for name, port in self._ports.items()}
        self._servers: dict[str, asyncio.subprocess.Process] = {}
        self._stop = asyncio.Event()

    async def run(self, duration: float | None) -> int:
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(each, self._stop.set)
        try:
            await self._start()
            async with Tls().client(5) as client:
                if await self._ready(client):
                    domains = [str(self._folder / each) for each in _DOMAINS]
                    with announced(self._folder, RunningDemo(self._urls["registry"], domains)):
                        await self._connect(client)
                        await self._show(client, duration)
        except (ApiError, httpx.HTTPError) as error:
            if not self._stop.is_set():
                say(f"error: {error}", aside=True)
                return 1
        finally:
            for names in (("controller", *_NODES), ("registry",)):  # the nodes unregister first
                await asyncio.gather(*(_end(self._servers[name]) for name in names if name in self._servers))
        return 0

    async def _start(self) -> None:
        for name in _DOMAINS:
            mxl.Domain.create(self._folder / name)
        _draw_card(self._folder / "card.png")
        registry = ["--registry", self._urls["registry"]]
        commands = {"registry": ["registry"], "controller": ["controller", *registry]}
        for label, config in _NODES.items():
            path = self._folder / f"{label}.yaml"
            path.write_text(json.dumps({"node": {"label": label}} | config))
            commands[label] = ["node", str(path), *registry]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NMOS_MXL_")}
        environment |= {"NMOS_MXL_LOG__LEVEL": "error", "NMOS_MXL_DISCOVERY__MDNS": "false"}
        for name, command in commands.items():
            self._servers[name] = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __package__, *command, "--port", str(self._ports[name])),
                env=environment,
                stdin=asyncio.subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=lambda: ctypes.CDLL(None).prctl(_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM)),
            )

    async def _ready(self, client: httpx.AsyncClient) -> bool:
        deadline = monotonic() + _START_TIME
        for name, url in self._urls.items():
            while True:
                self._check_running()
                with contextlib.suppress(httpx.HTTPError):
                    if (await client.get(f"{url}/readyz")).is_success:
                        break
                if monotonic() > deadline:
                    raise ApiError(500, f"the {name} was not ready within {_START_TIME} s")
                if await self._stopped(0.1):
                    return False
            if name in _NODES:
                say(f"{name} is registered")
        return True

    async def _connect(self, client: httpx.AsyncClient) -> None:
        view = View(FixedUrls([self._urls["registry"]]), client)
        await view.load()
        routes = [
            (view.find("sender", sender), view.find("receiver", receiver)) for receiver, sender in _ROUTES.items()
        ]
        for (sender, _), result in zip(routes, (await Controller(view, client).connect(routes)).results, strict=True):
            if result["error"]:
                raise ApiError(result["code"], f"{result['name']}: {result['error']}")
            say(f"{result['name']} is connected to {view.name(sender)} over IS-05")
        urls = self._urls
        links = {
            "Controller": f"{urls['controller']}/",
            "Picture": f"{urls['Monitor']}/api/v1/receivers/picture/preview.jpg",
            "Multiviewer": f"{urls['Generator']}/api/v1/senders/multiviewer-out/preview.jpg",
            **{f"{name} API": f"{urls[name]}/docs" for name in _NODES},
            "Registry API": f"{urls['registry']}/docs",
            "Domains": str(self._folder),
        }
        print(
            "",
            *(f"  {name:<15}{link}" for name, link in links.items()),
            "",
            "For a dissolve: nmos-mxl set mixer position=1 --ramp-ms 2000",
            "Ctrl-C stops it.",
            "",
            sep="\n",
            flush=True,
        )

    async def _show(self, client: httpx.AsyncClient, duration: float | None) -> None:
        out, end = console(), monotonic() + (float("inf") if duration is None else duration)
        with Live(console=out, auto_refresh=False) if out.is_terminal else contextlib.nullcontext() as live:
            interval = 0.5
            while not await self._stopped(min(interval, end - monotonic())):
                self._check_running()
                latest = _status_table(
                    {name: (await client.get(f"{self._urls[name]}/api/v1/status")).json() for name in _NODES}
                )
                if live is None:
                    interval = 5
                    out.print(latest)
                else:
                    live.update(latest, refresh=True)
                if monotonic() >= end:
                    break

    def _check_running(self) -> None:
        for name, server in self._servers.items():
            if server.returncode is not None:
                raise ApiError(500, f"the {name} process ended with status {server.returncode}")

    async def _stopped(self, timeout: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._stop.wait(), timeout)
        return self._stop.is_set()


def _draw_card(path: Path) -> None:
    """Something other than bars for the mixer to go to."""
    from PIL import Image, ImageOps

    detail = Image.effect_mandelbrot((960, 540), (-2.4, -1.0, 1.15, 1.0), 100)
    ImageOps.colorize(detail, "midnightblue", "white", "darkorange", midpoint=50).save(path)


def _status_table(nodes: dict[str, Any]) -> Table:
    rows = [
        (
            f"{node}/{name}",
            kind[:-1],
            each["state"],
            each["format"],
            each["count"],
            each["lost"],
            each.get("timecode") or " ".join(f"{level:.0f}" for level in each.get("levels", ())) or each["detail"],
        )
        for node, status in nodes.items()
        for kind in ("senders", "receivers")
        for name, each in status[kind].items()
        if kind == "senders" or not each["function"]  # so that the table fits a terminal
    ]
    return table("", ["Name", "Kind", "State", "Format", "Count", "Lost", "dBFS or timecode"], rows)


def _free_ports() -> dict[str, int]:
    """The usual port of each server if it is free, else any."""
    with contextlib.ExitStack() as held:
        ports = {}
        for name, usual in _PORTS.items():
            try:
                listener = socket.create_server(("127.0.0.1", usual))
            except OSError:
                listener = socket.create_server(("127.0.0.1", 0))
            ports[name] = held.enter_context(listener).getsockname()[1]
        return ports


async def _end(server: asyncio.subprocess.Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        server.terminate()
        try:
            await asyncio.wait_for(server.wait(), _STOP_TIME)
        except TimeoutError:
            server.kill()
            await server.wait()
