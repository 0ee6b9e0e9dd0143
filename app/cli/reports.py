"""Saying what a change came to."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from ..output import print_json, say
from .times import time_of_day

if TYPE_CHECKING:
    from nmos.controller import Controller, Outcome


async def report(
    controller: "Controller", outcome: "Outcome", done: Callable[[str], str], as_json: bool, dry_run: bool = False
) -> None:
    """`done` says what became of the receiver or function with that id. Exits with 1 if anything failed."""
    from nmos import parse_time

    if as_json:
        print_json(asdict(outcome))
    else:
        for note in outcome.notes:
            say(f"note: {note}", aside=True)
        for each in outcome.results:
            if each["error"] is None:
                tense = "would be " if dry_run else "will be " if each["code"] == 202 else ""
                say(f"{each['name']} {tense}{done(each['id'])}")
            else:
                say(f"error: {each['name']}: {each['error']}", aside=True)
        if outcome.at and outcome.ok and outcome.results:
            say(f"note: at {time_of_day(parse_time(outcome.at))}", aside=True)
    await controller.settle()
    if not outcome.ok:
        raise typer.Exit(1)
