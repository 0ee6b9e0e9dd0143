"""The little of an SDP file that a controller needs. The receiver is given the file as it is."""

import re

from ..capabilities import Parameters

_CAP = "urn:x-nmos:cap:transport:"
_NUMBERS = {"packet_time": "a=ptime:", "max_packet_time": "a=maxptime:", "bit_rate": "b=AS:"}


def legs(sdp: str) -> int:
    """Two for each of RFC 7104's ways to describe a duplicated stream. A section for FEC is no leg."""
    group = re.search(r"^a=(?:ssrc-)?group:DUP[ \t]+(.+)", sdp, re.MULTILINE)
    return len(group[1].split()) if group else max(1, len(re.findall(r"^m=\S+ \S+ RTP/", sdp, re.MULTILINE)))


def parameters(sdp: str) -> Parameters:
    """Those of BCP-004-01 that IS-04 may not state."""
    found: dict[str, str | float] = {}
    for name, start in _NUMBERS.items():
        if number := re.search(rf"^{start}[ \t]*([0-9]{{1,12}}(?:\.[0-9]+)?)", sdp, re.MULTILINE):
            found[_CAP + name] = float(number[1]) if "." in number[1] else int(number[1])
    if shaping := re.search(r"^a=fmtp:.*[ ;]TP=(\w+)", sdp, re.MULTILINE):
        found[_CAP + "st2110_21_sender_type"] = shaping[1]
    return found
