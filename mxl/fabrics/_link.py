"""One connection over libfabric, on which an initiator writes into a target's memory.

Nothing here is ever closed. A link has a process to itself, and ends with it.
"""

import ctypes as c
import secrets
from dataclasses import dataclass

from .._ring import Bytes
from . import _binding as fi
from ._binding import Handle, LinkError
from ._target_info import RemoteRegion, TargetInfo

INJECT_SIZE = 32
_QUEUE_SIZE, _BATCH = 1024, 64
_SENT, _DELIVERED = 1, 2  # what the completion of a write says
_WAIT_MS = 100


@dataclass(frozen=True, slots=True)
class Interface:
    """A libfabric provider with connected endpoints, such as `tcp` or `verbs`, and an IP address of this host."""

    provider: str
    address: str


@dataclass(frozen=True, slots=True)
class LocalRegion:
    """Memory that the fabric knows of."""

    memory: Bytes
    address: int
    descriptor: int | None
    key: int


class Link:
    """What both ends have: the fabric, its queues, and registered memory."""

    def __init__(self, interface: Interface, access: int) -> None:
        self._interface, self._access = interface, access
        self._info, opened = _find(interface, access), c.c_void_p()
        if status := fi.library().fi_fabric(self._info.contents.fabric_attr, c.byref(opened), None):
            raise fi.failure("open the fabric", status)
        self._fabric = fabric = Handle(opened.value)
        self._domain = fabric.make("open the fabric's domain", "domain", self._info)
        self._events = fabric.make("open a queue", "eq_open", c.byref(fi.EqAttr(16, 0, fi.WAIT_UNSPEC)))
        queue = fi.CqAttr(_QUEUE_SIZE, 0, fi.CQ_FORMAT_DATA, fi.WAIT_UNSPEC)
        self._completions = self._domain.make("open a queue", "cq_open", c.byref(queue))
        self._done = (fi.Completion * _BATCH)()
        self._event, self._kind = fi.Event(), c.c_uint32()

    def register(self, memory: Bytes) -> LocalRegion:
        address, key_bytes = memory.ctypes.data, min(self._info.contents.domain_attr.contents.mr_key_size, 8)
        key = secrets.randbits(8 * key_bytes - 1)
        made = self._domain.make("register memory", "mr_reg", address, memory.size, self._access, 0, key, 0)
        region = fi.Region.from_address(made.address)
        return LocalRegion(memory, address, region.descriptor, region.key)

    def _open_endpoint(self, info: object) -> Handle:
        endpoint = self._domain.make("open an endpoint", "endpoint", info)
        endpoint.do("bind a queue", "bind", self._events.address, 0)
        endpoint.do("bind a queue", "bind", self._completions.address, fi.TRANSMIT | fi.RECV)
        endpoint.do("enable an endpoint", "control", fi.ENABLE, None)
        return endpoint

    def _next_event(self, wait_ms: int) -> int | None:
        """Raises `LinkError` once the connection has failed or ended."""
        into = c.byref(self._kind), c.byref(self._event), c.sizeof(self._event)
        status = self._events.call("eq_sread", *into, wait_ms, 0) if wait_ms else self._events.call("eq_read", *into, 0)
        if status in fi.NOTHING_YET:
            return None
        if status == fi.ERROR_WAITING:
            self._events.call("eq_readerr", c.byref(error := fi.EventError()), 0)
            status = -error.err
        if status < 0:
            raise fi.failure("connect", status)
        if self._kind.value == fi.SHUTDOWN:
            raise LinkError("the other end closed the connection")
        return self._kind.value

    def _completed(self, wait_ms: int) -> list[fi.Completion]:
        """They are good until the next call."""
        queue, done = self._completions, self._done
        count = queue.call("cq_sread", done, _BATCH, None, wait_ms) if wait_ms else queue.call("cq_read", done, _BATCH)
        if count in fi.NOTHING_YET:
            return []
        if count == fi.ERROR_WAITING:
            queue.call("cq_readerr", c.byref(error := fi.CompletionError()), 0)
            count = -error.err
        if count < 0:
            raise fi.failure("transfer", count)
        return done[:count]


