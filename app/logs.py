"""Log lines for people, or JSON for machines. Only a record starts a line, whatever text it quotes."""

import json
import logging
from datetime import UTC, datetime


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


def configure(level: str = "info", format: str = "text") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if format == "json" else _Text())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for chatty in ("httpx", "httpcore", "websockets", "uvicorn", "asyncio", "watchfiles"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    logging.getLogger("zeroconf").setLevel(logging.ERROR)
