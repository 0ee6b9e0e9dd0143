"""Inputs, outputs, and the constraints on what may be routed between them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .._errors import ApiError
from .._store import Json

Route = tuple[str, int] | None
"""An input's id and one of its channels, or None for silence."""
Routes = tuple[Route, ...]
"""The route of each channel of one output."""


@dataclass(frozen=True)
class Input:
    """Audio channels that can be routed. They go in blocks of `block_size`, and in order unless `reordering`."""

    id: str
    name: str
    channels: tuple[str, ...]
    description: str = ""
    parent: tuple[str, str] | None = None  # `receiver` or `source`, and its id
    block_size: int = 1
    reordering: bool = True

    def to_json(self) -> Json:
        """Its entry in `io`."""
        kind, id = self.parent or (None, None)
        return {
            "properties": {"name": self.name, "description": self.description},
            "parent": {"id": id, "type": kind},
            "channels": [{"label": label} for label in self.channels],
            "caps": {"reordering": self.reordering, "block_size": self.block_size},
        }


@dataclass(frozen=True)
class Output:
    """Audio channels that can be fed, from any input or only from `routable_inputs`."""

    id: str
    name: str
    channels: tuple[str, ...]
    description: str = ""
    source_id: str | None = None
    routable_inputs: tuple[str | None, ...] | None = None  # None among them allows unrouted channels

    def to_json(self) -> Json:
        """Its entry in `io`."""
        return {
            "properties": {"name": self.name, "description": self.description},
            "source_id": self.source_id,
            "channels": [{"label": label} for label in self.channels],
            "caps": {"routable_inputs": self.routable_inputs},
        }


def check_routes(output: Output, routes: Routes, inputs: Mapping[str, Input]) -> None:
    """Raise a 400 that names the first constraint which an output's routes break."""
    used: dict[str | None, dict[int, int]] = {}  # by input: the input channel of each output channel
    for channel, route in enumerate(routes):
        used.setdefault(route and route[0], {})[channel] = route[1] if route else 0
    for id, pairs in used.items():
        where = f"output {output.id} channels {_list(pairs)}"
        if id is not None and id not in inputs:
            raise ApiError(400, f"{where}: there is no input {id!r:.80}")
        if output.routable_inputs is not None and id not in output.routable_inputs:
            allowed = ", ".join(each or "null" for each in output.routable_inputs)
            what = f"cannot take input {id}" if id else "cannot be left unrouted"
            raise ApiError(400, f"routable_inputs: {where} {what}; the output allows {allowed}")
        if id is not None:
            _check_input(inputs[id], pairs, where)


def _check_input(input: Input, pairs: dict[int, int], where: str) -> None:
    taken, size = set(pairs.values()), input.block_size
    if unknown := [channel for channel in taken if not 0 <= channel < len(input.channels)]:
        raise ApiError(
            400, f"{where}: input {input.id} has channels 0 to {len(input.channels) - 1}, not {_list(unknown)}"
        )
    if not input.reordering and len({target - source for target, source in pairs.items()}) > 1:
        raise ApiError(
            400,
            f"reordering: input {input.id} cannot be reordered, but {where} would take its channels "
            f"{_list(pairs.values())}; they must keep one fixed offset",
        )
    if (
        missing := {
            each for channel in taken for each in range(channel - channel % size, channel - channel % size + size)
        }
        - taken
    ):
        raise ApiError(
            400,
            f"block_size: input {input.id} is routed in blocks of {size}, but {where} would take its channels "
            f"{_list(sorted(taken))} without {_list(sorted(missing))}",
        )


def _list(channels: Iterable[int]) -> str:
    return ", ".join(map(str, channels))
