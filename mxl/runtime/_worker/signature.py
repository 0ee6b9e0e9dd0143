"""Reading a function's ports, parameters and options from its signature."""

import dataclasses
import enum
import inspect
import types
import typing
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import PydanticUserError, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from ..._media import Block, Grain
from ..._ports import Context, Each, OneOf, Port, PortType
from ..._ramp import Ramp
from ..._stream import Stream
from .._code import Declaration
from .readings import schemas_of

REQUIRED = inspect.Parameter.empty
_SIMPLE = (bool, int, float, str)
_BOUNDS = ("ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length", "pattern", "allow_inf_nan", "strict")
_PORT_TYPES = "mxl.VideoIn, mxl.AudioOut or the like"


@dataclass(frozen=True)
class Argument:
    """A parameter or an option. If it is `counted` by `Each`, all but its default describe one of its values."""

    annotation: Any
    default: Any
    adapter: TypeAdapter[Any]
    counted: Each | OneOf | None = None


@dataclass
class Signature:
    """`context` names the constructor's argument that takes one. Each fault names its remedy."""

    ports: list[Declaration] = field(default_factory=list)
    parameters: dict[str, Argument] = field(default_factory=dict)
    options: dict[str, Argument] = field(default_factory=dict)
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)
    context: str | None = None
    faults: list[str] = field(default_factory=list)


class _Fault(Exception):
    pass


@cache
def read_signature(target: Callable[..., Any]) -> Signature:
    signature, name = Signature(), getattr(target, "__name__", type(target).__name__)
    try:
        if not inspect.isclass(target):
            _read_call(signature, target, skip=0)
        elif not any("__call__" in vars(each) for each in target.__mro__):
            raise _Fault("a class needs a method __call__, whose arguments are its ports and parameters")
        else:
            _read_call(signature, target.__call__, skip=1)
            _read_options(signature, target)
    except _Fault as fault:
        signature.faults.append(str(fault))
    signature.faults = [f"{name}: {each}" for each in signature.faults or _arrangement_faults(signature.ports)]
    return signature


def _read_call(signature: Signature, call: Callable[..., Any], skip: int) -> None:
    if inspect.iscoroutinefunction(call) or inspect.isasyncgenfunction(call):
        signature.faults.append(
            "it is an `async def`; a media function has a process to itself, so write a plain `def`"
        )
    elif inspect.isgeneratorfunction(call):
        signature.faults.append("it has a `yield`; it is called once for each grain, so keep its state in a class")
    found = _inspect(call)
    for each in list(found.parameters.values())[skip:]:
        try:
            if each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
                raise _Fault("it cannot be given by name; write each port and parameter as a plain argument")
            if port := _port(each):
                signature.ports.append(port)
            else:
                signature.parameters[each.name] = _counted_parameter(each) or _parameter(each)
        except _Fault as fault:
            signature.faults.append(f"argument {each.name!r}: {fault}")
    signature.faults += _counting_faults(signature)
    readings = _members(found.return_annotation)
    if not all(each in (REQUIRED, None, type(None)) or dataclasses.is_dataclass(each) for each in readings):
        signature.faults.append("it may return only None or a dataclass of readings; write media into an output port")
    for kind in readings:
        if inspect.isclass(kind) and dataclasses.is_dataclass(kind):
            signature.readings |= schemas_of(kind)


def _read_options(signature: Signature, target: type) -> None:
    for each in _inspect(target).parameters.values():
        if each.annotation is Context:
            signature.context = each.name
        elif each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            try:
                signature.options[each.name] = _argument(Any if each.annotation is REQUIRED else each.annotation, each)
            except _Fault as fault:
                signature.faults.append(f"option {each.name!r}: {fault}")


