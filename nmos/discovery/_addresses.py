"""This machine's addresses."""

import contextlib
import fcntl
import ipaddress
import socket
import struct

import ifaddr

from .._urls import is_loopback

WILDCARDS = ("0.0.0.0", "::")

_GET_FLAGS, _UP_AND_RUNNING = 0x8913, 0x41  # SIOCGIFFLAGS; IFF_UP | IFF_RUNNING


def url_of(scheme: str, host: str, port: int) -> str:
    """With brackets round an IPv6 address."""
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def fits_a_url(address: str) -> bool:
    """A link-local IPv6 address means nothing without its interface, which differs from host to host."""
    return ":" not in address or not ipaddress.ip_address(address).is_link_local


def interfaces(*, ipv6: bool) -> dict[str, list[str]]:
    """The addresses of each interface that is up, IPv4 first."""
    found: dict[str, list[str]] = {}
    for adapter in ifaddr.get_adapters():
        addresses = [each.ip if isinstance(each.ip, str) else each.ip[0] for each in adapter.ips]
        addresses = [each for each in addresses if fits_a_url(each) and (ipv6 or ":" not in each)]
        if addresses and _is_up(adapter.name):
            found.setdefault(adapter.name.partition(":")[0], []).extend(addresses)  # eth0:1 is eth0
    return {name: sorted(addresses, key=lambda each: ":" in each) for name, addresses in found.items()}


def local_addresses(bound: str, towards: str | None = None) -> list[str]:
    """The addresses to advertise for a server bound to `bound`, best first. It may look up `towards`, and so block.

    For a wildcard they are every one that another host could use, led by the one that routes to the host `towards`.
    Loopback is the last resort, even when `towards` is there.
    """
    if bound not in WILDCARDS:
        return [bound]
    every = [each for addresses in interfaces(ipv6=bound == "::").values() for each in addresses]
    every.sort(key=lambda each: (ipaddress.ip_address(each).is_link_local, ":" in each))
    if towards is not None:
        with contextlib.suppress(OSError, UnicodeError):
            family, kind, _, _, address = socket.getaddrinfo(
                towards, 9, socket.AF_INET if bound == "0.0.0.0" else 0, socket.SOCK_DGRAM
            )[0]
            with socket.socket(family, kind) as probe:
                probe.connect(address)  # sends nothing: it only picks the route
                every.insert(0, probe.getsockname()[0])
    return [each for each in dict.fromkeys(every) if fits_a_url(each) and not is_loopback(each)] or ["127.0.0.1"]


def local_address(bound: str, towards: str | None = None) -> str:
    """The first of `local_addresses`."""
    return local_addresses(bound, towards)[0]


def _is_up(name: str) -> bool:
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            answer = fcntl.ioctl(probe, _GET_FLAGS, struct.pack("40s", name.encode()))
    except OSError:
        return True  # a sandbox that will not say
    return bool(struct.unpack_from("H", answer, 16)[0] & _UP_AND_RUNNING == _UP_AND_RUNNING)
