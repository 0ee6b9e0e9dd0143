"""Checking a configuration against a signature, and saying what the function is."""

import inspect
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from ..._errors import FunctionError
from ...text import complaint, suggestion
from .._code import Code, Description, Mistake, typed
from .counted import parameters_of
from .loading import find, users_files
from .signature import REQUIRED, Argument, Signature, read_signature


def describe(code: Code) -> Description:
    try:
        target = find(code)
    except FunctionError as error:
        log_cause(error)
        return Description(mistakes=(Mistake((), str(error)),), files=users_files(code))
    signature, files = read_signature(target), users_files(code)
    if signature.faults:
        return Description(mistakes=tuple(Mistake((), each) for each in signature.faults), files=files)
    mistakes: list[Mistake] = []
    read_options(signature, code, mistakes)
    parameters = parameters_of(signature, code.counts)
    values = _read(parameters, code.parameters, code, "parameters", mistakes)
    arguments = parameters.items()
    return Description(
        tuple(signature.ports),
        (inspect.getdoc(target) or "").partition("\n\n")[0].replace("\n", " "),
        {
            "type": "object",
            "properties": {name: _schema(name, each) for name, each in arguments},
            "additionalProperties": False,
        },
        {name: each.adapter.dump_python(values.get(name, each.default), mode="json") for name, each in arguments},
        tuple(mistakes),
        files,
        signature.readings,
    )


def read_options(signature: Signature, code: Code, mistakes: list[Mistake]) -> dict[str, Any]:
    """The constructor's arguments. A `source` or `sink` names the receivers of its inputs among its options."""
    ports = [each.name for each in signature.ports if code.role and each.direction == "in"]
    given = {name: value for name, value in code.options.items() if name not in ports}
    return _read(signature.options, given, code, "options", mistakes)


def log_cause(error: FunctionError) -> None:
    if (cause := error.__cause__) is not None:
        logging.error("%s", error, exc_info=cause)


def _read(
    arguments: Mapping[str, Argument], given: Mapping[str, Any], code: Code, section: str, mistakes: list[Mistake]
) -> dict[str, Any]:
    for name in given:
        if name not in arguments:
            mistakes.append(Mistake((section, name), f"unknown key; {suggestion(name, arguments)}"))
    values: dict[str, Any] = {}
    for name, argument in arguments.items():
        if (value := given.get(name)) is None and not isinstance(argument.default, Path):
            if argument.default is REQUIRED:
                mistakes.append(Mistake((section, name), "this key is required; add it"))
            else:
                values[name] = argument.default
            continue
        try:
            context = {"media": code.media, "options": values}
            values[name] = _validate(argument, argument.default if value is None else value, code.folder, context)
        except ValidationError as error:
            for each in error.errors():
                steps = [step for step in each["loc"] if isinstance(step, int)]
                mistakes.append(Mistake((section, name, *steps), complaint(each)))
    return values


def _validate(argument: Argument, value: Any, folder: Path, context: object) -> Any:
    """The annotation says what to make of the text. Where it does not, or cannot, YAML's own reading counts."""
    if _mentions(argument.annotation, Path):
        value = _placed(value, folder)
    if not _mentions(argument.annotation, Any, object, dict, list):
        try:
            return argument.adapter.validate_python(value, context=context)
        except ValidationError as error:
            try:
                return argument.adapter.validate_python(typed(value), context=context)
            except ValidationError:
                raise error from None
    return argument.adapter.validate_python(typed(value), context=context)


def _mentions(annotation: Any, *types: object) -> bool:
    return any(annotation is each for each in types) or any(_mentions(each, *types) for each in get_args(annotation))


def _placed(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_placed(each, folder) for each in value]
    return folder / os.path.expanduser(value) if isinstance(value, str | Path) else value


def _schema(name: str, parameter: Argument) -> dict[str, Any]:
    schema = parameter.adapter.json_schema()
    for each in schema.pop("$defs", {}).values():  # an enum with a description of its own
        schema = each | schema
    schema.pop("$ref", None)
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    return schema | {"title": name, "default": parameter.adapter.dump_python(parameter.default, mode="json")}
