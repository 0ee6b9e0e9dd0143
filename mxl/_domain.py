"""Domains: folders of flows, with the identity that BCP-007-03 gives them."""

import contextlib
import difflib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _layout as layout
from ._clock import MILLISECOND, SECOND, now, time_of
from ._definition import FlowDefinition, Id, canonical_id, read_definition
from ._errors import DomainError, FlowNotFound, MxlError, translated
from ._formats import Format
from ._liveness import check_deletable, is_live, remove_if_dead, temporary_folder, unlocked
from ._ring import Ring
from .text import MAX_JSON_BYTES, line_of, read_json_object, read_text

_DEFINITION, _OPTIONS = "domain_def.json", "options.json"
_HISTORY = "urn:x-mxl:option:history_duration/v1.0"
_DEFAULT_HISTORY, _MAX_HISTORY = 200 * MILLISECOND, 60 * SECOND
_DOMAIN_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-9a-f][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}")
_ABANDONED_AFTER = 10  # seconds; the SDK holds no lock on a folder while it builds a flow there

AnyPath = str | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class FlowInfo:
    """A flow as it was found. One that cannot be read has an `error` and no `definition`.

    `live` is None if it cannot be told whether the flow has a writer.
    """

    id: str
    live: bool | None
    size: int
    definition: FlowDefinition | None = None
    head: int = 0
    ring_length: int = 0
    lag_ns: int | None = None
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Domain:
    """A folder of flows, which should be on a tmpfs. Get one from `create`, `open` or `find_domains`."""

    path: Path
    id: str
    label: str = ""
    description: str = ""
    tags: dict[str, list[str]] = field(default_factory=dict, hash=False)
    history_ns: int = _DEFAULT_HISTORY

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(
            self,
            path: AnyPath,
            id: Id,
            label: str = ...,
            description: str = ...,
            tags: dict[str, list[str]] = ...,
            history_ns: int = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))
        object.__setattr__(self, "id", str(self.id))

    @classmethod
    def open(cls, path: AnyPath) -> "Domain":
        """Raises `DomainError` if there is no valid domain there."""
        folder = Path(path).absolute()
        body = _read(folder / _DEFINITION, ["id", "label", "description", "tags"])
        if body is None:
            raise DomainError(f"{folder} has no {_DEFINITION}; make one with: nmos-mxl domain init {folder}")
        try:
            identity = _identity(body)
        except ValueError as error:
            raise DomainError(f"{folder / _DEFINITION}: {error}") from None
        return cls(folder, history_ns=_history(folder / _OPTIONS), **identity)

    @classmethod
    def create(
        cls,
        path: AnyPath,
        *,
        id: Id | None = None,
        label: str | None = None,
        description: str = "",
        history_ns: int | None = None,
    ) -> "Domain":
        """Make a domain, or open the one that is there: an identity is never overwritten."""
        folder = Path(path).absolute()
        if not os.path.exists(folder / _DEFINITION):
            try:
                body = _identity({"id": str(id or uuid.uuid4()), "label": label or folder.name})
                if history_ns is not None:
                    _check_history(history_ns)
            except ValueError as error:
                raise DomainError(str(error)) from None
            with translated("create", folder):
                folder.mkdir(parents=True, exist_ok=True)
                if history_ns is not None:
                    _publish(folder / _OPTIONS, {_HISTORY: history_ns})
                _publish(folder / _DEFINITION, body | {"description": description})
        return cls.open(folder)

    @property
    def writable(self) -> bool:
        """Whether this user may make flows in it."""
        return os.access(self.path, os.W_OK | os.X_OK, effective_ids=True)

    @property
    def in_memory(self) -> bool:
        """Whether the domain is on a file system in RAM. Any other writes every frame to disk."""
        device = self.path.stat().st_dev
        wanted = f"{os.major(device)}:{os.minor(device)}"
        mounts = (line.split() for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines())
        return any(each[2] == wanted and each[each.index("-") + 1] in ("tmpfs", "ramfs") for each in mounts)

    def ring_size(self, format: Format) -> int:
        """The bytes that a flow of this format takes here."""
        return sum(layout.ring_files(format, layout.ring_length(format, self.history_ns)).values())

    def flow_ids(self) -> list[str]:
        """Those of its flows, live or not, in order."""
        with translated("list", self.path):
            names = sorted(os.listdir(self.path))
        return [name[:36] for name in names if re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){4}[0-9a-f]{8}\.mxl-flow", name)]

    def holds(self, flow_id: Id) -> bool:
        """Whether it has that flow, live or not."""
        return os.path.exists(layout.flow_folder(self.path, flow_id))

    def is_live(self, flow_id: Id) -> bool:
        """Whether a writer has the flow open."""
        return is_live(layout.flow_folder(self.path, flow_id))

    def definition(self, flow_id: Id) -> FlowDefinition:
        """What a flow's `flow_def.json` says. Raises `FlowNotFound` or `FlowDamaged`."""
        return read_definition(layout.flow_folder(self.path, flow_id))

    def inspect(self, flow_id: Id) -> FlowInfo:
        """A flow's state, and what is wrong with it if it is damaged. Raises `FlowNotFound`."""
        folder = layout.flow_folder(self.path, flow_id)
        live, size = None, _size(folder)
        try:
            live = is_live(folder)
            ring = Ring(folder)
        except FlowNotFound:
            raise
        except MxlError as error:
            return FlowInfo(folder.stem, live, size, error=str(error))
        head = ring.header.head
        lag = now() - time_of(head, ring.definition.format.index_rate) if head else None
        return FlowInfo(folder.stem, live, size, ring.definition, head, ring.length, lag)

    def remove(self, flow_id: Id) -> bool:
        """Delete a flow unless it has a writer. True if it is gone."""
        return remove_if_dead(layout.flow_folder(self.path, flow_id))

    def sweep(
        self, *, owner: Id | None = None, dry_run: bool = False, on_error: Callable[[MxlError], None] | None = None
    ) -> dict[Path, int]:
        """Delete dead flows and abandoned temporary folders, and return the bytes each held.

        With `owner`, only those that were made with that `device_id`. What this user cannot read or delete is left as
        it is and given to `on_error`. Without that, the first such error is raised once the rest is done.
        """
        owner = None if owner is None else str(owner)
        swept, errors = {}, list[MxlError]()
        flows = [layout.flow_folder(self.path, each) for each in self.flow_ids()]
        for folder in [*flows, *self.path.glob(f"{layout.TEMPORARY_PREFIX}{owner or ''}*")]:
            try:
                if (size := (_sweep_flow if folder in flows else _sweep_draft)(folder, owner, dry_run)) is not None:
                    swept[folder] = size
            except MxlError as error:
                (on_error or errors.append)(error)
        if errors:
            raise errors[0]
        return swept


