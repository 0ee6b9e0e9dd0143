"""Choosing a backend, and opening readers and writers on it."""

import os
import shutil
from functools import cache
from pathlib import Path

from . import _layout as layout
from ._backend import Backend, WritePort
from ._definition import FlowDefinition, Id
from ._domain import AnyPath, Domain
from ._embedded import Embedded, no_space
from ._errors import BackendUnavailable, DomainError, FlowIncompatible, FlowInUse, PermissionDenied, translated
from ._formats import AudioFormat, Format
from ._libmxl import Libmxl
from ._liveness import remove_if_dead
from ._reader import GrainReader, SampleReader
from ._ring import Ring
from ._sync import require_futex
from ._writer import GrainWriter, SampleWriter

_LIBRARY_NAMES = ("libmxl.so.1", "libmxl.so")


def load_backend(name: str = "auto", library: AnyPath | None = None) -> Backend:
    """`embedded`, `libmxl`, or `auto`: the SDK's library where it is installed or `library` names it."""
    if isinstance(library, os.PathLike):
        library = os.path.abspath(library)  # a Path drops its "./", and the loader would search for a bare name
    return _load_backend(name, library)


@cache
def _load_backend(name: str, library: str | None) -> Backend:
    if name not in ("auto", "embedded", "libmxl"):
        raise BackendUnavailable(f"there is no backend {name!r}; choose auto, embedded or libmxl")
    if name != "embedded":
        for path in (library,) if library else _LIBRARY_NAMES:
            try:
                return Libmxl(path)
            except BackendUnavailable:
                if library or (name == "libmxl" and path == _LIBRARY_NAMES[-1]):
                    raise
    require_futex()
    return Embedded()


def open_reader(domain: Domain | AnyPath, flow_id: Id, *, backend: Backend | None = None) -> GrainReader | SampleReader:
    """Check and map a flow. Needs no write access, and a domain that is given by its path needs no identity."""
    path = domain.path if isinstance(domain, Domain) else Path(domain).absolute()
    ring = Ring(layout.flow_folder(path, flow_id))
    port = (backend or load_backend()).attach(ring)
    format = ring.definition.format
    return SampleReader(ring, port, format) if isinstance(format, AudioFormat) else GrainReader(ring, port, format)


def open_writer(
    domain: Domain | AnyPath, definition: FlowDefinition, *, backend: Backend | None = None
) -> GrainWriter | SampleWriter:
    """Create a flow. One of the same id is replaced if it is dead, and refused if it has a writer.

    A domain that is given by its path must exist: `Domain.create` makes one.
    """
    if not isinstance(domain, Domain):
        domain = Domain.open(domain)
    format = definition.format
    length = layout.ring_length(format, domain.history_ns)
    if not (length >= 4 * format.batch if isinstance(format, AudioFormat) else 2 <= length <= layout.MAX_GRAINS):
        raise DomainError(
            f"a history of {domain.history_ns / 1e6:g} ms gives {format} a ring of {length}, which is too "
            f"{'long' if length > layout.MAX_GRAINS else 'short'}; change it in {domain.path}/options.json"
        )
    with translated("write in", domain.path):
        usage = shutil.disk_usage(domain.path)
    if not domain.writable:
        raise PermissionDenied(f"permission denied: uid {os.geteuid()} cannot write in {domain.path}")
    if not remove_if_dead(layout.flow_folder(domain.path, definition.id), definition.device_id):
        raise FlowInUse(f"flow {definition.id} in {domain.path} already has a live writer")
    if usage.total and shutil.disk_usage(domain.path).free < domain.ring_size(format):
        raise no_space(domain, format)
    return _writer((backend or load_backend()).create(domain, definition), format)


def join_writer(domain: Domain, definition: FlowDefinition, backend: Backend) -> GrainWriter | SampleWriter:
    """Hold a flow that another writer made, to go on with it when that one stops. Its readers keep it open."""
    if (found := domain.definition(definition.id)) != definition:
        raise FlowIncompatible(f"flow {definition.id} in {domain.path} is {found.label}, {found.format}")
    return _writer(backend.join(domain, definition), definition.format)


def _writer(port: WritePort, format: Format) -> GrainWriter | SampleWriter:
    return SampleWriter(port, format) if isinstance(format, AudioFormat) else GrainWriter(port, format)
