"""The commands that change things. Exit status: 0 if everything was done, 1 if anything was not, 2 for wrong usage."""

import contextlib
import math
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import AsJson, console, print_json, say, summary, table
from .channel_maps import parse_routes, show_map
from .options import DryRun, RampMs, Registries, pairs
from .reports import report
from .session import client_settings, run_with_controller
from .times import At, parse_at, time_of_day

if TYPE_CHECKING:
    from nmos import Json
    from nmos.controller import Controller


app = typer.Typer()

Receivers = Annotated[list[str], typer.Argument(metavar="RECEIVER...", help="By label, NODE/LABEL or id.")]
WithGroup = Annotated[
    bool,
    typer.Option(
        "--group", "-g", help="With the rest of its group: picture, sound and data. It may be a group's name."
    ),
]
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@app.command()
def connect(
    sender: Annotated[str, typer.Argument(metavar="SENDER", help="By label, NODE/LABEL or id.")],
    receivers: Receivers,
    registry: Registries = None,
    at: At = None,
    negotiate: Annotated[bool, typer.Option(help="Change the sender's format by IS-11 if it does not fit.")] = True,
    favour: Annotated[str | None, typer.Option(metavar="RECEIVER", help="Whose preferences come first.")] = None,
    replicated: Annotated[
        bool, typer.Option("--replicated", help="Something other than our bridges replicates the flow.")
    ] = False,
    group: WithGroup = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Connect receivers to a sender, enabling it if need be."""

    async def route(controller: "Controller") -> None:
        find = controller.groups.find if group else controller.view.find
        routes = [(find("sender", sender), find("receiver", each)) for each in receivers]
        if group:
            routes = [each for pair in routes for each in controller.groups.routes(*pair)]
        favoured = find("receiver", favour) if favour else None
        outcome = await controller.connect(
            routes,
            at=parse_at(at),
            negotiate=negotiate,
            favoured=favoured,
            replicated=replicated,
            together=group,
            dry_run=dry_run,
        )
        sources = {receiver["id"]: controller.view.name(source) for source, receiver in routes}
        await report(controller, outcome, lambda id: f"connected to {sources[id]}", as_json, dry_run)

    run_with_controller(registry, as_json, route)


@app.command()
def disconnect(
    receivers: Receivers,
    registry: Registries = None,
    at: At = None,
    group: WithGroup = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Disable receivers. A sender that nobody uses any more is released from negotiated constraints."""

    async def stop(controller: "Controller") -> None:
        groups = controller.groups
        found = [(groups if group else controller.view).find("receiver", each) for each in receivers]
        if group:
            found = groups.with_companions("receiver", found)
        outcome = await controller.disconnect(found, at=parse_at(at), dry_run=dry_run)
        await report(controller, outcome, lambda _: "disconnected", as_json, dry_run)

    run_with_controller(registry, as_json, stop)


@app.command()
def cancel(receivers: Receivers, registry: Registries = None, as_json: AsJson = False) -> None:
    """Call off the scheduled connection or disconnection of receivers."""

    async def call_off(controller: "Controller") -> None:
        found = [controller.view.find("receiver", each) for each in receivers]
        await report(controller, await controller.cancel(found), lambda _: "stays as it is", as_json)

    run_with_controller(registry, as_json, call_off)


@app.command("set")
def set_parameters(
    function: Annotated[str, typer.Argument(metavar="FUNCTION", help="By name, or NODE/NAME.")],
    values: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Default: show them.")] = None,
    registry: Registries = None,
    at: At = None,
    ramp_ms: RampMs = 0,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Change a function's parameters together, on one grain."""
    given = pairs(values, "KEY=VALUE")

    async def change(controller: "Controller") -> None:
        node, name = controller.functions.find(function)
        found = await controller.functions.get(node, name)
        schemas, when = found["schema"]["properties"], parse_at(at)
        if typed := {key: _typed(text, schemas.get(key, {})) for key, text in given.items()}:
            found = await controller.functions.set(node, name, typed, at=when, ramp_ms=ramp_ms, dry_run=dry_run)
        if as_json:
            print_json(found)
        elif typed:
            changes = ", ".join(f"{key}={text}" for key, text in given.items())
            say(f"{node['label']}/{name} {'would have' if dry_run else 'will have' if at else 'has'} {changes}")
            if when:
                say(f"note: at {time_of_day(when)}", aside=True)
        else:
            rows = [(key, value, summary(schemas.get(key, {}))) for key, value in found["parameters"].items()]
            console().print(table(f"{node['label']}/{name}, {found['state']}", ["Parameter", "Value", "Allowed"], rows))

    run_with_controller(registry, as_json, change)


@app.command("map")
def map_channels(
    device: Annotated[
        str | None, typer.Argument(metavar="[DEVICE]", help="By label or id. Default: show them all.")
    ] = None,
    routes: Annotated[
        list[str] | None, typer.Argument(metavar="[ROUTE]...", help="mix:0=sound:1, mix:0-1=sound:2-3 or mix:2=none.")
    ] = None,
    registry: Registries = None,
    at: At = None,
    as_json: AsJson = False,
) -> None:
    """Show a device's IS-08 channel map, or change it. Channels count from 0."""
    action = parse_routes(routes or [])

    async def change(controller: "Controller") -> None:
        view = controller.view
        devices = (
            [view.find("device", device)]
            if device
            else list(filter(controller.has_channel_map, view.resources["device"].values()))
        )
        if action:
            await controller.map_channels(devices[0], action, at=parse_at(at))
        maps = [{"id": each["id"], "label": each["label"]} | await controller.channel_map(each) for each in devices]
        if as_json:
            print_json(maps[0] if device else maps)
            return
        for each in maps:
            if device or each["outputs"]:
                show_map(each)

    run_with_controller(registry, as_json, change)


@app.command()
def token() -> None:
    """Print an IS-10 access token for the client in NMOS_MXL_AUTH__CLIENT_ID, for curl or the OpenAPI page."""
    from .. import event_loop
    from ..security import COMMAND, make_security

    async def main() -> str:
        async with (security := make_security(client_settings(None), COMMAND)).running():
            return await security.token()

    print(event_loop.run(main()))


def _typed(text: str, schema: "Json") -> object:
    """Text that is not of the parameter's type is sent as it is, for the node to say what is wrong with it."""
    word = text.strip().lower()
    choices = {str(each): each for each in schema.get("enum", ())}
    if (choice := choices.get(text, {key.lower(): each for key, each in choices.items()}.get(word))) is not None:
        return choice
    if schema.get("type") == "boolean":
        return _SWITCHES.get(word, text)
    if schema.get("type") in ("number", "integer"):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                if math.isfinite(number := kind(word)):
                    return number
    return text
