"""`backup` and `restore`, by IS-14. Exit status: 0 if everything was done, 1 if anything was not, 2 for wrong usage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import print_json, say
from .documents import STANDARD, read_document, write_document
from .options import Registries
from .session import run_with_controller

if TYPE_CHECKING:
    from nmos.controller import Controller

app = typer.Typer()

Node = Annotated[str, typer.Argument(metavar="NODE", help="A node or a device by label or id, or a node's URL.")]


@app.command()
def backup(
    node: Node,
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Default: standard output.")] = STANDARD,
    registry: Registries = None,
) -> None:
    """Save a node's parameters, labels and monitor settings as JSON."""
    from nmos.controller import Backups

    async def save(controller: "Controller") -> None:
        backups = Backups(controller)
        data = await backups.back_up(device := backups.find(node))
        if file == STANDARD:
            print_json(data)
        else:
            write_document(file, data)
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

    data = read_document(file)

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
