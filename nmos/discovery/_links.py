"""mDNS on one interface. Each has its own responder, so that it is told only of its own addresses (RFC 6762, 6.2)."""

import contextlib
import socket
from dataclasses import dataclass

from zeroconf.asyncio import AsyncServiceInfo, AsyncZeroconf

from .._urls import is_loopback
from ._addresses import WILDCARDS, interfaces
from ._names import look_up


@dataclass(frozen=True)
class Interface:
    name: str  # empty if it is not known
    served: tuple[str, ...]  # the addresses at which the server listens there
    speaking: tuple[str, ...]  # those that mDNS is sent from, one for each version of IP


async def interfaces_of(bound: str) -> set[Interface]:
    """Those on which a server listens now."""
    if bound in WILDCARDS:
        return {_interface(name, each, each) for name, each in interfaces(ipv6=bound == "::").items()}
    address = min(await look_up(bound, None), key=lambda each: each[0] != socket.AF_INET)[4][0]
    up = interfaces(ipv6=True)
    name = "lo" if is_loopback(address) else next((name for name in up if address in up[name]), "")
    return {_interface(name, [address], [*up.get(name, ()), address] if ":" in address else [address])}


def _interface(name: str, served: list[str], every: list[str]) -> Interface:
    ipv4 = [each for each in every if ":" not in each]
    ipv6 = [each for each in every if ":" in each and not is_loopback(each)]  # loopback has no IPv6 multicast
    return Interface(name, tuple(served), (*ipv4[:1], *ipv6[:1]))


class Link:
    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self.mdns = AsyncZeroconf(list(interface.speaking))
        self._announced: dict[str, AsyncServiceInfo] = {}

    async def start(self) -> None:
        """Linux would also hand our sockets what arrives on any interface that another socket has joined."""
        await self.mdns.zeroconf.async_wait_for_start()
        for reader in self.mdns.zeroconf.engine.readers:
            if reader.sock.getsockname()[0] in WILDCARDS:
                # Not IP_MULTICAST_ALL, with which recent kernels give a packet to any socket that shares the port.
                with contextlib.suppress(OSError):  # before Linux 5.7 it needs CAP_NET_RAW
                    reader.sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.interface.name.encode())

    async def announce(self, service: str, info: AsyncServiceInfo) -> None:
        if service in self._announced and self._announced[service].name == info.name:
            await self.mdns.async_update_service(info)
        else:
            await self.withdraw(service)
            # Not strict: the legacy `_nmos-registration` is longer than DNS-SD allows. The name is ours alone.
            await self.mdns.async_register_service(info, cooperating_responders=True, strict=False)
        self._announced[service] = info

    async def withdraw(self, service: str) -> None:
        if service in self._announced:
            await (await self.mdns.async_unregister_service(self._announced.pop(service)))
