"""Who owns a flow. A writer holds a shared `flock` on `data`; whoever gets the exclusive one may delete."""

import contextlib
import fcntl
import logging
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from ._errors import PermissionDenied, translated
from ._layout import TEMPORARY_PREFIX

log = logging.getLogger("mxl")

_ATTEMPTS = 4


@contextlib.contextmanager
def unlocked(path: Path) -> Iterator[bool]:
    """Hold the exclusive lock on `path` if nobody has a lock on it, and say whether that is so."""
    try:
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except (FileNotFoundError, NotADirectoryError):
        yield True
        return
    try:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            free = os.path.samestat(os.fstat(fd), os.stat(path))
        except (BlockingIOError, FileNotFoundError):
            free = False
        yield free
    finally:
        os.close(fd)


def is_live(folder: Path) -> bool:
    with translated("read", folder), unlocked(folder / "data") as free:
        return not free


def temporary_folder(domain: Path, owner: str | None) -> Path:
    """A fresh name. It carries its owner's id, so that the owner can tell its own leftovers after a crash."""
    return domain / f"{TEMPORARY_PREFIX}{owner or 'any'}-{secrets.token_hex(6)}"


def check_deletable(folder: Path) -> None:
    """Raise `PermissionDenied` unless this user can delete all of a folder. Half a deletion frees little."""
    uid = os.geteuid()
    with translated("delete", folder), contextlib.suppress(FileNotFoundError):
        parent = folder.parent.stat()
        guarded = parent.st_mode & stat.S_ISVTX and uid not in (0, parent.st_uid, folder.lstat().st_uid)
        if guarded or not os.access(folder.parent, os.W_OK | os.X_OK, effective_ids=True):
            raise PermissionDenied(f"permission denied: uid {uid} cannot delete {folder} from its domain")
        for each in (folder, *(child for child in folder.iterdir() if child.is_dir())):
            if not os.access(each, os.R_OK | os.W_OK | os.X_OK, effective_ids=True):
                owner = each.stat().st_uid
                raise PermissionDenied(
                    f"permission denied: uid {uid} cannot delete {each}, which belongs to uid {owner}"
                )


def remove_if_dead(folder: Path, owner: str | None = None) -> bool:
    """Delete a flow that has no writer. False if it has one."""
    with translated("delete", folder):
        for _ in range(_ATTEMPTS):
            if not folder.exists():
                return True
            with unlocked(folder / "data") as free:
                if free:
                    # Renamed first, so that no reader meets half a flow.
                    doomed = temporary_folder(folder.parent, owner)
                    try:
                        folder.rename(doomed)
                    except FileNotFoundError:
                        return True
                    shutil.rmtree(doomed, ignore_errors=True)
                    if doomed.exists():  # a writer gets the name all the same, since it has to be on air
                        log.warning(
                            "uid %d cannot delete the dead flow %s, and left it as %s",
                            os.geteuid(),
                            folder.stem,
                            doomed,
                        )
                    return True
            time.sleep(0.002)  # the lock may be held by somebody who is only looking, as we are
    return False
