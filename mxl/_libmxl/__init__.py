"""The backend that creates, commits and waits through the MXL SDK's library."""

import ctypes as c
from contextlib import ExitStack

from .._backend import ReadPort, WritePort
from .._definition import FlowDefinition
from .._domain import Domain
from .._embedded import create_flow
from .._errors import FlowInUse
from .._layout import FLOW_INFO_SIZE, GrainHeader, flow_folder
from .._ring import Ring
from ._binding import END_OF_WAIT, Library, SampleSlices, check, check_size


class Libmxl:
    name = "libmxl"

    def __init__(self, path: str) -> None:
        self._library = Library(path)

    def attach(self, ring: Ring) -> ReadPort:
        return _Reading(self._library, ring)

    def create(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        return _Writing(self._library, domain, definition, joining=False)

    def join(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        return _Writing(self._library, domain, definition, joining=True)


class _Reading:
    """Each port has an instance of its own, since an instance hands back its old reader for a recreated flow."""

    def __init__(self, library: Library, ring: Ring) -> None:
        self._api = api = library.api
        self._reader = c.c_void_p()
        self._grain, self._payload, self._slices = GrainHeader(), c.c_void_p(), SampleSlices()
        with ExitStack() as stack:
            instance = library.instance(ring.folder.parent)
            stack.callback(library.discard, instance)
            status = api.mxlCreateFlowReader(instance, ring.folder.stem.encode(), b"", c.byref(self._reader))
            check(status, f"read {ring.folder}")
            stack.callback(api.mxlReleaseFlowReader, instance, self._reader)
            library.check_flow_info(self._reader)
            self._handles = stack.pop_all()

    def wait_grain(self, index: int, slices: int, timeout: float) -> None:
        status = self._api.mxlFlowReaderGetGrainSlice(
            self._reader, index, slices, int(timeout * 1e9), c.byref(self._grain), c.byref(self._payload)
        )
        if status not in END_OF_WAIT:
            check(status, f"read grain {index}")

    def wait_samples(self, end: int, timeout: float) -> None:
        status = self._api.mxlFlowReaderGetSamples(self._reader, end, 1, int(timeout * 1e9), self._slices)
        if status not in END_OF_WAIT:
            check(status, f"read sample {end}")

    def close(self) -> None:
        self._handles.close()
        self._reader = c.c_void_p()  # which the library refuses


class _Writing:
    def __init__(self, library: Library, domain: Domain, definition: FlowDefinition, *, joining: bool) -> None:
        self._api = api = library.api
        self._writer = c.c_void_p()
        self._grain, self._payload, self._slices = GrainHeader(), c.c_void_p(), SampleSlices()
        created, config = c.c_bool(), c.create_string_buffer(FLOW_INFO_SIZE)
        with ExitStack() as stack, ExitStack() as our_locks:
            if made_here := not joining and _options_are_marked(domain):
                our_locks.enter_context(create_flow(domain, definition)[0])
            self._instance = library.instance(domain.path)
            stack.callback(library.discard, self._instance)
            status = api.mxlCreateFlowWriter(
                self._instance, definition.to_json().encode(), b"", c.byref(self._writer), config, c.byref(created)
            )
            check(status, f"create flow {definition.id} in {domain.path}")
            stack.callback(api.mxlReleaseFlowWriter, self._instance, self._writer)
            if not (created or made_here or joining):
                raise FlowInUse(f"flow {definition.id} was just created in {domain.path} by another writer")
            self.ring = Ring(flow_folder(domain.path, definition.id), writable=True)
            self._handles = stack.pop_all()

    def open_grain(self, index: int) -> None:
        status = self._api.mxlFlowWriterOpenGrain(self._writer, index, c.byref(self._grain), c.byref(self._payload))
        check(status, f"open grain {index}")
        check_size("mxlGrainInfo", self._grain.size)

    def commit_grain(self, index: int, slices: int, flags: int) -> None:
        self._grain.valid_slices, self._grain.flags = slices, flags
        check(self._api.mxlFlowWriterCommitGrain(self._writer, c.byref(self._grain)), f"commit grain {index}")

    def commit_samples(self, end: int, count: int) -> None:
        check(self._api.mxlFlowWriterOpenSamples(self._writer, end, count, self._slices), f"open sample {end}")
        check(self._api.mxlFlowWriterCommitSamples(self._writer), f"commit sample {end}")

    def close(self) -> None:
        # The library deletes by name. If that name is now another writer's flow, leak the handles instead.
        if not (self.ring.is_stale() and self.ring.folder.exists()):
            self._handles.close()
        self._writer = c.c_void_p()


def _options_are_marked(domain: Domain) -> bool:
    """The library silently ignores an `options.json` with a byte-order mark or in UTF-16. The flow is then
    made here, with the history that the file asks for, and the library takes it over."""
    try:
        raw = (domain.path / "options.json").read_bytes()
    except OSError:
        return False
    return b"\0" in raw or not raw.lstrip().startswith(b"{")
