"""What a node remembers across a restart: one JSON file, replaced whole and synced before a change is acknowledged."""

import asyncio
import contextlib
import fcntl
import logging
import os
import shutil
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import orjson

from mxl.runtime import Errands, NoAnswer
from nmos import ApiError, Json

from ..config import ConfigError

log = logging.getLogger("nmos_mxl")

FORMAT_VERSION = 1
_SECTIONS = ("connections", "constraints", "channel_map")
_LATER_SECTIONS = ("parameters", "homes", "objects")  # a file may lack these
_DEADLINE = 5
_DAMAGE = (ApiError, ValueError, KeyError, TypeError, AttributeError)


class SavedState:
    """With no folder it is kept in memory alone, for a successor to be given.

    A folder serves one node. While it is not `ours`, nothing is read from it or written to it.
    """

    def __init__(self, folder: Path | None, origin: str) -> None:
        self._damage: str | None = None
        self._failure: str | None = None  # of the last write
        self._path = folder / "state.json" if folder else None
        self._data: dict[str, Json] = {section: {} for section in _SECTIONS + _LATER_SECTIONS}
        self._changes = self._written = 0
        self._writing = asyncio.Lock()
        self._disk = Errands("the disk", _DEADLINE, at_once=1)  # a write that is given up on must not overtake the next
        self._folder, self._origin, self.ours = folder, origin, folder is None
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._lock = (folder / "lock").open("w")
                if self._take():
                    self._load()
            except OSError as error:
                raise ConfigError(
                    f"{origin}: state_dir: {error.filename or folder}: {error.strerror} for uid {os.geteuid()}; "
                    "choose a folder that it can write"
                ) from None

    @property
    def problem(self) -> str | None:
        return self._failure or self._damage

    async def claim(self, *, reading: bool = True) -> None:
        """Make the folder ours. A node that is stopping is waited for; any other is a `ConfigError`."""
        deadline = time.monotonic() + _DEADLINE
        if not self.ours:
            while not self._take():
                if time.monotonic() > deadline:
                    raise ConfigError(
                        f"{self._origin}: state_dir: another node is using {self._folder}; give each its own"
                    )
                await asyncio.sleep(0.05)
            if reading:
                await self._disk.run(self._load)
        await self.retry()

    def snapshot(self) -> Json:
        return {"format": FORMAT_VERSION} | self._data

    def adopt(self, snapshot: Json) -> None:
        """Take another instance's state as our own. Raises `ValueError` if it cannot be read."""
        try:
            self._data = _sections(snapshot)
        except _DAMAGE as error:
            raise ValueError(str(error)) from None
        self._changes += 1

    def get(self, section: str, key: str) -> Json | None:
        return self._data[section].get(key)

    def set(self, section: str, key: str, value: Json) -> None:
        """It is written with the next `flush`."""
        self._data[section][key] = value
        self._changes += 1

    async def put(self, section: str, key: str, value: Json) -> None:
        self.set(section, key, value)
        await self.save()

    async def save(self) -> None:
        """Before a client's change is acknowledged."""
        await self.flush()
        self._damage = None  # a client has gone on from what could be read

    def forget(self, section: str, key: str) -> None:
        self._changes += self._data[section].pop(key, None) is not None

    async def retry(self) -> None:
        """Write what has not been written, if that can be done now."""
        with contextlib.suppress(ApiError):
            await self.flush()

    def close(self) -> None:
        self.ours = False
        if self._path is not None:
            self._lock.close()

    async def flush(self) -> None:
        """Changes that arrive during one write share the next."""
        if self._path is None or not self.ours:
            return
        wanted = self._changes
        try:
            async with asyncio.timeout(_DEADLINE), self._writing:
                if self._written < wanted:
                    changes, text = self._changes, orjson.dumps(self.snapshot(), option=orjson.OPT_INDENT_2)
                    await self._disk.run(partial(self._write, self._path, text))
                    self._written, self._failure = changes, None
        except (OSError, NoAnswer) as error:  # a timeout is an OSError too
            reason = getattr(error, "strerror", None) or f"the disk did not answer within {_DEADLINE} s"
            before, self._failure = self._failure, f"cannot save {self._path}: {reason}"
            if self._failure != before:
                log.error("%s", self._failure)
            raise ApiError(500, f"the change is in effect, but will not survive a restart: {self._failure}") from None

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """If what was saved turns out to be damaged, keep the file aside, report it, and go on without that part."""
        try:
            yield
        except _DAMAGE as error:
            if self._damage is None and (self._path is None or not self.ours):
                self._damage = f"{what} that the last instance handed over could not be read ({error})"
            elif self._damage is None and self._path is not None:
                kept = self._path.with_name(f"state.json.damaged-{time.time_ns()}")
                shutil.copyfile(self._path, kept)
                self._damage = f"{what} in {self._path} could not be read ({error}); the file is kept as {kept.name}"
            log.error("%s", self._damage)

    def status(self) -> Json:
        return {"file": str(self._path) if self._path else None, "problem": self.problem}

    def _take(self) -> bool:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.ours = True
        return self.ours

    def _load(self) -> None:
        assert self._path is not None
        with contextlib.suppress(FileNotFoundError), self.reading("the state"):
            self._data = _sections(orjson.loads(self._path.read_bytes()))

    @staticmethod
    def _write(path: Path, text: bytes) -> None:
        draft = path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _sections(saved: Json) -> dict[str, Json]:
    if saved["format"] != FORMAT_VERSION:
        raise ValueError(f"it is of format {saved['format']!r}, and this release reads {FORMAT_VERSION}")
    saved = {section: {} for section in _LATER_SECTIONS} | saved
    return {section: dict(saved[section].items()) for section in _SECTIONS + _LATER_SECTIONS}
