"""Parameters that depend on how many ports a list has, which only the configuration says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from ..._ports import Each, OneOf
from .signature import Argument, Signature


def parameters_of(signature: Signature, counts: Mapping[str, int]) -> dict[str, Argument]:
    """The parameters as clients see them: `gain1` and `gain2` for a `gain` that is marked `Each`."""
    return dict(each for name, given in signature.parameters.items() for each in _counted(name, given, counts))


def lists_of(signature: Signature, counts: Mapping[str, int]) -> dict[str, list[str]]:
    """For each argument that is marked `Each`, the parameters whose values it is given."""
    return {
        name: [member for member, _ in _counted(name, given, counts)]
        for name, given in signature.parameters.items()
        if isinstance(given.counted, Each)
    }


def _counted(name: str, parameter: Argument, counts: Mapping[str, int]) -> Iterator[tuple[str, Argument]]:
    match parameter.counted:
        case Each(ports):
            for place in range(counts.get(ports, 0)):
                yield (
                    f"{name}{place + 1}",
                    replace(parameter, default=parameter.default[place % len(parameter.default)]),
                )
        case OneOf(ports):
            last = max(counts.get(ports, 0), 1)
            bounded: Any = Annotated[parameter.annotation, Field(ge=1, le=last)]
            yield name, Argument(bounded, min(max(parameter.default, 1), last), TypeAdapter(bounded))
        case None:
            yield name, parameter
