"""A stream's URL. Any part of one but its host and port may be a secret, so no message quotes it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import PlainValidator

from . import _srt

_PORTS = {"udp": None, "rtp": None, "srt": None, "rtsp": 554, "rtsps": 322, "rtmp": 1935, "rtmps": 443}
_NUMBER, _ADDRESS = "[0-9]{1,9}", "[0-9A-Fa-f.:]+"
_LISTEN = {"listen": "|0|1", "mode": "caller|listener"}
_DATAGRAM = {"localaddr": _ADDRESS, "sources": "[0-9.]+(,[0-9.]+)*", "ttl": "[0-9]{1,3}", "pkt_size": _NUMBER}
_KEYS = {  # with a pattern for each value. FFmpeg's names are used, so that its URLs can be pasted.
    "udp": _DATAGRAM,
    "rtp": _DATAGRAM,
    "srt": _LISTEN | {"latency": _NUMBER, "passphrase": ".{10,79}", "pbkeylen": "0|16|24|32", "streamid": ".{0,512}"},
    "rtsp": _LISTEN | {"rtsp_transport": "tcp|udp", "rtsp_flags": "listen|prefer_tcp"},
    "rtmp": _LISTEN,
}
_NEEDLESS = ("buffer_size", "fifo_size", "overrun_nonfatal", "reuse", "timeout", "listen_timeout", "connect_timeout")
_NEEDLESS_IN_SRT = ("pkt_size", "payload_size", "transtype")


@dataclass(frozen=True)
class Address:
    """`url` is for FFmpeg, without the keys that are in `options`. It prints as what is safe to show."""

    scheme: str
    host: str
    port: int
    listening: bool
    options: Mapping[str, str] = field(repr=False)
    url: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def protocol(self) -> str:
        """The scheme, with or without TLS."""
        return self.scheme.removesuffix("s")


def parse(given: object, *, sending: bool) -> Address:
    """Raises `ValueError` with the remedy."""
    text = given.strip() if isinstance(given, str) else ""
    if (scheme := text.partition("://")[0].lower()) not in _PORTS or not text.isprintable():
        raise ValueError(f"give one URL that starts with {', '.join(f'{each}://' for each in _PORTS)}")
    protocol = scheme.removesuffix("s")
    try:
        parts = urlsplit(text, allow_fragments=False)  # an SRT stream id starts with #
        host, port = parts.hostname or "", parts.port or _PORTS[scheme]
    except ValueError:
        host, port = "", None
    if port is None or "#" in parts.netloc or (protocol != "srt" and "@" in parts.path + parts.query):
        raise ValueError(f"write it as {scheme}://HOST:PORT, with any / ? # or @ in a password as %2F %3F %23 or %40")
    options, rest = _read_query(protocol, parts.query)
    listening = options.pop("listen", "0") != "0" or "listen" in (
        options.get("mode", "")[:6],
        options.get("rtsp_flags"),
    )
    if listening and (scheme != protocol or (sending and protocol == "rtsp")):
        raise ValueError(f"it cannot listen for {scheme} here; give the address of a server")
    if not host and not (listening or (protocol in ("udp", "rtp") and not sending)):
        raise ValueError("give the host to connect to, or add ?listen to wait for the other end")
    if protocol == "srt":
        _srt.library()
    netloc = parts.netloc if host else f"0.0.0.0:{port}"
    url = f"{scheme}://{netloc}{parts.path}{'?' if rest else ''}{'&'.join(rest)}"
    return Address(scheme, host or "0.0.0.0", port, listening, options, url)


def _read_query(protocol: str, query: str) -> tuple[dict[str, str], list[str]]:
    """The keys that are for us, and the parts that are for a server."""
    known, options, rest = _KEYS[protocol], {}, []
    for part in filter(None, query.split("&")):
        key, _, value = part.partition("=")
        if key in known and re.fullmatch(known[key], value := unquote(value)):
            options[key] = value
        elif protocol in ("rtsp", "rtmp"):
            rest.append(part)
        elif key in known:
            raise ValueError(f"the value of {key} is not valid; {_advice(known[key])}")
        elif key not in (*_NEEDLESS, *_NEEDLESS_IN_SRT):
            raise ValueError(f"one of its keys is unknown; use {', '.join(known)}, and write an & in a value as %26")
    return options, rest


def _advice(pattern: str) -> str:
    if lengths := re.fullmatch(r"\.\{(\d+),(\d+)\}", pattern):
        return f"give {lengths[1]} to {lengths[2]} characters"
    if "[" not in pattern:
        return f"give {pattern.strip('|').replace('|', ' or ')}"
    return "give an IP address" if "." in pattern else "give a whole number"


def reason(error: BaseException) -> str:
    """Why something failed, without the URL that PyAV puts in its errors."""
    return getattr(error, "strerror", None) or type(error).__name__


InputUrl = Annotated[Address, PlainValidator(partial(parse, sending=False))]
OutputUrl = Annotated[Address, PlainValidator(partial(parse, sending=True))]
