"""Naming a function, and what a worker says of it. All plain data: the node never imports a function's code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .._formats import Format
from .._ports import Direction, Port

ENTRY_POINTS = "nmos_mxl.functions"


class Scalar(str):
    """A value as it was written in a file. `value` is what it is where no annotation says otherwise."""

    value: object


def typed(given: Any) -> Any:
    """The same lists and mappings, with each `Scalar` replaced by its value."""
    if isinstance(given, Mapping):
        return {key: typed(each) for key, each in given.items()}
    if isinstance(given, list):
        return [typed(each) for each in given]
    return given.value if isinstance(given, Scalar) else given


@dataclass(frozen=True)
class Code:
    """A function by its `type` or its `call`, as `module:name`. With neither, one that leaves its port as it is.

    `role` is set for the function of one sender or receiver. Relative paths in `options` count from `folder`.
    `media` has the kinds and formats that are configured, for the options to be checked against.
    """

    type: str | None = None
    call: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    search_path: Path | None = None
    folder: Path = Path()
    role: Literal["source", "sink"] | None = None
    media: Mapping[str, Format | None] = field(default_factory=dict)
    timeout: float = 5.0  # the seconds that one call may take
    counts: Mapping[str, int] = field(default_factory=dict)  # the ports in each list of them

    def __str__(self) -> str:
        return self.call or self.type or "python"


@dataclass(frozen=True)
class Declaration:
    """An argument that is a port, or with `many`, a list of them. A `direct` one is given a flow's place."""

    name: str
    direction: Direction
    kinds: tuple[str, ...]
    wants: Port = field(default_factory=Port)
    many: bool = False
    optional: bool = False
    direct: bool = False


@dataclass(frozen=True)
class Mistake:
    """`key` leads to the setting at fault from the function's own, and is empty for a fault in its code."""

    key: tuple[str | int, ...]
    message: str


@dataclass(frozen=True)
class Description:
    """`schema` is the JSON Schema of the parameters, and `parameters` their first values.

    `ports` is None if the signature could not be read. `files` are the user's modules that were imported.
    `readings` has the JSON Schema of each reading.
    """

    ports: tuple[Declaration, ...] | None = None
    summary: str = ""
    schema: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    mistakes: tuple[Mistake, ...] = ()
    files: tuple[Path, ...] = ()
    readings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
