"""A function that is loaded and ready to be called."""

import dataclasses
import enum
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ... import pixels
from ..._errors import FunctionError, MxlError
from ..._ports import Context
from ..._ramp import Ramp
from .._code import Code, Mistake, typed
from .._orders import Job, Value
from .._pixel_work import does_pixel_work
from .counted import lists_of, parameters_of
from .describing import read_options
from .loading import explain, find
from .readings import DEEPEST
from .signature import read_signature


class Function:
    def __init__(self, job: Job) -> None:
        target = find(job.code)
        signature = read_signature(target)
        mistakes = [Mistake((), each) for each in signature.faults]
        options = read_options(signature, job.code, mistakes)
        if mistakes:
            raise FunctionError(mistakes[0].message, *mistakes[0].key)
        self._parameters, self._lists = parameters_of(signature, job.code.counts), lists_of(signature, job.code.counts)
        if does_pixel_work(job.code) or does_pixel_work(job.loop):
            pixels.prepare()
        self.loop = _load_loop(job.loop) if job.loop else None
        if signature.context is not None:
            options[signature.context] = Context(
                job.name, {each.name: each.format for each in job.ports if each.format}
            )
        self._call = _construct(target, options, job.code) if inspect.isclass(target) else target
        self._close = getattr(self._call, "close", None)
        self._places: dict[str, int | slice] = {each.name: slice(0) for each in signature.ports if each.many}
        declared = [each.declaration for each in job.ports]
        for place, port in enumerate(declared):
            self._places[port.name] = slice(declared.index(port), place + 1) if port.many else place
        self._result: Any = None

    def __call__(self, items: list[Any], parameters: Mapping[str, object]) -> None:
        """`items` has one for each of the job's ports, in their order."""
        arguments = {name: items[place] for name, place in self._places.items()}
        arguments |= parameters
        for name, members in self._lists.items():
            arguments[name] = [arguments.pop(each) for each in members]
        if (result := self._call(**arguments)) is not None:
            if not dataclasses.is_dataclass(result):
                raise FunctionError(
                    f"the function returned a {type(result).__name__}; write media into an output port, "
                    "and return None or a dataclass of readings"
                )
            self._result = result

    def argument(self, name: str, value: Value) -> object:
        """A parameter's value as the function takes it."""
        taken = self._parameters[name].adapter.validate_python(value, strict=False)
        return Ramp(taken) if type(taken) is float else taken

    def defaults(self) -> dict[str, object]:
        return {name: self.argument(name, each.default) for name, each in self._parameters.items()}

    def readings(self) -> dict[str, Any]:
        """What it last returned, as plain data."""
        readings: dict[str, Any] = _plain(self._result) or {}
        return readings

    def close(self) -> None:
        close, self._close = self._close, None
        if callable(close):
            close()


def _construct(target: Any, options: Mapping[str, object], code: Code) -> Callable[..., Any]:
    try:
        made: Callable[..., Any] = target(**options)
    except MxlError as error:
        raise FunctionError(str(error), *getattr(error, "key", ())) from None
    except (Exception, SystemExit) as error:
        raise FunctionError(f"cannot start {code}: {explain(error)}") from error
    return made


def _load_loop(code: Code) -> Callable[[object], object]:
    try:
        target, options = find(code), typed(code.options)
    except FunctionError as error:
        raise FunctionError(str(error), "loop") from error.__cause__
    if inspect.iscoroutinefunction(target) or inspect.isasyncgenfunction(target) or inspect.isgeneratorfunction(target):
        raise FunctionError(f"{code} is an `async def` or has a `yield`; write a plain `def` with a loop", "loop")
    try:
        inspect.signature(target).bind(None, **options)
    except TypeError as error:
        remedy = "put it under `functions:`" if read_signature(target).ports else "correct its `options`"
        raise FunctionError(
            f"{code} cannot be called with a stream and its options: {error}; {remedy}", "loop"
        ) from None
    except ValueError:  # it is written in C, and has no signature
        pass
    return lambda stream: target(stream, **options)


def _plain(value: Any, depth: int = 0) -> Any:
    """Nothing of the user's own types may reach the node, which would have to import them."""
    if isinstance(value, enum.Enum):
        value = value.value
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, int):
        return int(value)
    if depth < DEEPEST and dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name, None), depth + 1) for each in dataclasses.fields(value)}
    if depth < DEEPEST and isinstance(value, list | tuple):
        return [_plain(each, depth + 1) for each in value[:1024]]
    return f"{value}"[:1000]
