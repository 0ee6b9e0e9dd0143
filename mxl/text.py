"""Reading text files as people save them, and saying what is wrong in them. For the application; not public."""

import codecs
import difflib
import json
import logging
import re
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

log = logging.getLogger("mxl")

MAX_JSON_BYTES = 65_536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Accents stand alone or in pairs. A longer run is another script, and a UTF-8 sequence means a mixed file.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_warned: set[Path] = set()


def read_text(path: Path, limit: int) -> str:
    """A file's text, whatever its byte-order mark and line ends. Raises `OSError` or `ValueError`."""
    with path.open("rb") as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise ValueError(f"the file is larger than the limit of {limit} bytes")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"the file is not valid {encoding} at byte {error.start}; save it as UTF-8") from None
        line = raw.count(b"\n", 0, error.start) + 1
        if _NOT_WESTERN.search(raw):
            raise ValueError(f"line {line} is not UTF-8, and its encoding cannot be told; save it as UTF-8") from None
        text = raw.decode("cp1252")
        if path not in _warned:
            _warned.add(path)
            log.warning("%s: line %d is not UTF-8, so the file was read as Windows-1252; save it as UTF-8", path, line)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_json_object(path: Path) -> dict[str, Any]:
    """A small JSON file that holds an object. Raises `OSError`, or `ValueError` with the line at fault."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError("not a regular file")
    text = read_text(path, MAX_JSON_BYTES)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise ValueError(f"line {line_of(key, text)}: the key {key!r} is given twice; remove one")
            result[key] = value
        return result

    try:
        value = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}: not valid JSON ({error.msg}); JSON has no comments or trailing commas"
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if not isinstance(value, dict):
        raise ValueError("the file must hold a JSON object, in { }")
    return value


def line_of(key: str, text: str) -> int:
    """The line on which a JSON key is last written."""
    return text.count("\n", 0, max(text.rfind(f'"{key}"'), 0)) + 1


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    if close := difflib.get_close_matches(word.lower(), known, 1):
        return f"did you mean {close[0]!r}?"
    return f"use one of: {', '.join(known[:20])}" if known else "there are none"


def complaint(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in words for whoever wrote the value."""
    if error["type"] == "missing":
        return "this key is required; add it"
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return f"expected keys and values, as in {{key: value}}, not {_quoted(error['input'])}"
    if isinstance(cause := error.get("ctx", {}).get("error"), Exception):
        return str(cause)
    return f"{error['msg'].replace('Input should', 'it should')}, not {_quoted(error['input'])}"


def _quoted(value: object) -> str:
    """It stops where a URL's scheme does, since the rest may hold a password."""
    text, url, _ = repr(value).partition("://")
    return f"{text}{url and '://...'}"[:60]
