"""Options that several commands have."""

from typing import Annotated

import typer

Host = Annotated[str | None, typer.Option(help="The address to bind. Default: 127.0.0.1.")]
Registries = Annotated[
    list[str] | None, typer.Option("--registry", metavar="URL", help="Repeat it for fallbacks. Default: DNS-SD.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check it and say what would happen, but change nothing.")]
RampMs = Annotated[float, typer.Option(min=0, max=86_400_000, help="How long floats take to get there.")]


def pairs(given: list[str] | None, hint: str) -> dict[str, str]:
    found = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise typer.BadParameter(f"{text!r} is not KEY=VALUE", param_hint=hint)
        found[key.strip()] = value
    return found
