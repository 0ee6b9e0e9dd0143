"""Finding a demo that this user is running, so that other commands can join it."""

import contextlib
import fcntl
import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

PREFIX, _NOTICE = "nmos-mxl-demo-", "demo.json"


@dataclass(frozen=True)
class RunningDemo:
    registry: str
    domains: list[str]


@contextlib.contextmanager
def announced(folder: Path, demo: RunningDemo) -> Iterator[None]:
    """The notice counts only while it is locked, so a demo that was killed misleads nobody."""
    with (folder / _NOTICE).open("w") as notice:
        json.dump(vars(demo), notice)
        notice.flush()
        fcntl.flock(notice, fcntl.LOCK_EX)
        yield


def find() -> RunningDemo | None:
    """The newest, if there are several."""
    found = []
    for path in (
        each for top in {"/dev/shm", tempfile.gettempdir()} for each in Path(top).glob(f"{PREFIX}*/{_NOTICE}")
    ):
        with contextlib.suppress(OSError, ValueError, TypeError):
            if (about := path.stat()).st_uid == os.geteuid():
                with path.open() as notice:
                    try:
                        fcntl.flock(notice, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    except BlockingIOError:
                        found.append((about.st_mtime, RunningDemo(**json.load(notice))))
    return max(found, key=lambda each: each[0])[1] if found else None
