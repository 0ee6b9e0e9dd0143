"""The `domain` and `flow` commands, which work on shared memory directly."""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mxl

from ..output import AsJson, console, megabytes, print_json, say, table

if TYPE_CHECKING:
    from rich.console import Group

domain_app = typer.Typer(help="Make, list and clean MXL domains.", no_args_is_help=True)
flow_app = typer.Typer(help="Look at one MXL flow.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="PATH", help="A domain, or a folder of domains.")]
FlowId = Annotated[str, typer.Argument(metavar="FLOW_ID")]
_WATCH_INTERVAL = 0.5


@domain_app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A folder on a tmpfs. It is made if need be.")],
    label: Annotated[str | None, typer.Option(help="Default: the folder's name.")] = None,
    description: str = "",
    id: Annotated[str | None, typer.Option(help="Default: a random UUID.")] = None,
    history_ms: Annotated[int | None, typer.Option(help="How much each ring holds. Default: 200.")] = None,
) -> None:
    """Give a folder the identity of a domain, and print its id. An existing identity is kept."""
    history = None if history_ms is None else history_ms * 1_000_000
    domain = mxl.Domain.create(path, id=id, label=label, description=description, history_ns=history)
    if id is not None and id.strip().lower() != domain.id:
        raise mxl.DomainError(f"{domain.path} is already domain {domain.id}; it was left as it is")
    for what, asked, found in (("label", label, domain.label), ("history", history, domain.history_ns)):
        if asked not in (None, found):
            say(f"warning: {domain.path} was a domain already, and keeps its {what}", aside=True)
    if not domain.in_memory:
        say(f"warning: {domain.path} is not in RAM, so media will be written to disk; use a tmpfs", aside=True)
    say(domain.id)


@domain_app.command()
def ls(
    path: Folder, as_json: AsJson = False, watch: Annotated[bool, typer.Option("--watch", help="Keep listing.")] = False
) -> None:
    """List the flows, with their format, liveness, lag and memory."""
    from rich.live import Live

    domains = _domains(path)
    in_place = watch and not as_json and sys.stdout.isatty()
    with (
        contextlib.suppress(KeyboardInterrupt),
        Live(auto_refresh=False) if in_place else contextlib.nullcontext() as live,
    ):
        while True:
            listed = [
                {"id": each.id or None, "label": each.label, "path": str(each.path), "flows": _flows(each)}
                for each in domains
            ]
            if as_json:
                print_json(listed, compact=watch)
            elif live is not None:
                live.update(_tables(listed), refresh=True)
            else:
                console().print(_tables(listed))
            if not watch:
                return
            time.sleep(_WATCH_INTERVAL)


@domain_app.command()
def gc(
    path: Folder,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    as_json: AsJson = False,
) -> None:
    """Remove the flows that have no writer, and abandoned temporary folders. The exit status is 1 if any is left."""
    errors: list[mxl.MxlError] = []
    swept: dict[Path, int] = {}
    for domain in _domains(path):
        swept |= domain.sweep(dry_run=dry_run, on_error=errors.append)
    for error in errors:
        say(f"error: {error}", aside=True)
    if as_json:
        print_json([{"path": str(folder), "bytes": size} for folder, size in swept.items()])
    else:
        verb = "would remove" if dry_run else "removed"
        for folder, size in swept.items():
            say(f"{verb} {folder} ({megabytes(size)})")
        say(f"{verb} {len(swept)} in all, {megabytes(sum(swept.values()))}")
    raise typer.Exit(1 if errors else 0)


@flow_app.command()
def info(path: Folder, flow_id: FlowId, as_json: AsJson = False) -> None:
    """Describe a flow. The exit status is 1 if it is damaged."""
    found = _holder(path, flow_id).inspect(flow_id)
    described = _describe(found)
    if as_json:
        print_json(described | {"definition": json.loads(found.definition.to_json()) if found.definition else None})
    else:
        for key, value in described.items():
            if value is not None:
                say(f"{key + ':':<13}{value}")
    raise typer.Exit(1 if found.error else 0)


@flow_app.command()
def snapshot(
    path: Folder,
    flow_id: FlowId,
    file: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: FLOW_ID.png or .wav; ANC is printed.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.001, max=60, help="Of audio.")] = 1,
) -> None:
    """Save the newest picture as PNG or some audio as WAV, or decode the newest ancillary data."""
    with mxl.open_reader(_holder(path, flow_id), flow_id, backend=mxl.load_backend("embedded")) as reader:
        suffix, contents = mxl.snapshot(reader, seconds)
    if str(file) == "-" or (file is None and suffix == ".json"):
        sys.stdout.buffer.write(contents)
        return
    file = file or Path(reader.definition.id + suffix)
    try:
        with file.open("xb") as out:
            out.write(contents)
    except OSError as error:
        raise mxl.MxlError(f"cannot create {file}: {error.strerror}; name another with --output") from None
    say(str(file))


def _domains(path: Path) -> list[mxl.Domain]:
    domains, problems = mxl.find_domains([path])
    if list(problems) == [path.absolute()] and path.is_dir() and not (path / "domain_def.json").exists():
        return [mxl.Domain(path.absolute(), "")]  # the SDK's own tools use folders that have no identity
    if not domains:
        raise mxl.DomainError("; ".join(problems.values()))
    for problem in problems.values():
        say(f"warning: {problem}", aside=True)
    return domains


def _holder(path: Path, flow_id: str) -> mxl.Domain:
    domains = _domains(path)
    try:
        return next((each for each in domains if each.holds(flow_id)), domains[0])
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="FLOW_ID") from None


def _flows(domain: mxl.Domain) -> list[dict[str, Any]]:
    flows = []
    for id in domain.flow_ids():
        with contextlib.suppress(mxl.FlowNotFound):
            flows.append(_describe(domain.inspect(id)))
    return flows


def _describe(flow: mxl.FlowInfo) -> dict[str, Any]:
    definition = flow.definition
    return {
        "id": flow.id,
        "label": definition and definition.label,
        "media_type": definition and definition.format.media_type,
        "format": definition and str(definition.format),
        "live": flow.live,
        "head": flow.head,
        "ring_length": flow.ring_length,
        "lag_ms": None if flow.lag_ns is None else round(flow.lag_ns / 1e6, 1),
        "bytes": flow.size,
        "error": flow.error,
    }


def _tables(domains: list[dict[str, Any]]) -> "Group":
    from rich.console import Group

    def row(flow: dict[str, Any]) -> list[object]:
        state = (
            "unknown" if flow["live"] is None else "damaged" if flow["error"] else "live" if flow["live"] else "dead"
        )
        return [
            flow["id"],
            flow["label"],
            flow["format"] or flow["error"],
            state,
            flow["lag_ms"],
            megabytes(flow["bytes"]),
        ]

    columns = ["Flow", "Label", "Format", "State", "Lag ms", "Memory"]
    return Group(
        *(
            table(f"{each['label']} {each['path']} {each['id'] or ''}".strip(), columns, map(row, each["flows"]))
            for each in domains
        )
    )
