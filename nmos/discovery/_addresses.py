"""This machine's addresses."""

import contextlib
import ipaddress
import socket

import ifaddr

WILDCARDS = ("0.0.0.0", "::")


def url_of(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def local_address(bound: str, towards: str | None = None) -> str:
    """The address to advertise for a server bound to `bound`. It may look up `towards`, and so may block.

    For a wildcard it is the one that routes to the host `towards`, or else the first that is not loopback.
    """
    if bound not in WILDCARDS:
        return bound
    if towards is not None:
        with contextlib.suppress(OSError, UnicodeError):
            family, kind, _, _, address = socket.getaddrinfo(
                towards, 9, socket.AF_INET if bound == "0.0.0.0" else 0, socket.SOCK_DGRAM
            )[0]
            with socket.socket(family, kind) as probe:
                probe.connect(address)  # sends nothing: it only picks the route
                return str(probe.getsockname()[0])
    addresses = [ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if isinstance(ip.ip, str)]
    return next((each for each in addresses if not is_loopback(each)), "127.0.0.1")
