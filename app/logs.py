"""Log lines for people, or JSON for machines. Only a record starts a line, whatever text it quotes."""

import atexit
import json
import logging
import os
import select
import sys
import threading
from collections import deque
from datetime import UTC, datetime
from functools import cache

_STDERR = 2
_BACKLOG = 1 << 20  # bytes that wait for a reader, beyond which lines are dropped
_GOODBYE = 0.3  # seconds that the last lines get at the exit


def printable(text: str) -> str:
    """Control characters become escapes, so that a label can neither forge a line nor drive a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        head = f"{_time(record)} {record.levelname:<7} {record.name}: {printable(record.getMessage())}"
        return "\n    ".join([head, *map(printable, _traceback(record).splitlines())])


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if trace := _traceback(record):
            line["exception"] = trace
        return json.dumps(line)


def _traceback(record: logging.LogRecord) -> str:
    """A worker's comes as text."""
    return logging.Formatter().formatException(record.exc_info) if record.exc_info else record.exc_text or ""


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _Writer:
    """Writes to stderr from a thread of its own, so that nothing waits for whoever reads the log."""

    def __init__(self) -> None:
        self.dropped = self.unreported = 0
        self._lines: deque[bytes] = deque()
        self._size = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._write, daemon=True).start()
        atexit.register(self.flush)

    def put(self, line: str) -> bool:
        """False if there is no room for it."""
        with self._changed:
            if self._size > _BACKLOG:
                return False
            self._lines.append(data := f"{line}\n".encode(sys.stderr.encoding or "utf-8", "backslashreplace"))
            self._size += len(data)
            self._changed.notify_all()
            return True

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._size, _GOODBYE)

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                data = rest = self._lines.popleft()
            try:
                while rest:  # not by sys.stderr, whose lock a blocked write would hold against the exit
                    select.select([], [_STDERR], [])
                    rest = rest[os.write(_STDERR, rest) :]
            except OSError:
                self.dropped += 1
            with self._changed:
                self._size -= len(data)
                self._changed.notify_all()


@cache
def _writer() -> _Writer:
    return _Writer()


class _Handler(logging.Handler):
    def __init__(self, writer: _Writer) -> None:
        super().__init__()
        self._writer = writer

    def emit(self, record: logging.LogRecord) -> None:
        writer = self._writer
        if writer.unreported:
            text = f"{writer.unreported} log lines were dropped, since the log was not being read"
            if writer.put(self.format(logging.LogRecord("nmos_mxl", logging.WARNING, "", 0, text, None, None))):
                writer.unreported = 0
        try:
            line = self.format(record)
        except Exception as error:
            line = self.format(
                logging.LogRecord(record.name, record.levelno, "", 0, f"{record.msg!r}: {error}", None, None)
            )
        if not writer.put(line):
            writer.dropped, writer.unreported = writer.dropped + 1, writer.unreported + 1


def dropped() -> int:
    """The lines that this process could not write."""
    return _writer().dropped if _writer.cache_info().currsize else 0


def flush() -> None:
    """Wait, for a moment at most, until what has been logged is written."""
    _writer().flush()


def configure(level: str = "info", format: str = "text") -> None:
    handler = _Handler(_writer())
    handler.setFormatter(_Json() if format == "json" else _Text())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for chatty in ("httpx", "httpcore", "websockets", "uvicorn", "asyncio", "watchfiles"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    logging.getLogger("zeroconf").setLevel(logging.ERROR)
