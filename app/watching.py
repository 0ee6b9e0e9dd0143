"""Noticing that files have changed."""

import asyncio
import contextlib
from collections.abc import Callable
from pathlib import Path

import watchfiles

_LOOK_AGAIN = 1000  # milliseconds after which the list of files is asked for again
_QUIET = 100  # milliseconds without a change, so that a file is not read while it is half saved


async def watch(files: Callable[[], set[Path]], changed: Callable[[], None]) -> None:
    """Folders are watched and contents compared, since editors and Kubernetes replace a file instead of writing it."""
    seen: dict[Path, int | None] = {}
    while True:
        paths = files()
        folders = await asyncio.to_thread(_folders, paths)
        events = watchfiles.awatch(
            *folders, watch_filter=None, recursive=False, step=_QUIET, rust_timeout=_LOOK_AGAIN, yield_on_timeout=True
        )
        with contextlib.suppress(FileNotFoundError):  # a folder was swapped just now
            async with contextlib.aclosing(events):
                while paths == files() and folders == await asyncio.to_thread(_folders, paths):
                    before, seen = seen, await asyncio.to_thread(_contents, paths)
                    if any(before.get(path, each) != each for path, each in seen.items()):
                        changed()
                    await anext(events)


def _folders(paths: set[Path]) -> set[Path]:
    return {each.parent for path in paths for each in (path, path.resolve()) if each.parent.is_dir()} or {Path.cwd()}


def _contents(paths: set[Path]) -> dict[Path, int | None]:
    found: dict[Path, int | None] = dict.fromkeys(paths)
    for path in paths:
        with contextlib.suppress(OSError):
            found[path] = hash(path.read_bytes())
    return found
