"""IS-08 routes as `nmos-mxl map` reads and prints them."""

import re
from typing import TYPE_CHECKING

import typer

from ..output import console, say, table

if TYPE_CHECKING:
    from nmos import Json

_ROUTE = re.compile(r"([\w-]+):(\d{1,4})(?:-(\d{1,4}))?=(?:none|null|([\w-]+):(\d{1,4})(?:-(\d{1,4}))?)")


def parse_routes(routes: list[str]) -> "dict[str, Json]":
    action: dict[str, Json] = {}
    for text in routes:
        if not (found := _ROUTE.fullmatch(text)):
            raise typer.BadParameter(
                f"{text!r} is not OUTPUT:CHANNEL=INPUT:CHANNEL or OUTPUT:CHANNEL=none", param_hint="ROUTE"
            )
        targets = range(int(found[2]), int(found[3] or found[2]) + 1)
        sources = range(int(found[5]), int(found[6] or found[5]) + 1) if found[4] else [None]
        if not targets or len(sources) not in (1, len(targets)):
            raise typer.BadParameter(
                f"in {text!r} the two ranges must run upwards and be equally long", param_hint="ROUTE"
            )
        for place, target in enumerate(targets):
            action.setdefault(found[1], {})[str(target)] = {
                "input": found[4],
                "channel_index": sources[place % len(sources)],
            }
    return action


def show_map(found: "Json") -> None:
    def label(side: str, id: str | None, channel: int | None) -> str:
        channels = found[side].get(id, {}).get("channels", [])
        return str(channels[channel]["label"]) if channel is not None and 0 <= channel < len(channels) else ""

    rows = [
        (
            f"{output}:{channel}",
            label("outputs", output, int(channel)),
            f"{entry['input']}:{entry['channel_index']}" if entry["input"] else "none",
            label("inputs", entry["input"], entry["channel_index"]),
        )
        for output, entries in found["map"].items()
        for channel, entry in entries.items()
    ]
    console().print(table(found["label"], ["Output", "Label", "Input", "Label"], rows))
    say("inputs: " + ", ".join(f"{id} ({len(each['channels'])} ch)" for id, each in found["inputs"].items()))
    if found["pending"]:
        say(f"scheduled activations: {', '.join(found['pending'])}")
