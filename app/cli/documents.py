"""The JSON files that commands read and write. `-` is standard input or output."""

import contextlib
import json
import os
import sys
from pathlib import Path

import typer

MAX_FILE = 64 * 1024 * 1024
STANDARD = Path("-")


def read_document(file: Path) -> object:
    """In UTF-8, -16 or -32, with or without a mark, since a shell on Windows may have saved it."""
    import orjson  # which refuses what a node would: NaN, a lone surrogate, and nesting without end

    try:
        with sys.stdin.buffer if file == STANDARD else file.open("rb") as source:
            text = source.read(MAX_FILE + 1)
        if len(text) > MAX_FILE:
            raise typer.BadParameter(f"{file} is larger than the limit of {MAX_FILE} bytes", param_hint="FILE")
        return orjson.loads(text.decode(json.detect_encoding(text)))
    except OSError as error:
        raise typer.BadParameter(f"cannot read {file}: {error.strerror}", param_hint="FILE") from None
    except UnicodeDecodeError as error:
        raise typer.BadParameter(f"{file} is not Unicode ({error}); save it as UTF-8", param_hint="FILE") from None
    except ValueError as error:
        raise typer.BadParameter(f"{file} is not valid JSON: {error}", param_hint="FILE") from None


def write_document(file: Path, document: object) -> None:
    """An older file is replaced only by a whole one."""
    text = json.dumps(document, indent=2) + "\n"
    target = Path(os.path.realpath(file))
    draft = target.parent / f".{target.name}.{os.getpid()}"
    try:
        if file.exists() and not file.is_file():  # a pipe or a device
            file.write_text(text)
        else:
            draft.write_text(text)
            draft.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise typer.BadParameter(f"cannot write {file}: {error.strerror}", param_hint="FILE") from None
