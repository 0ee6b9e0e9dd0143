"""libfabric's C interface, and the one place where its status codes become our errors.

Most of its calls are inline functions that jump through a table in the object, so the tables are declared here. A
structure is declared only as far as it is used.
"""

import ctypes as c
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from .._errors import BackendUnavailable, MxlError

VERSION = 1 << 16 | 9

MSG, RMA, WRITE, RECV, TRANSMIT, REMOTE_WRITE = 1 << 1, 1 << 2, 1 << 9, 1 << 10, 1 << 11, 1 << 13
REMOTE_CQ_DATA, COMPLETION, INJECT, INJECT_COMPLETE = 1 << 17, 1 << 24, 1 << 25, 1 << 26
DELIVERY_COMPLETE, RX_CQ_DATA, SOURCE = 1 << 28, 1 << 56, 1 << 57
MR_LOCAL, MR_VIRT_ADDR, MR_ALLOCATED, MR_PROV_KEY = 1 << 2, 1 << 4, 1 << 5, 1 << 6
ORDER_WAW = 1 << 4
EP_MSG, WAIT_UNSPEC, CQ_FORMAT_DATA, ENABLE = 1, 1, 3, 6
CONNREQ, CONNECTED, SHUTDOWN = 1, 2, 3
NOTHING_YET = (-4, -11, -110)  # interrupted, try again, timed out
ERROR_WAITING = -259

_P, _SIZE, _INT, _U32, _U64 = c.c_void_p, c.c_size_t, c.c_int, c.c_uint32, c.c_uint64


class LinkError(MxlError):
    """The fabric refused a call, or the other end has gone."""


class TxAttr(c.Structure):
    _fields_ = (("_modes", _U64 * 3), ("msg_order", _U64), ("_comp_order", _U64), ("inject_size", _SIZE))


class EpAttr(c.Structure):
    _fields_ = (("type", _INT),)


class DomainAttr(c.Structure):
    _fields_ = (("_names", _P * 2), ("_models", _INT * 5), ("mr_mode", _INT), ("mr_key_size", _SIZE))


class FabricAttr(c.Structure):
    _fields_ = (("_names", _P * 2), ("prov_name", c.c_char_p))


class Info(c.Structure):
    _fields_ = (
        ("_next", _P),
        ("caps", _U64),
        ("mode", _U64),
        ("addr_format", _U32),
        ("_lengths", _SIZE * 2),
        ("_addresses", _P * 2),
        ("handle", _P),
        ("tx_attr", c.POINTER(TxAttr)),
        ("_rx_attr", _P),
        ("ep_attr", c.POINTER(EpAttr)),
        ("domain_attr", c.POINTER(DomainAttr)),
        ("fabric_attr", c.POINTER(FabricAttr)),
    )


class EqAttr(c.Structure):
    _fields_ = (("size", _SIZE), ("flags", _U64), ("wait_obj", _INT), ("_vector", _INT), ("_set", _P))


class CqAttr(c.Structure):
    _fields_ = (("size", _SIZE), ("flags", _U64), ("format", _INT), ("wait_obj", _INT), ("_rest", _P * 2))


class Event(c.Structure):
    _fields_ = (("fid", _P), ("info", _P), ("_data", c.c_char * 256))


class EventError(c.Structure):
    _fields_ = (("_about", _U64 * 3), ("err", _INT), ("_rest", _U64 * 8))


class Completion(c.Structure):
    _fields_ = (("context", _P), ("flags", _U64), ("_buffer", _P * 2), ("data", _U64))


class CompletionError(c.Structure):
    _fields_ = (("_about", _U64 * 7), ("err", _INT), ("_rest", _U64 * 8))


class Region(c.Structure):
    """`fid_mr`."""

    _fields_ = (("_fid", _P * 3), ("descriptor", _P), ("key", _U64))


class Write(c.Structure):
    """`fi_msg_rma`, followed by the one local and the one remote piece that it points at."""

    _fields_ = (
        ("msg_iov", _P),
        ("desc", _P),
        ("iov_count", _SIZE),
        ("addr", _U64),
        ("rma_iov", _P),
        ("rma_iov_count", _SIZE),
        ("context", _P),
        ("data", _U64),
        ("source", _P),
        ("source_size", _SIZE),
        ("descriptor", _P),
        ("target", _U64),
        ("target_size", _SIZE),
        ("key", _U64),
    )


