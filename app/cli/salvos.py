"""`save` and `recall`. Exit status: 0 if everything was done, 1 if anything was not, 2 for wrong usage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import AsJson, print_json, say
from .documents import STANDARD, read_document, write_document
from .options import DryRun, RampMs, Registries
from .reports import report
from .session import run_with_controller
from .times import At, parse_at

if TYPE_CHECKING:
    from nmos.controller import Controller

app = typer.Typer()


@app.command()
def save(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Default: standard output.")] = STANDARD,
    node: Annotated[list[str] | None, typer.Option(help="Only this node's receivers and functions. Repeat it.")] = None,
    registry: Registries = None,
) -> None:
    """Save the routes and the parameters as a salvo, in JSON."""
    from nmos.controller import Health, Salvos

    async def write(controller: "Controller") -> None:
        await (health := Health(controller)).load()
        nodes = {controller.view.find("node", each)["id"] for each in node} if node else None
        salvo = await Salvos(controller).save(health.connections(), nodes)
        if file == STANDARD:
            print_json(salvo)
        else:
            write_document(file, salvo)
            say(f"saved in {file}: routes: {len(salvo['routes'])}; functions: {len(salvo['parameters'])}")

    run_with_controller(registry, False, write)


@app.command()
def recall(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A salvo, or - for standard input.")],
    registry: Registries = None,
    at: At = None,
    ramp_ms: RampMs = 0,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Put a salvo's routes and parameters into effect, all at one time."""
    from nmos.controller import Salvos

    async def apply(controller: "Controller") -> None:
        outcome = await Salvos(controller).recall(document, at=parse_at(at), ramp_ms=ramp_ms, dry_run=dry_run)
        if not outcome.results and not as_json:
            say("everything is already as the salvo has it")
        await report(controller, outcome, lambda _: "changed", as_json, dry_run)

    document = read_document(file)
    run_with_controller(registry, as_json, apply)
