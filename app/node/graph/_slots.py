"""A port's declaration and its settings, as a format and a sender or a receiver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mxl
from mxl.runtime import Declaration
from nmos.capabilities import ConstraintSet

from ... import config
from ...config import Audio, Data, Key, Routing, Video
from ._model import Identity, Receiver, Sender

Media = Video | Audio | Data


@dataclass(frozen=True)
class Slot:
    """One port of a function: a sender, a receiver, a receiver that is `borrowed` by name, or an IS-08 output."""

    name: str
    key: Key
    declaration: Declaration
    format: mxl.Format | None
    port: Sender | Receiver | None = None
    borrowed: str | None = None
    routing: Routing | None = None
    label: str = ""
    channels: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PortSettings:
    """What is said of one port, however it was written.

    `media` is its format. `accepts` is what a receiver is limited to: with None it takes whatever can be converted,
    and with an empty list anything.
    """

    name: str
    slot: str
    key: Key
    function_id: str
    declaration: Declaration
    kind: str
    media: Media | None
    accepts: Sequence[Media] | None = None
    label: str | None = None
    description: str = ""
    tags: Mapping[str, list[str]] = field(default_factory=dict)
    group: tuple[str, str]
    enabled: bool = False
    domain: str | None = None
    connect: str | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        return self.media.channel_labels(self.media.media.channels) if isinstance(self.media, Audio) else ()


def needs_format(declared: Declaration) -> bool:
    """An input that is followed, or read by the function's own means, is taken as it comes."""
    return declared.direction == "out" or not (declared.direct or declared.wants.follow)


def format_for(declared: Declaration, media: Media | None) -> mxl.Format | None:
    if media is None or not needs_format(declared):
        return None
    format = media.media
    return replace(format, alpha=True) if declared.wants.key and isinstance(format, mxl.VideoFormat) else format


def port_slot(given: PortSettings, identity: Identity) -> Slot:
    format = format_for(given.declaration, given.media)
    common: dict[str, Any] = {
        "name": given.name,
        "function_id": given.function_id,
        "slot": given.slot,
        "key": given.key,
        "declaration": given.declaration,
        "kind": given.kind,
        "label": given.label or given.name,
        "description": given.description,
        "tags": given.tags,
        "group_hint": ":".join(each.replace(":", " ") for each in given.group),
        "channels": given.channels,
    }
    port: Sender | Receiver
    if given.declaration.direction == "out":
        assert format is not None
        common |= {f"{kind}_id": identity.id(kind, given.name) for kind in ("flow", "source")}
        id = identity.id("sender", given.name)
        port = Sender(**common, id=id, format=format, enabled=given.enabled, domain=given.domain)
    else:
        audio = given.media.media if isinstance(given.media, Audio) else None
        id = identity.id("receiver", given.name)
        port = Receiver(**common, id=id, sets=_capabilities(given, format), connect=given.connect, audio=audio)
    return Slot(given.slot, given.key, given.declaration, format, port)


def _capabilities(given: PortSettings, format: mxl.Format | None) -> tuple[ConstraintSet, ...]:
    if isinstance(given.media, Audio):
        audio = given.media
        if given.accepts is None:
            audio = audio.model_copy(update={"channels": max(config.ANY_CHANNELS, audio.media.channels), "rate": None})
        if format is not None and not given.declaration.wants.own_size:  # sample rates are not converted
            audio = audio.model_copy(update={"rate": format.rate})
        return (audio.constraints,)
    anything = config.ANY_VIDEO if given.kind == "video" else config.ANY_DATA
    if given.accepts is None and format is not None:
        return config.ranked([config.constraints_of(format), anything])
    return config.ranked([each.constraints for each in given.accepts or ()]) or (anything,)