class Inbound(Link):
    """The target's end. It listens at once, and takes one connection."""

    def __init__(self, interface: Interface, regions: list[Bytes], entry_size: int | None = None) -> None:
        super().__init__(interface, fi.REMOTE_WRITE)
        self._regions = [self.register(each) for each in regions]
        self._listener = self._fabric.make(f"listen on {interface.address}", "passive_ep", self._info)
        self._listener.do("bind a queue", "bind", self._events.address, 0)
        self._listener.do(f"listen on {interface.address}", "listen")
        self._endpoint: Handle | None = None
        self._connected = False
        self._receives_owed = min(len(regions) - 1, _BATCH)
        address, size, info = c.create_string_buffer(128), c.c_size_t(128), self._info.contents
        self._listener.do("read the address", "getname", address, c.byref(size))
        virtual = info.domain_attr.contents.mr_mode & fi.MR_VIRT_ADDR
        remote = tuple(
            RemoteRegion(each.address if virtual else 0, each.memory.size, each.key) for each in self._regions
        )
        name = address.raw[: size.value]
        self.info = TargetInfo(interface.provider, info.addr_format, name, remote, entry_size, secrets.randbits(63))

    def notices(self) -> list[int]:
        """What came with the writes that have landed, after a short wait. Raises `LinkError` when the link ends."""
        if not self._connected:
            self._attend(_WAIT_MS)
            return []
        self._post_receives()
        notices: list[int] = []
        done = self._completed(_WAIT_MS)
        while done:
            notices += [each.data & 0xFFFFFFFF for each in done if each.flags & fi.REMOTE_CQ_DATA]
            done = self._completed(0) if len(done) == _BATCH else []
        if not notices:
            self._attend(0)
        self._receives_owed += len(notices)
        return notices

    def _attend(self, wait_ms: int) -> None:
        kind = self._next_event(wait_ms)
        self._connected |= kind == fi.CONNECTED
        if kind == fi.CONNREQ and self._endpoint is not None:
            self._listener.call("reject", fi.Info.from_address(self._event.info).handle, None, 0)
        elif kind == fi.CONNREQ:
            self._endpoint = self._open_endpoint(self._event.info)
            self._post_receives()
            self._endpoint.do("accept a connection", "accept", None, 0)

    def _post_receives(self) -> None:
        """On RDMA each notice uses up a receive. With fewer of them than regions, the initiator cannot lap us."""
        if self._endpoint is not None and self._info.contents.mode & fi.RX_CQ_DATA:
            for _ in range(self._receives_owed):
                self._endpoint.do("post a receive", "recv", None, 0, None, 0, None)
        self._receives_owed = 0


class Outbound(Link):
    """The initiator's end. Writes land in order. `undelivered` counts the `confirmed` ones that have yet to."""

    def __init__(self, interface: Interface, target: TargetInfo) -> None:
        super().__init__(interface, fi.WRITE)
        if (target.provider, target.address_format) != (interface.provider, self._info.contents.addr_format):
            raise LinkError(
                f"the target is on {target.provider} at {target.host}, "
                f"which cannot be reached from {interface.provider} at {interface.address}"
            )
        self.undelivered = self._unsent = 0
        self._write = write = fi.Write(iov_count=1, rma_iov_count=1)
        start = c.addressof(write)
        write.msg_iov, write.desc = start + fi.Write.source.offset, start + fi.Write.descriptor.offset
        write.rma_iov = start + fi.Write.target.offset
        self._endpoint = self._open_endpoint(self._info)
        self._endpoint.do("connect", "connect", target.address, None, 0)
        while self._next_event(_WAIT_MS) != fi.CONNECTED:
            pass

    def write(
        self,
        source: LocalRegion,
        target: RemoteRegion,
        start: int,
        size: int,
        notice: int | None = None,
        *,
        confirmed: bool = False,
    ) -> None:
        """Copy bytes to the same offset in the target. Up to `INJECT_SIZE` of them are read before this returns."""
        write, flags = self._write, fi.COMPLETION | (fi.INJECT if size <= INJECT_SIZE else 0)
        write.source, write.descriptor = source.address + start, source.descriptor
        write.target, write.key = target.address + start, target.key
        write.source_size = write.target_size = size
        if notice is not None:
            write.data, flags = notice, flags | fi.REMOTE_CQ_DATA
        if confirmed:
            write.context, flags = _DELIVERED, flags | fi.DELIVERY_COMPLETE
            self.undelivered += 1
        else:
            write.context, flags = _SENT, flags | fi.INJECT_COMPLETE
            self._unsent += 1
        while (status := self._endpoint.call("writemsg", c.byref(write), flags)) in fi.NOTHING_YET:
            self.progress(1)
        if status < 0:
            raise fi.failure("transfer", status)

    def drain(self, undelivered: int = 0) -> None:
        """Wait until the fabric has read every other write, and at most so many confirmed ones are on the way."""
        while self._unsent or self.undelivered > undelivered:
            self.progress(_WAIT_MS)

    def progress(self, wait_ms: int) -> None:
        """A provider in software sends only during this call. Raises `LinkError` when the link ends."""
        if not (done := self._completed(wait_ms)):
            self._next_event(0)
        for each in done:
            if each.context == _SENT:
                self._unsent -= 1
            else:
                self.undelivered -= 1


def _find(interface: Interface, access: int) -> "c._Pointer[fi.Info]":
    library, found = fi.library(), c.POINTER(fi.Info)()
    hints, provider = library.fi_dupinfo(None).contents, interface.provider.encode()
    hints.caps, hints.mode = fi.MSG | fi.RMA | access, fi.RX_CQ_DATA
    hints.ep_attr.contents.type = fi.EP_MSG
    hints.tx_attr.contents.msg_order, hints.tx_attr.contents.inject_size = fi.ORDER_WAW, INJECT_SIZE
    hints.domain_attr.contents.mr_mode = fi.MR_LOCAL | fi.MR_VIRT_ADDR | fi.MR_ALLOCATED | fi.MR_PROV_KEY
    hints.fabric_attr.contents.prov_name = provider
    if status := library.fi_getinfo(
        fi.VERSION, interface.address.encode(), b"0", fi.SOURCE, c.byref(hints), c.byref(found)
    ):
        raise fi.failure(f"use libfabric's {interface.provider} provider at {interface.address}", status)
    return found