# For each call: the word of the object that points at its table, its place in the table, and its types.
_METHODS: dict[str, tuple[int, int, Any, tuple[Any, ...]]] = {
    "bind": (2, 2, _INT, (_P, _U64)),
    "control": (2, 3, _INT, (_INT, _P)),
    "domain": (3, 1, _INT, (_P, _P, _P)),
    "passive_ep": (3, 2, _INT, (_P, _P, _P)),
    "eq_open": (3, 3, _INT, (_P, _P, _P)),
    "cq_open": (3, 2, _INT, (_P, _P, _P)),
    "endpoint": (3, 3, _INT, (_P, _P, _P)),
    "mr_reg": (4, 1, _INT, (_P, _SIZE, _U64, _U64, _U64, _U64, _P, _P)),
    "getname": (4, 2, _INT, (_P, _P)),
    "connect": (4, 4, _INT, (_P, _P, _SIZE)),
    "listen": (4, 5, _INT, ()),
    "accept": (4, 6, _INT, (_P, _SIZE)),
    "reject": (4, 7, _INT, (_P, _P, _SIZE)),
    "recv": (5, 1, c.c_ssize_t, (_P, _SIZE, _P, _U64, _P)),
    "writemsg": (6, 6, c.c_ssize_t, (_P, _U64)),
    "eq_readerr": (3, 2, c.c_ssize_t, (_P, _U64)),
    "eq_sread": (3, 4, c.c_ssize_t, (_P, _P, _SIZE, _INT, _U64)),
    "eq_read": (3, 1, c.c_ssize_t, (_P, _P, _SIZE, _U64)),
    "cq_read": (3, 1, c.c_ssize_t, (_P, _SIZE)),
    "cq_readerr": (3, 3, c.c_ssize_t, (_P, _U64)),
    "cq_sread": (3, 4, c.c_ssize_t, (_P, _SIZE, _P, _INT)),
}


@cache
def library() -> c.CDLL:
    """The system's libfabric."""
    # Debian's build links a library that would otherwise catch signals, and write crash files.
    os.environ.setdefault("IPATH_NO_BACKTRACE", "1")
    try:
        loaded = c.CDLL("libfabric.so.1")
    except OSError as error:
        raise BackendUnavailable(f"cannot load libfabric ({error}); install it, as Debian's libfabric1") from None
    loaded.fi_dupinfo.restype, loaded.fi_dupinfo.argtypes = c.POINTER(Info), (_P,)
    loaded.fi_getinfo.argtypes = (_U32, c.c_char_p, c.c_char_p, _U64, _P, _P)
    loaded.fi_fabric.argtypes = (_P, _P, _P)
    loaded.fi_strerror.restype = c.c_char_p
    return loaded


def failure(action: str, code: int) -> LinkError:
    return LinkError(f"cannot {action}: {library().fi_strerror(abs(code)).decode()}")


class Handle:
    """One of libfabric's objects. It lasts as long as the process."""

    def __init__(self, address: int | None) -> None:
        self.address = address or 0
        self._methods: dict[str, Callable[..., int]] = {}

    def call(self, name: str, *arguments: object) -> int:
        """The status, whatever it is."""
        if (method := self._methods.get(name)) is None:
            word, place, result, types = _METHODS[name]
            function = _word(_word(self.address, word), place)
            method = self._methods[name] = c.CFUNCTYPE(result, _P, *types)(function)
        return method(self.address, *arguments)

    def do(self, action: str, name: str, *arguments: object) -> None:
        if (status := self.call(name, *arguments)) < 0:
            raise failure(action, status)

    def make(self, action: str, name: str, *arguments: object) -> "Handle":
        """For a call that ends with the new object and a context."""
        made = _P()
        self.do(action, name, *arguments, c.byref(made), None)
        return Handle(made.value)


def _word(address: int, place: int) -> int:
    return _P.from_address(address + place * c.sizeof(_P)).value or 0
