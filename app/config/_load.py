"""Putting the file, the environment and the flags together, and saying where a mistake is."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from mxl.text import complaint, read_text, suggestion

from . import _yaml
from ._node import NodeConfig
from ._section import Key, Mistake, Section, UnknownKey

MAX_FILE_BYTES = 1024 * 1024
_PREFIX = "NMOS_MXL_"
_MOST_MISTAKES = 100
_NAMED = (("senders",), ("receivers",), ("functions",))  # one entry of these can be left out by itself
_ALWAYS_TEXT = ("label", "description", "seed", "client_secret")  # even if it starts with a bracket
_Config = TypeVar("_Config", bound=Section)


class ConfigError(Exception):
    """The message names the file, the key and the remedy."""


@dataclass(frozen=True)
class Reading(Generic[_Config]):
    """A configuration as it was read. The parts of it that have `mistakes` are `left_out` of `config`."""

    config: _Config
    file: Path | None
    mistakes: Sequence[str]
    left_out: Collection[Key]
    origins: Mapping[Key, str]

    @property
    def source(self) -> str:
        return str(self.file or "the environment")

    @property
    def folder(self) -> Path:
        return _folder(self.file)

    def place(self, mistake: Mistake) -> str:
        """A line that names the file, the line and the key."""
        return _placed(mistake.key, str(mistake), self.origins, self.source)

    def refuse(self, more: Iterable[Mistake] = ()) -> None:
        """Raise `ConfigError` with every mistake, if there is any."""
        _refuse([*self.mistakes, *map(self.place, more)])


def load(
    model: type[_Config],
    file: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environment: Mapping[str, str] = os.environ,
) -> _Config:
    reading = read(model, file, flags, environment)
    reading.refuse()
    return reading.config


def read(
    model: type[_Config],
    file: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environment: Mapping[str, str] = os.environ,
) -> Reading[_Config]:
    """`flags` are by dotted key; those that are None were not given. Raises `ConfigError` if nothing can be read."""
    data, origins = _read(file) if file else ({}, {})
    for name, text in sorted(environment.items()):
        if key := _environment_key(name, model):
            try:
                structured = text.lstrip().startswith(("[", "{")) and key[-1] not in _ALWAYS_TEXT
                value = _yaml.parse(text, key)[0] if structured or "options" in key[2:] else text and _yaml.scalar(text)
            except _yaml.YamlError as error:
                raise ConfigError(f"{name}: {error}") from None
            _override(data, origins, key, value if text else None, name)
    for name, value in (flags or {}).items():
        if value is not None:
            _override(data, origins, tuple(name.split(".")), value, "the command line")
    mistakes: list[str] = []
    left_out: set[Key] = set()
    while True:
        try:
            config = model.model_validate(data, context={"folder": _folder(file)})
            return Reading(config, file, mistakes, left_out, origins)
        except ValidationError as error:
            found = [_describe(each, data) for each in error.errors()]
        mistakes += [_placed(key, message, origins, str(file or "the environment")) for key, message in found]
        parts = {key[: 2 if key[:1] in _NAMED else 1] for key, _ in found}
        if not any([_drop(data, part) for part in parts]):  # noqa: C419 (every part is to be dropped)
            _refuse(mistakes)
        left_out |= parts


def _folder(file: Path | None) -> Path:
    return file.absolute().parent if file else Path.cwd()


def _drop(data: Any, key: Key) -> bool:
    for step in key[:-1]:
        data = data.get(step)
    if not key or not isinstance(data, dict) or key[-1] not in data:
        return False
    del data[key[-1]]
    return True


def _refuse(mistakes: Sequence[str]) -> None:
    if lines := list(dict.fromkeys(mistakes)):
        more = [f"and {len(lines) - _MOST_MISTAKES} more"] if len(lines) > _MOST_MISTAKES else []
        raise ConfigError("\n".join(lines[:_MOST_MISTAKES] + more))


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
    if key[0] in NodeConfig.model_fields or key[0] in ("server", "controller", "bridge"):
        return None  # it is for one of the other commands
    raise ConfigError(f"{name}: unknown section; {suggestion(key[0], model.model_fields)}")


def _override(data: dict[str, Any], origins: dict[Key, str], key: Key, value: object, origin: str) -> None:
    """A variable's name has no case and no hyphen, so it stands for the file's key that matches but for those."""
    path: Key = ()
    for depth, step in enumerate(map(str, key), 1):
        name = next((each for each in data if step in (each, each.lower().replace("-", "_"))), step)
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


def _describe(error: Any, data: Any) -> tuple[Key, str]:
    key: Key = ()
    for step in error["loc"]:  # pydantic adds steps of its own, for the members of a union
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and isinstance(step, int)):
            key, data = (*key, step), data[step]
    if isinstance(cause := error.get("ctx", {}).get("error"), Mistake):
        key += cause.key
    if error["type"] == "missing":
        key += (error["loc"][-1],)
    return key, f"unknown key; {error['input']}" if isinstance(error["input"], UnknownKey) else complaint(error)


def _placed(key: Key, message: str, origins: Mapping[Key, str], source: str) -> str:
    origin = next((origins[key[:end]] for end in range(len(key), 0, -1) if key[:end] in origins), source)
    return f"{origin}: {'.'.join(map(str, key)) or 'the configuration'}: {' '.join(message.splitlines())}"
