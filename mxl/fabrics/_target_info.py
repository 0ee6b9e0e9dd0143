"""What a target tells an initiator, in the JSON of the MXL SDK's Fabrics."""

import base64
import ipaddress
import socket
import sys
from dataclasses import dataclass
from typing import Any, Self

from .._layout import MAX_GRAINS

# By libfabric's address format: the family, the size of its `sockaddr`, and where the IP address is in that.
_FORMATS = {2: (socket.AF_INET, 16, slice(4, 8)), 3: (socket.AF_INET6, 28, slice(8, 24))}


@dataclass(frozen=True, slots=True)
class RemoteRegion:
    """A slot of the target's ring, or for audio an entry of its bounce buffer."""

    address: int
    size: int
    key: int


@dataclass(frozen=True, slots=True)
class TargetInfo:
    """Where a target listens, and the memory that may be written there. Only audio has an `entry_size`."""

    provider: str
    address_format: int
    address: bytes
    regions: tuple[RemoteRegion, ...]
    entry_size: int | None = None
    id: int = 0

    @property
    def host(self) -> str:
        """The IP address that media would be sent to."""
        return str(ipaddress.ip_address(self.address[_FORMATS[self.address_format][2]]))

    def to_json(self) -> dict[str, Any]:
        """As `mxlFabricsTargetInfoFromString` takes it, once it is text."""
        entries = {"entryCount": str(len(self.regions)), "entrySize": str(self.entry_size)}
        return {
            "provider": self.provider,
            "addressFormat": self.address_format,
            "fabricAddress": base64.b64encode(self.address).decode(),
            "id": str(self.id),
            "regions": [
                {"addr": str(each.address), "len": str(each.size), "rkey": str(each.key)} for each in self.regions
            ],
        } | ({} if self.entry_size is None else {"bounceBufferInfo": entries})

    @classmethod
    def from_json(cls, body: Any) -> Self:
        """From what `mxlFabricsTargetInfoToString` gives. Raises `ValueError` if it is anything else."""
        try:
            address, listed = base64.b64decode(body["fabricAddress"], validate=True), body["regions"]
            family, size, _ = _FORMATS.get(body["addressFormat"], (None, None, None))
            if (int.from_bytes(address[:2], sys.byteorder), len(address)) != (family, size):
                raise ValueError("fabricAddress is not an IP address of that addressFormat")
            if not 2 <= len(listed) <= MAX_GRAINS:
                raise ValueError(f"it must have 2 to {MAX_GRAINS} regions")
            regions = tuple(RemoteRegion(*(_number(each, key) for key in ("addr", "len", "rkey"))) for each in listed)
            entry_size = _number(body["bounceBufferInfo"], "entrySize") if "bounceBufferInfo" in body else None
            address_format = int(body["addressFormat"])
            return cls(str(body["provider"]), address_format, address, regions, entry_size, _number(body, "id"))
        except KeyError as error:
            raise ValueError(f"{error.args[0]} is missing") from None
        except TypeError:
            raise ValueError("a part of it is of the wrong type") from None


def _number(body: Any, key: str) -> int:
    text = body[key]
    if not (isinstance(text, str) and text.isascii() and text.isdigit() and len(text) <= 20 and int(text) < 2**64):
        raise ValueError(f"{key} is not a 64-bit number written as text")
    return int(text)