def _sweep_flow(folder: Path, owner: str | None, dry_run: bool) -> int | None:
    if (owner is not None and _owner(folder) != owner) or is_live(folder):
        return None
    check_deletable(folder)
    size = _size(folder)
    return size if dry_run or remove_if_dead(folder, owner) else None


def _sweep_draft(folder: Path, owner: str | None, dry_run: bool) -> int | None:
    with translated("delete", folder), contextlib.suppress(FileNotFoundError), unlocked(folder) as free:
        if free and folder.is_dir() and (owner or time.time() - folder.stat().st_mtime > _ABANDONED_AFTER):
            check_deletable(folder)
            size = _size(folder)
            if not dry_run:
                shutil.rmtree(folder)
            return size
    return None


def find_domains(paths: AnyPath | Iterable[AnyPath]) -> tuple[list[Domain], dict[Path, str]]:
    """The domains at one path or many, each a domain or a folder of them, and what is wrong with those left out.

    A domain that is mounted twice is given once, by a writable path if it has one.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    found: dict[str, Domain] = {}
    problems: dict[Path, str] = {}
    for path in (Path(each).absolute() for each in paths):
        for folder in _domains_in(path) or [path]:
            try:
                domain = Domain.open(folder)
            except MxlError as error:
                problems[folder] = str(error)
                continue
            if domain.id not in found or (domain.writable and not found[domain.id].writable):
                found[domain.id] = domain
    return list(found.values()), problems


def _domains_in(path: Path) -> list[Path]:
    if os.path.exists(path / _DEFINITION):
        return [path]
    try:
        return [child for child in sorted(path.iterdir()) if os.path.exists(child / _DEFINITION)]
    except OSError:
        return []


def _read(path: Path, known: list[str]) -> dict[str, Any] | None:
    """Other keys are allowed, as the schema says, unless one is clearly a misspelling of a missing one."""
    with translated("read", path):
        try:
            body = read_json_object(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError as error:
            raise DomainError(f"{path}: {error}") from None
        missing = [key for key in known if key not in body]
        for key in body.keys() - known:
            cutoff = 0.92 if key.startswith("urn:") else 0.8
            if close := difflib.get_close_matches(key.strip().lower(), missing, 1, cutoff):
                line = line_of(key, read_text(path, MAX_JSON_BYTES))
                raise DomainError(f"{path}: line {line}: unknown key {key!r}; did you mean {close[0]!r}?")
    return body


def _identity(body: dict[str, Any]) -> dict[str, Any]:
    try:
        identity: dict[str, Any] = {"id": canonical_id(str(body.get("id")))}
    except ValueError:
        identity = {"id": ""}
    if not _DOMAIN_ID.fullmatch(identity["id"]):
        raise ValueError(f"id: {body.get('id')!r} is not an RFC 4122 UUID; write one such as {uuid.uuid4()}")
    for key in ("label", "description"):
        if not isinstance(value := body.get(key) or "", str):
            raise ValueError(f"{key}: must be text; put it in quotes")
        identity[key] = value
    tags = body.get("tags") or {}
    if not isinstance(tags, dict) or not all(
        isinstance(values, list) and all(isinstance(value, str) for value in values) for values in tags.values()
    ):
        raise ValueError('tags: must give a list of texts for each name, as in {"site": ["north"]}')
    return identity | {"tags": tags}


def _history(path: Path) -> int:
    try:
        return _check_history((_read(path, [_HISTORY]) or {}).get(_HISTORY, _DEFAULT_HISTORY))
    except ValueError as error:
        raise DomainError(f"{path}: {error}") from None


def _check_history(value: object) -> int:
    if not isinstance(value, int | float) or not MILLISECOND <= value <= _MAX_HISTORY:
        raise ValueError(f"{_HISTORY}: {value!r} is not a number of nanoseconds from 1 ms to 60 s; 200 ms is 200000000")
    return int(value)


def _publish(path: Path, body: dict[str, Any]) -> None:
    """Create a file whole, unless somebody else just did."""
    draft = temporary_folder(path.parent, None)
    try:
        draft.write_text(json.dumps(body, indent=2) + "\n")
        draft.chmod(0o644)
        with contextlib.suppress(FileExistsError):
            os.link(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _owner(folder: Path) -> str | None:
    try:
        return read_definition(folder).device_id
    except MxlError:
        return None


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                total += os.lstat(os.path.join(parent, name)).st_size
    return total
