"""Tables and JSON. Whatever users wrote is shown as text, never as markup or terminal codes."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .logs import printable

if TYPE_CHECKING:  # rich is imported where it is used, since a server never needs it
    from rich.console import Console
    from rich.table import Table

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
_COLOURS = {
    **dict.fromkeys(("writing", "receiving", "live", "on", "healthy"), "green"),
    **dict.fromkeys(("waiting", "stalled", "partially_healthy"), "yellow"),
    **dict.fromkeys(("failed", "incompatible", "dead", "damaged", "unhealthy"), "red"),
}


def console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else 500, highlight=False)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    made = Table(
        title=Text(printable(title), "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        min_width=len(title),
    )
    for column in columns:
        made.add_column(column, overflow="fold")
    for row in rows:
        cells = ["" if each is None else printable(str(each)) for each in row]
        made.add_row(
            *(
                Text(cell, _COLOURS.get(cell, "") if name in ("State", "Health") else "")
                for name, cell in zip(columns, cells, strict=True)
            )
        )
    return made


def say(text: str, *, aside: bool = False) -> None:
    print(printable(text), file=sys.stderr if aside else sys.stdout, flush=True)


def print_json(value: object, *, compact: bool = False) -> None:
    print(json.dumps(value, indent=None if compact else 2), flush=True)


def megabytes(size: int) -> str:
    return f"{size / 1e6:.1f} MB"


def summary(schema: Mapping[str, Any]) -> str:
    """What a parameter may be, from its JSON Schema."""
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    signs = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
    return ", ".join(
        [str(schema.get("type")), *(f"{sign} {schema[key]}" for key, sign in signs.items() if key in schema)]
    )
