"""`backup` and `restore`, by IS-14. Exit status: 0 if everything was done, 1 if anything was not, 2 for wrong usage."""

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import print_json, say
from .control import run_with_controller
from .options import Registries

if TYPE_CHECKING:
    from nmos.controller import Controller

app = typer.Typer()

Node = Annotated[str, typer.Argument(metavar="NODE", help="A node or a device by label or id, or a node's URL.")]
MAX_FILE = 64 * 1024 * 1024
_STANDARD = Path("-")


@app.command()
def backup(
    node: Node,
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Default: standard output.")] = _STANDARD,
    registry: Registries = None,
) -> None:
    """Save a node's parameters, labels and monitor settings as JSON."""
    from nmos.controller import Backups

    async def save(controller: "Controller") -> None:
        backups = Backups(controller)
        data = await backups.back_up(device := backups.find(node))
        if file == _STANDARD:
            print_json(data)
        else:
            _write(file, json.dumps(data, indent=2) + "\n")
            say(f"saved {len(data['values'])} objects of {device['label']} in {file}")

    run_with_controller(registry, False, save, reading=not _is_url(node))


@app.command()
def restore(
    node: Node,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or - for standard input.")],
    registry: Registries = None,
    check: Annotated[bool, typer.Option("--check", help="Only say whether it could be restored.")] = False,
    partial: Annotated[bool, typer.Option("--partial", help="Restore what fits, even if some does not.")] = False,
) -> None:
    """Give a node what a backup holds. If any of it does not fit, nothing is changed."""
    from nmos.controller import Backups

    data = _read(file)

    async def apply(controller: "Controller") -> None:
        backups = Backups(controller)
        problems = await backups.restore(device := backups.find(node), data, trying=True)
        if restoring := not check and (partial or not problems):
            problems = await backups.restore(device, data)
        for each in problems:
            say(f"error: {each}", aside=True)
        if problems:
            done = "the rest was restored" if restoring else "nothing was changed; --partial restores the rest"
            say(done, aside=True)
            raise typer.Exit(1)
        say(f"{device['label']} {'is' if restoring else 'can be'} restored from {file}")

    run_with_controller(registry, False, apply, reading=not _is_url(node))


def _is_url(node: str) -> bool:
    return node.lower().startswith(("http://", "https://"))


def _read(file: Path) -> object:
    """In UTF-8, -16 or -32, with or without a mark, since a shell on Windows may have saved it."""
    import orjson  # which refuses what a node would: NaN, a lone surrogate, and nesting without end

    try:
        with sys.stdin.buffer if file == _STANDARD else file.open("rb") as source:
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


def _write(file: Path, text: str) -> None:
    """An older backup is replaced only by a whole one."""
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
