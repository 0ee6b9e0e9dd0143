"""Making a flow: build it aside with all its memory reserved, then publish it with one rename."""

import errno
import fcntl
import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from .. import _layout as layout
from .._definition import FlowDefinition
from .._domain import Domain
from .._errors import FlowInUse, NoSpace, translated
from .._formats import AudioFormat, Format
from .._liveness import temporary_folder


def create_flow(
    domain: Domain, definition: FlowDefinition, files: Mapping[str, str] | None = None
) -> tuple[ExitStack, Path]:
    """Returns the writer's locks and the flow's folder. A failure leaves nothing behind."""
    folder = layout.flow_folder(domain.path, definition.id)
    draft = temporary_folder(domain.path, definition.device_id)
    with translated("create a flow in", domain.path), ExitStack() as locks:
        try:
            draft.mkdir(0o700)
            _locked(locks, os.open(draft, os.O_RDONLY))  # tells a sweep that the draft is in use
            _build(draft, definition, layout.ring_length(definition.format, domain.history_ns), locks)
            for name, text in (files or {}).items():
                (draft / name).write_bytes(text.encode())
            draft.chmod(0o755 | draft.stat().st_mode)
            draft.rename(folder)  # never replaces a flow, since a flow's folder is not empty
        except OSError as error:
            locks.close()
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                raise FlowInUse(f"flow {definition.id} was just created in {domain.path} by another writer") from None
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise no_space(domain, definition.format) from None
            raise
        return locks.pop_all(), folder


def lock_flow(domain: Domain, flow_id: str) -> tuple[ExitStack, Path]:
    """Returns a writer's lock on a flow that is there, and its folder."""
    folder = layout.flow_folder(domain.path, flow_id)
    with translated("write", folder), ExitStack() as locks:
        _locked(locks, os.open(folder / "data", os.O_RDWR))
        return locks.pop_all(), folder


def no_space(domain: Domain, format: Format) -> NoSpace:
    needed, free = domain.ring_size(format), shutil.disk_usage(domain.path).free
    return NoSpace(
        f"no space in {domain.path}: a {format} flow needs {needed} bytes and {free} are free; "
        "enlarge the tmpfs, or remove dead flows with `nmos-mxl domain gc`"
    )


def _build(draft: Path, definition: FlowDefinition, length: int, locks: ExitStack) -> None:
    def reserve(name: str, size: int) -> int:
        fd = _locked(locks, os.open(draft / name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o664))
        os.posix_fallocate(fd, 0, size)
        return fd

    format = definition.format
    (draft / "flow_def.json").write_text(definition.to_json())
    header = layout.FlowHeader(
        version=layout.VERSION,
        size=layout.FLOW_INFO_SIZE,
        id=tuple(uuid.UUID(definition.id).bytes),
        format=layout.FORMAT_CODES[format.kind],
        rate_numerator=format.index_rate.numerator,
        rate_denominator=format.index_rate.denominator,
        device_index=-1,
    )
    if isinstance(format, AudioFormat):
        header.commit_batch = header.sync_batch = format.batch
        header.sizes[:2] = format.channels, length
        preamble = b""
    else:
        header.commit_batch = header.sync_batch = format.slices
        header.sizes[:2] = format.slice_sizes
        header.grain_count = length
        preamble = bytes(
            layout.GrainHeader(layout.VERSION, layout.GRAIN_INFO_SIZE, 0, 0, format.grain_size, format.slices)
        )
        (draft / "grains").mkdir()
        (draft / "access").touch(0o664)
        os.utime(draft / "access", ns=(0, 0))
    for name, size in layout.ring_files(format, length).items():
        os.write(reserve(name, size), preamble)
    data = reserve("data", layout.FLOW_HEADER_SIZE)
    header.inode = os.fstat(data).st_ino
    os.write(data, bytes(header))


def _locked(locks: ExitStack, fd: int) -> int:
    locks.callback(os.close, fd)
    fcntl.flock(fd, fcntl.LOCK_SH)
    locks.callback(fcntl.flock, fd, fcntl.LOCK_UN)  # a forked child would otherwise keep the lock
    return fd
