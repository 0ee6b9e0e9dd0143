"""The controller's commands. Exit status: 0 if everything was done, 1 if anything was not, 2 for wrong usage."""

import contextlib
import math
import os
import re
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import AsJson, console, print_json, say, summary, table
from .channel_maps import parse_routes, show_map
from .options import Registries, pairs

if TYPE_CHECKING:
    from nmos import Json
    from nmos.controller import Controller, Outcome

    from ..config import ClientConfig

app = typer.Typer()

Receivers = Annotated[list[str], typer.Argument(metavar="RECEIVER...", help="By label, NODE/LABEL or id.")]
At = Annotated[str | None, typer.Option(metavar="TIME", help="+SECONDS from now, or TAI as SECONDS:NANOSECONDS.")]
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@app.command()
def ls(registry: Registries = None, as_json: AsJson = False) -> None:
    """List the nodes, senders and receivers in the registry, and what crosses between hosts."""
    from nmos.controller import Health

    from ..overview import bridges, overview

    async def show(controller: "Controller") -> None:
        health = Health(controller)
        await health.load()
        found = overview(controller, health) | {"bridges": await bridges(controller)}
        if as_json:
            print_json(found)
            return
        nodes = {each["id"]: each["label"] for each in found["nodes"]}
        senders = {each["id"]: each["name"] for each in found["senders"]}

        def row(each: "Json", *own: object) -> list[object]:
            is11 = each["is11"]
            states = [is11["state"], *(f"{port['label']}: {port['state']}" for port in is11["ports"])] if is11 else []
            return [
                nodes.get(each["node_id"]),
                each["label"],
                each["summary"],
                each["transport"],
                "yes" if each["is05"] else "no",
                "on" if each["active"] else "off",
                (each["health"] or {}).get("overall"),
                *own,
                ", ".join(states),
                each["id"],
            ]

        common, out = ["Node", "Label", "Format", "Transport", "IS-05", "State", "Health"], console()
        out.print(
            table(
                "Nodes",
                ["Label", "Address", "Id"],
                [(each["label"], each["href"], each["id"]) for each in found["nodes"]],
            )
        )
        out.print(table("Senders", [*common, "IS-11", "Id"], map(row, found["senders"])))
        rows = [row(each, senders.get(each["sender_id"], each["sender_id"])) for each in found["receivers"]]
        out.print(table("Receivers", [*common, "Sender", "IS-11", "Id"], rows))
        _show_bridges(found["bridges"])
        for each in found["senders"] + found["receivers"]:
            if each["alert"]:
                say(f"warning: {each['name']}: {each['alert']}", aside=True)
        for fault in found["faults"]:
            say(f"warning: {fault}", aside=True)

    run_with_controller(registry, as_json, show)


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
    as_json: AsJson = False,
) -> None:
    """Connect receivers to a sender, enabling it if need be."""

    async def route(controller: "Controller") -> None:
        find = controller.view.find
        routes = [(find("sender", sender), find("receiver", each)) for each in receivers]
        favoured = find("receiver", favour) if favour else None
        outcome = await controller.connect(
            routes, at=_time(at), negotiate=negotiate, favoured=favoured, replicated=replicated
        )
        await _report(controller, outcome, f"connected to {controller.view.name(routes[0][0])}", as_json)

    _time(at)
    run_with_controller(registry, as_json, route)


@app.command()
def disconnect(receivers: Receivers, registry: Registries = None, at: At = None, as_json: AsJson = False) -> None:
    """Disable receivers. A sender that nobody uses any more is released from negotiated constraints."""

    async def stop(controller: "Controller") -> None:
        found = [controller.view.find("receiver", each) for each in receivers]
        await _report(controller, await controller.disconnect(found, at=_time(at)), "disconnected", as_json)

    _time(at)
    run_with_controller(registry, as_json, stop)


@app.command()
def cancel(receivers: Receivers, registry: Registries = None, as_json: AsJson = False) -> None:
    """Call off the scheduled connection or disconnection of receivers."""

    async def call_off(controller: "Controller") -> None:
        found = [controller.view.find("receiver", each) for each in receivers]
        await _report(controller, await controller.cancel(found), "stays as it is", as_json)

    run_with_controller(registry, as_json, call_off)


