"""Every failure of this package, and the one place where the system's errors become ours."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class MxlError(Exception):
    """The base of every error raised here. The message names the cause."""


class DomainError(MxlError):
    """A folder is not a usable MXL domain."""


class FlowNotFound(MxlError):
    """The domain holds no such flow."""


class FlowDamaged(MxlError):
    """A flow's files are corrupt, of another version, or contradict each other."""


class FlowInUse(MxlError):
    """Another writer holds the flow."""


class FlowIncompatible(MxlError):
    """A sound flow that this reader does not accept."""


class NoSpace(MxlError):
    """The domain's file system cannot hold the ring."""


class PermissionDenied(MxlError):
    """This user may not read or write the path."""


class BackendUnavailable(MxlError):
    """The backend that was asked for cannot be loaded."""


class FunctionError(MxlError):
    """A media function cannot be loaded or run as it is written. `key` is the setting at fault, if there is one."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key = key


class NotReady(MxlError):
    """The grain or samples had not been written when the wait ended."""


class MediaLost(MxlError):
    """The grain or samples were skipped, marked invalid or overwritten, and will never come."""


@contextmanager
def translated(action: str, path: Path) -> Iterator[None]:
    """Turn an `OSError` raised while doing `action` on `path` into an `MxlError`."""
    try:
        yield
    except OSError as error:
        where = error.filename or path
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            mount = " (read-only file system)" if error.errno == errno.EROFS else ""
            raise PermissionDenied(f"permission denied: uid {os.geteuid()} cannot {action} {where}{mount}") from error
        raise MxlError(f"cannot {action} {where}: {error.strerror}") from error
