"""Putting the file, the environment and the flags together, and saying where a mistake is."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from mxl._text import read_text

from . import _yaml
from ._node import NodeConfig
from ._section import Key, Mistake, Section, suggestion

MAX_FILE_BYTES = 1024 * 1024
_PREFIX = "NMOS_MXL_"
_MOST_MISTAKES = 10
_Config = TypeVar("_Config", bound=Section)


class ConfigError(Exception):
    """The message names the file, the key and the remedy."""


def load(
    model: type[_Config],
    file: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environment: Mapping[str, str] = os.environ,
) -> _Config:
    """`flags` are by dotted key; those that are None were not given."""
    data, origins = _read(file) if file else ({}, {})
    for name, text in sorted(environment.items()):
        if key := _environment_key(name, model):
            try:
                structured = text.lstrip().startswith(("[", "{")) and key[-1] not in ("label", "description", "seed")
                value = _yaml.parse(text, key)[0] if structured or _yaml.is_free_form(key) else text or None
            except _yaml.YamlError as error:
                raise ConfigError(f"{name}: {error}") from None
            _override(data, origins, key, value, name)
    for name, value in (flags or {}).items():
        if value is not None:
            _override(data, origins, tuple(name.split(".")), value, "the command line")
    try:
        return model.model_validate(data, context={"folder": file.absolute().parent if file else Path.cwd()})
    except ValidationError as error:
        source = str(file or "the environment")
        lines = [_describe(each, data, origins, source) for each in error.errors()[:_MOST_MISTAKES]]
        raise ConfigError("\n".join(dict.fromkeys(lines))) from None


def _read(file: Path) -> tuple[dict[str, Any], dict[Key, str]]:
    try:
        # Text pasted from a web page or a document brings no-break spaces, which nobody can see.
        data, lines = _yaml.parse(read_text(file, MAX_FILE_BYTES).replace("\xa0", " "))
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}; give the path of a readable YAML file") from None
    except _yaml.YamlError as error:
        raise ConfigError(f"{file}: line {error.line}: {error}") from None
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from None
    if not isinstance(data, dict):
        raise ConfigError(f"{file}: expected sections such as `node:` and `senders:`")
    return data, {key: f"{file}: line {line}" for key, line in lines.items() if key}


def _environment_key(name: str, model: type[Section]) -> Key | None:
    """Variables that are not ours share the prefix: Kubernetes makes NMOS_MXL_REGISTRY_PORT for a service."""
    key = tuple(name.removeprefix(_PREFIX).lower().split("__"))
    if not name.startswith(_PREFIX) or (len(key) == 1 and key[0] not in model.model_fields):
        return None
    if key[0] in model.model_fields:
        return key
    if key[0] in NodeConfig.model_fields or key[0] in ("server", "controller"):
        return None  # it is for one of the other commands
    raise ConfigError(f"{name}: unknown section; {suggestion(key[0], model.model_fields)}")


def _override(data: dict[str, Any], origins: dict[Key, str], key: Key, value: object, origin: str) -> None:
    """A variable's name has no case and no hyphen, so it stands for the file's key that matches but for those."""
    path: Key = ()
    for depth, step in enumerate(map(str, key), 1):
        name = next((each for each in data if each.lower().replace("-", "_") == step), step)
        path = (*path, name)
        origins.setdefault(path, origin)
        if depth == len(key):
            data[name] = value
        else:
            if not isinstance(data.get(name), dict):
                data[name] = {"type": data[name]} if name in ("source", "sink") and data.get(name) else {}
            data = data[name]
    for stale in [each for each in origins if each[: len(path)] == path]:
        del origins[stale]
    origins[path] = origin


def _describe(error: Any, data: Any, origins: Mapping[Key, str], source: str) -> str:
    cause = error.get("ctx", {}).get("error")
    key: Key = ()
    for step in error["loc"]:  # pydantic adds steps of its own, for the members of a union
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and isinstance(step, int)):
            key, data = (*key, step), data[step]
    if isinstance(cause, Mistake):
        key += cause.key
    if error["type"] == "missing":
        key, message = (*key, error["loc"][-1]), "this key is required; add it"
    elif error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        message = f"expected keys and values, as in {{key: value}}, not {error['input']!r:.60}"
    else:
        message = (
            str(cause) if cause else f"{error['msg'].replace('Input should', 'it should')}, not {error['input']!r:.60}"
        )
    origin = next((origins[key[:end]] for end in range(len(key), 0, -1) if key[:end] in origins), source)
    return f"{origin}: {'.'.join(map(str, key)) or 'the configuration'}: {message}"
