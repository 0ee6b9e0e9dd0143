"""The ports of an entry of `functions:`."""

from collections.abc import Iterator

from mxl.runtime import Declaration
from mxl.text import suggestion
from nmos.controller import FUNCTION_TAG

from ... import config
from ...config import Audio, Data, FunctionConfig, Key, Mistake, PortConfig, Routing
from ._model import Identity
from ._slots import Media, PortSettings, Slot, format_for, needs_format, port_slot
from ._specs import Spec

_KINDS = ("video", "audio", "data")
_ONLY_FOR = {"enabled": "out", "domain": "out", "connect": "in"} | dict.fromkeys(Routing.model_fields, "mapped")
_WORDS = {"out": "an output", "in": "an input that is a receiver", "mapped": "an input that IS-08 routes"}


def long_slots(spec: Spec, declared: tuple[Declaration, ...], identity: Identity) -> Iterator[Slot | Mistake]:
    function = spec.settings
    assert isinstance(function, FunctionConfig)
    known = dict.fromkeys(each.name for each in declared)
    for each in declared:
        try:
            members = _members(function, each, (*spec.key, "ports"))
        except Mistake as mistake:
            yield mistake
            continue
        for name, (given, key) in members.items():
            known[name] = None
            try:
                yield _slot(spec, function, each, name, given, key, identity)
            except Mistake as mistake:
                yield mistake
    for name in function.ports.keys() - known.keys():
        yield Mistake((*spec.key, "ports", name), f"{spec.code} has no such port; {suggestion(name, known)}")


def _members(function: FunctionConfig, declared: Declaration, ports: Key) -> dict[str, tuple[PortConfig, Key]]:
    """The settings of each port that a declaration stands for. A member of a list may add to those of the list."""
    shared, key = function.ports.get(declared.name) or PortConfig(), (*ports, declared.name)
    if not declared.many:
        if "count" in shared.model_fields_set:
            raise Mistake((*key, "count"), f"{declared.name!r} is one port, not a list of them; remove the count")
        return {declared.name: (shared, key)}
    if len(shared.connect) not in (0, shared.count, min(shared.count, 1)):
        remedy = "give one for all, or one for each" if shared.count else "give their `count` too"
        raise Mistake((*key, "connect"), f"there are {len(shared.connect)} routes for {shared.count} ports; {remedy}")
    members = {}
    for number in range(1, shared.count + 1):
        name = f"{declared.name}{number}"
        changes: dict[str, object] = {"label": shared.label and f"{shared.label} {number}"}
        if shared.connect:
            changes["connect"] = [shared.connect[(number - 1) % len(shared.connect)]]
        if own := function.ports.get(name):
            changes |= {each: getattr(own, each) for each in own.model_fields_set}
        members[name] = shared.model_copy(update=changes), (*ports, name) if own else key
    return members


def _slot(
    spec: Spec, function: FunctionConfig, declared: Declaration, slot: str, given: PortConfig, key: Key, ids: Identity
) -> Slot:
    _check_keys(declared, slot, given, key)
    kinds = [each for owner in (given, function) for each in declared.kinds if getattr(owner, each) is not None]
    if not kinds and len(declared.kinds) > 1:
        raise Mistake(spec.key, f"{slot!r} can carry {' or '.join(declared.kinds)}; give one of those keys")
    kind = (kinds or declared.kinds)[0]
    own = getattr(given, kind)
    listed: list[Media] | None = [own] if isinstance(own, Audio) else own
    if listed is not None and len(listed) != 1 and declared.direction == "out":
        raise Mistake((*key, kind), "an output has one format; give that one")
    if (media := _media(function, kind, listed or [])) is None and needs_format(declared):
        example = "1080p50" if kind == "video" else "50"
        raise Mistake((*spec.key, kind), f"give the format of its {kind} ports, as in `{kind}: {example}`")
    name, group = f"{spec.name}-{slot}", given.group or function.group
    settings = PortSettings(
        name=name,
        slot=slot,
        key=key,
        function_id=ids.id("function", spec.name),
        declaration=declared,
        kind=kind,
        media=media,
        accepts=listed,
        label=given.label or (function.label and f"{function.label} {slot}"),
        description=given.description or function.description,
        tags={FUNCTION_TAG: [spec.name]} | function.tags | given.tags,
        group=(group, name) if group else (spec.name, slot),
        enabled=function.enabled if given.enabled is None else given.enabled,
        domain=given.domain or function.domain,
        connect=next(iter(given.connect), None),
    )
    if not declared.wants.mapped:
        return port_slot(settings, ids)
    format, label = format_for(declared, media), settings.label or name
    return Slot(slot, key, declared, format, routing=given, label=label, channels=settings.channels)


def _check_keys(declared: Declaration, slot: str, given: PortConfig, key: Key) -> None:
    way = "mapped" if declared.wants.mapped else declared.direction
    for name in sorted(given.model_fields_set):
        if _ONLY_FOR.get(name, way) != way or (name in _KINDS and name not in declared.kinds):
            wanted = _WORDS[_ONLY_FOR[name]] if name in _ONLY_FOR else f"a port of {name}"
            raise Mistake((*key, name), f"this key is for {wanted}, which {slot!r} is not; remove it")
    if len(given.connect) > 1:
        raise Mistake((*key, "connect"), "one port takes one route")


def _media(function: FunctionConfig, kind: str, listed: list[Media]) -> Media | None:
    """A port's own format if it gives exactly one, or else its function's. Ancillary data goes with the video."""
    usual: Media | None = getattr(function, kind)
    if usual is None and kind == "audio":
        usual = config.STEREO
    if usual is None and kind == "data" and function.video is not None:
        usual = Data.model_construct(rate=function.video.media.index_rate)
    chosen = listed[0] if len(listed) == 1 or (listed and not usual) else usual
    if isinstance(chosen, Audio) and chosen.rate is None and function.audio is not None:
        return chosen.model_copy(update={"rate": function.audio.rate})
    return chosen