@app.command("set")
def set_parameters(
    function: Annotated[str, typer.Argument(metavar="FUNCTION", help="By name, or NODE/NAME.")],
    values: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Default: show them.")] = None,
    registry: Registries = None,
    at: At = None,
    ramp_ms: Annotated[float, typer.Option(min=0, max=86_400_000, help="How long floats take to get there.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Change a function's parameters together, on one grain."""
    given = pairs(values, "KEY=VALUE")

    async def change(controller: "Controller") -> None:
        node, name = controller.functions.find(function)
        found = await controller.functions.get(node, name)
        schemas = found["schema"]["properties"]
        if typed := {key: _typed(text, schemas.get(key, {})) for key, text in given.items()}:
            found = await controller.functions.set(node, name, typed, at=_time(at), ramp_ms=ramp_ms)
        if as_json:
            print_json(found)
        elif typed:
            changes = ", ".join(f"{key}={text}" for key, text in given.items())
            say(f"{node['label']}/{name} {'will have' if at else 'has'} {changes}")
        else:
            rows = [(key, value, summary(schemas.get(key, {}))) for key, value in found["parameters"].items()]
            console().print(table(f"{node['label']}/{name}, {found['state']}", ["Parameter", "Value", "Allowed"], rows))

    _time(at)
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
            await controller.map_channels(devices[0], action, at=_time(at))
        maps = [{"id": each["id"], "label": each["label"]} | await controller.channel_map(each) for each in devices]
        if as_json:
            print_json(maps[0] if device else maps)
            return
        for each in maps:
            if device or each["outputs"]:
                show_map(each)

    _time(at)
    run_with_controller(registry, as_json, change)


@app.command()
def token() -> None:
    """Print an IS-10 access token for the client in NMOS_MXL_AUTH__CLIENT_ID, for curl or the OpenAPI page."""
    from .. import event_loop
    from ..security import COMMAND, make_security

    async def main() -> str:
        async with (security := make_security(_settings(None), COMMAND)).running():
            return await security.token()

    print(event_loop.run(main()))


def _settings(registry: list[str] | None) -> "ClientConfig":
    from .. import config

    # A client is bound to nothing, so it looks for a registry on every interface unless it is told one.
    everywhere = {"NMOS_MXL_HTTP__HOST": "0.0.0.0"}
    return config.load(config.ClientConfig, None, {"registry.urls": registry}, everywhere | os.environ)


def run_with_controller(
    registry: list[str] | None, as_json: bool, work: Callable[["Controller"], Awaitable[None]], *, reading: bool = True
) -> None:
    """Without `reading`, no registry is looked for, and the controller's view is empty."""
    from nmos import ApiError
    from nmos.controller import Controller, View
    from nmos.discovery import FixedUrls

    from .. import event_loop, running_demo
    from ..network import make_discovery, make_locator
    from ..security import COMMAND, make_security

    settings = _settings(registry)

    async def main() -> None:
        discovery, security = make_discovery(settings), make_security(settings, COMMAND)
        try:
            async with security.running(), security.client(5) as client:
                locator = make_locator(settings, discovery, "query") if reading else FixedUrls([])
                view = View(locator, client, settings.tls.settings.client_context())
                try:
                    if reading:
                        await view.load()
                except ApiError:
                    if locator.urls() or (demo := running_demo.find()) is None:
                        raise
                    await (view := View(FixedUrls(demo.registry), client)).load()
                await work(Controller(view, client))
        finally:
            await discovery.close()

    try:
        event_loop.run(main())
    except ApiError as error:
        if as_json:
            print_json(error.body())
        raise


def _show_bridges(bridges: list["Json"]) -> None:
    rows = [
        (copy["label"], copy["origin"], each["label"], f"{copy['mbps']:g}", copy["state"], copy["flow_id"])
        for each in bridges
        for copy in each["replicas"]
    ]
    if rows:
        console().print(table("Between hosts", ["Flow", "From", "To", "Mbit/s", "State", "Flow id"], rows))
    for each in bridges:
        details = [
            f"{copy['label'] or copy['flow_id']}: {copy['detail']}" for copy in each["replicas"] if copy["detail"]
        ]
        for problem in [*each["problems"], *details]:
            say(f"warning: {each['label']}: {problem}", aside=True)


async def _report(controller: "Controller", outcome: "Outcome", done: str, as_json: bool) -> None:
    if as_json:
        print_json(asdict(outcome))
    else:
        for note in outcome.notes:
            say(f"note: {note}", aside=True)
        for each in outcome.results:
            if each["error"] is None:
                say(f"{each['name']} {'will be ' if each['code'] == 202 else ''}{done}")
            else:
                say(f"error: {each['name']}: {each['error']}", aside=True)
    await controller.settle()
    if not outcome.ok:
        raise typer.Exit(1)


def _time(text: str | None) -> int | None:
    from nmos import parse_time, tai_now

    if text is None:
        return None
    if re.fullmatch(r"\+[0-9]{1,9}(\.[0-9]+)?", text):
        return tai_now() + round(float(text) * 1e9)
    try:
        if (at := parse_time(text)) < 10**18:  # 12:30 is a time of day, which would fire at once
            raise ValueError
    except ValueError:
        raise typer.BadParameter("write +SECONDS, or a TAI time as SECONDS:NANOSECONDS", param_hint="--at") from None
    return at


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
