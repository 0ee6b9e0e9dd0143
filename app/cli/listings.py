"""The commands that only look: `ls` for everything, and `status` for what matters now."""

import asyncio
from typing import TYPE_CHECKING

import typer

from ..output import AsJson, console, print_json, say, table
from .options import Registries
from .session import run_with_controller
from .times import time_of_day

if TYPE_CHECKING:
    from nmos import Json
    from nmos.controller import Controller

app = typer.Typer()


@app.command()
def ls(registry: Registries = None, as_json: AsJson = False) -> None:
    """List the nodes, senders and receivers in the registry, and what crosses between hosts."""

    async def show(controller: "Controller") -> None:
        found = await _everything(controller)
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
        rows = [row(each, _source(each, senders)) for each in found["receivers"]]
        out.print(table("Receivers", [*common, "Sender", "IS-11", "Id"], rows))
        _show_bridges(found["bridges"])
        for each in _alerts(found):
            say(f"warning: {each}", aside=True)

    run_with_controller(registry, as_json, show)


@app.command()
def status(registry: Registries = None, as_json: AsJson = False) -> None:
    """Show the functions, the takes that are pending, and whatever is wrong."""
    from nmos import parse_time

    async def show(controller: "Controller") -> None:
        found = await _everything(controller)
        functions = await asyncio.gather(*(_function(controller, *each) for each in controller.functions.all()))
        senders = {each["id"]: each["name"] for each in found["senders"]}
        pending = [
            {"receiver": each["name"], "at": take["at"], "sender": _source(take, senders)}
            for each in found["receivers"]
            if (take := each["pending"])
        ]
        failed = [f"{each['name']}: {each['detail']}" for each in functions if each["state"] in ("failed", "unknown")]
        alerts = [*_alerts(found), *failed]
        counts = {kind: len(found[kind]) for kind in ("nodes", "senders", "receivers")}
        if as_json:
            print_json(counts | {"functions": functions, "pending": pending, "alerts": alerts})
            return
        on = {kind: sum(each["active"] for each in found[kind]) for kind in ("senders", "receivers")}
        say(f"nodes: {counts['nodes']}; " + "; ".join(f"{kind}: {on[kind]} of {counts[kind]} on" for kind in on))
        say("")
        if functions:
            rows = [
                (
                    each["name"],
                    each["state"],
                    f"{each['load'] or 0:.0%}",
                    *map(_pairs, (each["parameters"], each["readings"])),
                )
                for each in functions
            ]
            console().print(table("Functions", ["Name", "State", "Load", "Parameters", "Readings"], rows))
        if pending:
            takes = [
                (time_of_day(parse_time(each["at"])), each["receiver"], each["sender"] or "off") for each in pending
            ]
            console().print(table("Pending takes", ["At", "Receiver", "Sender"], takes))
        for line in [f"alert: {each}" for each in alerts] or ["Nothing is wrong."]:
            say(line)

    run_with_controller(registry, as_json, show)


async def _everything(controller: "Controller") -> "Json":
    from nmos.controller import Health

    from ..overview import bridges, overview

    health = Health(controller)
    await health.load()
    return overview(controller, health) | {"bridges": await bridges(controller)}


async def _function(controller: "Controller", node: "Json", name: str) -> "Json":
    from nmos import ApiError

    shown: Json = {"state": "unknown", "detail": "", "load": None, "parameters": {}, "readings": {}}
    try:
        report = await controller.functions.get(node, name)
    except ApiError as error:
        report = {"detail": error.message}
    return {"name": f"{node['label']}/{name}"} | {key: report.get(key, value) for key, value in shown.items()}


def _source(route: "Json", senders: dict[str, str]) -> str | None:
    """The name of what a receiver takes, or is to take."""
    if not route["active"]:
        return None
    if route["sender_id"] is None:
        return "a stream with no sender"
    return senders.get(route["sender_id"], f"a sender that is not registered ({route['sender_id']})")


def _pairs(values: "Json | None") -> str:
    return " ".join(f"{key}={_short(value):.40}" for key, value in (values or {}).items())


def _short(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_short, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _alerts(found: "Json") -> list[str]:
    alerts = [f"{each['name']}: {each['alert']}" for each in found["senders"] + found["receivers"] if each["alert"]]
    for each in found["bridges"]:
        copies = [
            f"{copy['label'] or copy['flow_id']}: {copy['detail']}" for copy in each["replicas"] if copy["detail"]
        ]
        alerts += [f"{each['label']}: {problem}" for problem in [*each["problems"], *copies]]
    return [*alerts, *found["faults"]]


def _show_bridges(bridges: list["Json"]) -> None:
    rows = [
        (copy["label"], copy["origin"], each["label"], f"{copy['mbps']:g}", copy["state"], copy["flow_id"])
        for each in bridges
        for copy in each["replicas"]
    ]
    if rows:
        console().print(table("Between hosts", ["Flow", "From", "To", "Mbit/s", "State", "Flow id"], rows))