def _inspect(target: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(target, eval_str=True)
    except Exception as error:
        raise _Fault(f"its annotations cannot be read ({error}); import their names at the top of the file") from None


def _port(argument: inspect.Parameter) -> Declaration | None:
    annotation, marks = _unwrap(argument.annotation)
    members = [each for each in _members(annotation) if each is not type(None)]
    if len(members) == 1:
        annotation, inner = _unwrap(members[0])
        marks += inner
    if many := get_origin(annotation) is list and bool(get_args(annotation)):
        annotation, inner = _unwrap(get_args(annotation)[0])
        marks += inner
    if (kind := next((each for each in marks if isinstance(each, PortType)), None)) is None:
        if annotation in (Grain, Block):
            raise _Fault(f"mxl.{annotation.__name__} does not say which way it goes; write {_PORT_TYPES}")
        if Stream in (annotation, get_origin(annotation)):
            raise _Fault(f"a stream is for a sender's `source` or a receiver's `sink`; here, write {_PORT_TYPES}")
        return None
    wants = next((each for each in marks if isinstance(each, Port)), Port())
    kinds = tuple(each for each in kind.kinds if each in wants.kinds)
    optional = argument.default is None
    port = Declaration(argument.name, kind.direction, kinds, wants, many, optional, kind.direct)
    for name, fits in (
        ("key", "video" in kinds),
        ("own_size", kind.direction == "in"),
        ("follow", kind.direction == "in" and not many),
        ("mapped", (kind.direction, kinds, many) == ("in", ("audio",), False)),
        ("adaptable", kind.direction == "out"),
    ):
        if getattr(wants, name) and not fits:
            raise _Fault(f"mxl.Port({name}=True) is not for this kind of port; remove it")
    return port


def _parameter(argument: inspect.Parameter) -> Argument:
    if argument.annotation is REQUIRED:
        raise _Fault(
            f"it has no annotation; write {_PORT_TYPES} for a port, or `{argument.name}: float = 0` for a parameter"
        )
    base, marks = _unwrap(argument.annotation)
    if base is Ramp:
        base = float
    choices = list(base) if inspect.isclass(base) and issubclass(base, enum.Enum) else []
    values = get_args(base) if get_origin(base) is Literal else [each.value for each in choices]
    if base not in _SIMPLE and not (values and all(isinstance(each, _SIMPLE) for each in values)):
        raise _Fault(
            f"a parameter cannot be {inspect.formatannotation(base)}; use bool, int, float, str, a Literal or an enum, "
            "or make it an option of a class's __init__"
        )
    parameter = _argument(Annotated[(base, *marks)] if marks else base, argument)
    for mark in _constraints(parameter.annotation):
        if type(mark).__module__.startswith("pydantic") and not any(hasattr(mark, each) for each in _BOUNDS):
            raise _Fault(f"the node checks a parameter by its bounds alone, so remove its {type(mark).__name__}")
    if parameter.default is REQUIRED:
        raise _Fault(f"a parameter needs a default, its value until one is set; write `{argument.name}: ... = VALUE`")
    try:
        default = parameter.adapter.validate_python(parameter.default)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input", "it")
        raise _Fault(f"its default is {parameter.default!r}, but {reason}; change the one or the other") from None
    except TypeError as error:
        raise _Fault(f"its bounds do not suit its type ({error})") from None
    if isinstance(default, float) and not abs(default) < float("inf"):
        raise _Fault(f"its default is {default}, which JSON cannot carry; give a finite one")
    return dataclasses.replace(parameter, default=default)


def _counted_parameter(argument: inspect.Parameter) -> Argument | None:
    base, marks = _unwrap(argument.annotation)
    if (mark := next((each for each in marks if isinstance(each, Each | OneOf)), None)) is None:
        return None
    if isinstance(mark, OneOf):
        if base is not int:
            raise _Fault("mxl.OneOf is for the number of a port; make it an int")
        return dataclasses.replace(_parameter(argument), counted=mark)
    if get_origin(base) not in (list, Sequence) or not get_args(base) or len(marks) > 1:
        raise _Fault("write it as Annotated[list[float], mxl.Each(...)] or the like, with any bounds inside the list")
    if not isinstance(argument.default, tuple | list) or not argument.default:
        raise _Fault("its default is a tuple, which repeats for the ports; write `= (VALUE,)`")
    members = [_parameter(argument.replace(annotation=get_args(base)[0], default=each)) for each in argument.default]
    return dataclasses.replace(members[0], default=tuple(each.default for each in members), counted=mark)


def _counting_faults(signature: Signature) -> Iterator[str]:
    lists = [each.name for each in signature.ports if each.many]
    for name, parameter in signature.parameters.items():
        if parameter.counted and parameter.counted.ports not in lists:
            yield f"argument {name!r}: {parameter.counted.ports!r} is not a list of ports; name one that is"
        for other in signature.parameters if isinstance(parameter.counted, Each) else ():
            if other.startswith(name) and other.removeprefix(name).isdigit():
                yield f"argument {other!r}: that is the name of one of the values of {name!r}; rename it"


def _argument(annotation: Any, argument: inspect.Parameter) -> Argument:
    default = argument.default
    if isinstance(default, FieldInfo):  # written as `level: float = Field(0, ge=0)`
        annotation = Annotated[(annotation, *default.metadata, FieldInfo(description=default.description))]
        default = REQUIRED if default.is_required() else default.get_default(call_default_factory=True)
    try:
        return Argument(annotation, default, TypeAdapter(annotation))
    except PydanticUserError:
        raise _Fault(f"a configuration cannot give {inspect.formatannotation(annotation)}; take plain values") from None


def _arrangement_faults(ports: list[Declaration]) -> Iterator[str]:
    if not ports:
        yield f"it has no port; annotate an argument as {_PORT_TYPES}"
    for port in ports:
        others = [each for each in ports if each is not port]
        if (port.direct or port.wants.adaptable) and (others or port.many):
            yield f"{port.name!r} is {'a flow' if port.direct else 'adaptable'}, and so must be its only port"
        if port.wants.follow and any(each.direction == "out" or each.wants.follow for each in others):
            yield f"it follows {port.name!r}, and so can have no output and follow no other input"


def _unwrap(annotation: Any) -> tuple[Any, list[Any]]:
    base, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    return base, marks


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (types.UnionType, typing.Union) else (annotation,)


def _constraints(annotation: Any) -> Iterator[Any]:
    for mark in _unwrap(annotation)[1]:
        yield from mark.metadata if isinstance(mark, FieldInfo) else [mark]
