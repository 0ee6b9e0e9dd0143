"""What a node remembers across a restart: one JSON file, replaced whole and synced before a change is acknowledged."""

import asyncio
import contextlib
import fcntl
import logging
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import orjson

from nmos import ApiError, Json

from ..config import ConfigError

log = logging.getLogger("nmos_mxl")

FORMAT_VERSION = 1
_SECTIONS = ("connections", "constraints", "channel_map")
_LATER_SECTIONS = ("parameters",)  # a file may lack these
_DAMAGE = (ApiError, ValueError, KeyError, TypeError, AttributeError)


class SavedState:
    """With no folder it remembers nothing."""

    def __init__(self, folder: Path | None, origin: str) -> None:
        self._damage: str | None = None
        self._failure: str | None = None  # of the last write
        self._path = folder / "state.json" if folder else None
        self._data: dict[str, Json] = {section: {} for section in _SECTIONS + _LATER_SECTIONS}
        self._changes = self._written = 0
        self._writing = asyncio.Lock()
        if folder is not None:
            try:
                self._open(folder)
            except BlockingIOError:
                raise ConfigError(f"{origin}: state_dir: another node is using {folder}; give each its own") from None
            except OSError as error:
                raise ConfigError(
                    f"{origin}: state_dir: {error.filename or folder}: {error.strerror} for uid {os.geteuid()}; "
                    "choose a folder that it can write"
                ) from None

    @property
    def problem(self) -> str | None:
        return self._failure or self._damage

    @property
    def in_use(self) -> bool:
        return self._path is not None

    def get(self, section: str, key: str) -> Json | None:
        return self._data[section].get(key)

    def set(self, section: str, key: str, value: Json) -> None:
        """It is written with the next `flush`."""
        if self._path is not None:
            self._data[section][key] = value
            self._changes += 1

    async def put(self, section: str, key: str, value: Json) -> None:
        self.set(section, key, value)
        await self.flush()

    def forget(self, section: str, key: str) -> None:
        self._changes += self._data[section].pop(key, None) is not None

    async def retry(self) -> None:
        """Write what has not been written, if that can be done now."""
        with contextlib.suppress(ApiError):
            await self.flush()

    def close(self) -> None:
        if self._path is not None:
            self._lock.close()

    async def flush(self) -> None:
        """Changes that arrive during one write share the next."""
        wanted = self._changes
        async with self._writing:
            if self._path is not None and self._written < wanted:
                changes, text = (
                    self._changes,
                    orjson.dumps({"format": FORMAT_VERSION} | self._data, option=orjson.OPT_INDENT_2),
                )
                try:
                    await asyncio.to_thread(self._write, self._path, text)
                except OSError as error:
                    before, self._failure = self._failure, f"cannot save {self._path}: {error.strerror}"
                    if self._failure != before:
                        log.error("%s", self._failure)
                    raise ApiError(
                        500, f"the change is in effect, but will not survive a restart: {self._failure}"
                    ) from None
                self._written, self._failure = changes, None

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """If what was saved turns out to be damaged, keep the file aside, report it, and go on without that part."""
        try:
            yield
        except _DAMAGE as error:
            assert self._path is not None
            if self._damage is None:
                kept = self._path.with_name(f"state.json.damaged-{time.time_ns()}")
                shutil.copyfile(self._path, kept)
                self._damage = f"{what} in {self._path} could not be read ({error}); the file is kept as {kept.name}"
            log.error("%s", self._damage)

    def status(self) -> Json:
        return {"file": str(self._path) if self._path else None, "problem": self.problem}

    def _open(self, folder: Path) -> None:
        assert self._path is not None
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = (folder / "lock").open("w")
        fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with contextlib.suppress(FileNotFoundError), self.reading("the state"):
            saved = orjson.loads(self._path.read_bytes())
            if saved["format"] != FORMAT_VERSION:
                raise ValueError(f"it is of format {saved['format']!r}, and this release reads {FORMAT_VERSION}")
            saved = {section: {} for section in _LATER_SECTIONS} | saved
            self._data = {section: dict(saved[section].items()) for section in self._data}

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
