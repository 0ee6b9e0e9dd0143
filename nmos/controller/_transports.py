"""What each transport's parameters mean: how a receiver is pointed at a sender, and how to tell that it is."""

import ipaddress
from dataclasses import dataclass

from .._store import Json
from ..connection import AUTO, TRANSPORT
from . import _sdp as sdp
from . import _urns as urns

# A receiver's name for a sender's parameter, where they differ: MQTT's broker.
_RENAMED = {"destination_host": "source_host", "destination_port": "source_port"}
_NAMING = ("connection_uri", "source_host", "broker_topic", "ext_is_07_source_id")


@dataclass(frozen=True)
class Stream:
    """What a sender puts out: its active legs, and its transport file, as a receiver is given it."""

    legs: list[Json]
    file: Json | None = None


def choices(leg_constraints: Json, key: str) -> list[str] | None:
    """The values that a parameter is limited to. None if it is not."""
    listed = limits.get("enum") if isinstance(limits := leg_constraints.get(key), dict) else None
    return [each for each in listed if each and isinstance(each, str)] if isinstance(listed, list) else None


def pointing(sender: Json, stream: Stream, constraints: list[Json]) -> Json:
    """The part of a PATCH that points a receiver, which has these constraints, at a sender."""
    patch: Json = {"sender_id": sender["id"], "master_enable": True}
    if (transport := urns.transport(sender)) == TRANSPORT:
        leg, domains = stream.legs[0], choices(constraints[0], "mxl_domain_id")
        domain = leg.get("mxl_domain_id")
        usable = domain is not None and (domains is None or domain in domains)
        legs = [{"mxl_domain_id": domain if usable else AUTO, "mxl_flow_id": leg.get("mxl_flow_id")}]
    elif transport == urns.RTP:
        legs = _rtp_legs(stream, constraints)
        patch["transport_file"] = stream.file or {"data": None, "type": None}
    else:
        legs = [_shared(leg, limits) for leg, limits in zip(stream.legs, constraints, strict=False)]
        patch |= {"transport_file": stream.file} if stream.file else {}
    return patch | {"transport_params": legs + [{} for _ in constraints[len(legs) :]]}


def addresses(kind: str, end: Json, legs: list[Json]) -> frozenset[str]:
    """What names the streams that an end sends or takes. A sender and a receiver that share one are connected."""
    if (transport := urns.transport(end)) == TRANSPORT:
        return frozenset(str(flow).lower() for leg in legs[:1] if (flow := leg.get("mxl_flow_id")))
    if transport != urns.RTP:
        named = [{_RENAMED.get(key, key): value for key, value in leg.items()} for leg in legs]
        return frozenset(repr(values) for leg in named if any(values := [leg.get(key) for key in _NAMING]))
    keys = ("destination_ip",) if kind == "sender" else ("multicast_ip", "interface_ip")
    return frozenset(
        f"{host} {leg.get('destination_port')}"
        for leg in legs
        if leg.get("rtp_enabled", True) and (host := next(filter(None, map(leg.get, keys)), None))
    )


def is_fed(sender: Json, sent: frozenset[str], named: str | None, taken: frozenset[str]) -> bool:
    """Whether a receiver that names `named` takes a sender's stream.

    An MXL flow id is proof. Other addresses may be translated on the way, or used twice, so there the name comes first.
    """
    if named and urns.transport(sender) != TRANSPORT:
        return bool(named == sender["id"])
    return not sent.isdisjoint(taken)


def is_multicast(address: object) -> bool:
    try:
        return ipaddress.ip_address(str(address)).is_multicast
    except ValueError:
        return False


def _rtp_legs(stream: Stream, constraints: list[Json]) -> list[Json]:
    """Every leg is switched on or off by name, since the receiver may have been left with either."""
    count = sdp.legs(stream.file["data"]) if stream.file else len(stream.legs)
    known = count == len(stream.legs)  # otherwise the file leaves out what is not sent
    sent = [bool(leg.get("rtp_enabled", True)) for leg in stream.legs] if known else [True] * count
    legs: list[Json] = [{"rtp_enabled": place < count and sent[place]} for place in range(len(constraints))]
    if any(sent) and not any(each["rtp_enabled"] for each in legs):  # it has one leg, and only the second is sent
        return [_rtp_leg(stream.legs[sent.index(True)], constraints[0]), *legs[1:]]
    if stream.file:
        return legs
    return [_rtp_leg(stream.legs[n], constraints[n]) if leg["rtp_enabled"] else leg for n, leg in enumerate(legs)]


def _rtp_leg(sent: Json, limits: Json) -> Json:
    host = sent.get("destination_ip")
    leg = {"rtp_enabled": True, "source_ip": sent.get("source_ip"), "destination_port": sent.get("destination_port")}
    if is_multicast(host):
        return leg | {"multicast_ip": host}
    return leg | {"interface_ip": host} | ({"multicast_ip": None} if "multicast_ip" in limits else {})


def _shared(sent: Json, limits: Json) -> Json:
    return {
        name: value for key, value in sent.items() if (name := key if key in limits else _RENAMED.get(key)) in limits
    }
