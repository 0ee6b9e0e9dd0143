"""The ports of a `source` or a `sink`.

The sender is the function's one output, or the receiver its first input. Its other inputs are receivers that its
settings name, or IS-08 outputs.
"""

from collections.abc import Iterator
from dataclasses import replace

import mxl
from mxl.runtime import Declaration

from ... import config
from ...config import Attachment, Mistake, ReceiverConfig, Routing, SenderConfig
from ._model import Identity
from ._slots import PortSettings, Slot, format_for, needs_format, port_slot
from ._specs import Spec


def short_slots(spec: Spec, declared: tuple[Declaration, ...], identity: Identity) -> Iterator[Slot | Mistake]:
    assert spec.owner is not None and isinstance(spec.settings, Attachment)
    try:
        own = _own_port(spec, spec.owner, _main(spec, spec.owner, declared), identity)
    except Mistake as mistake:
        yield mistake
        return
    if not any(each.wants.mapped for each in declared):
        for stray in spec.settings.model_fields_set & Routing.model_fields.keys():
            yield Mistake((*spec.key, stray), f"this key is for an input that IS-08 routes, and {spec.code} has none")
    for each in declared:
        format, key = format_for(each, own.media if own.kind in each.kinds else None), (*spec.key, each.name)
        if each is own.declaration:
            yield port_slot(own, identity)
        elif each.wants.mapped:
            channels = own.channels or config.STEREO.channel_labels(2)
            format, label = format or mxl.AudioFormat(2), own.label or own.name
            yield Slot(each.name, spec.key, each, format, routing=spec.settings, label=label, channels=channels)
        elif isinstance(name := spec.code.options.get(each.name), str):
            yield Slot(each.name, key, replace(each, kinds=(own.kind,)) if format else each, format, borrowed=name)
        elif name is not None or not each.optional:
            yield Mistake(key, "this key is required; give the name of a receiver")


def _main(spec: Spec, owner: SenderConfig | ReceiverConfig, declared: tuple[Declaration, ...]) -> Declaration:
    sending = isinstance(owner, SenderConfig)
    outputs = [each for each in declared if each.direction == "out"]
    main = (outputs or declared)[0]
    if len(outputs) != sending or main.wants.mapped or any(each.many for each in declared):
        shape = "a source has one output" if sending else "a sink has inputs and no output"
        raise spec.mistake((), f"{shape}, and {spec.code} is not like that; put it under `functions:`")
    if owner.kind not in main.kinds:
        raise spec.mistake((), f"{spec.code} is for {' or '.join(main.kinds)}, and this is {owner.kind}")
    return main


def _own_port(spec: Spec, owner: SenderConfig | ReceiverConfig, main: Declaration, identity: Identity) -> PortSettings:
    """Senders and receivers are grouped apart unless `group` says otherwise, since their names may repeat."""
    role, given = "sender" if main.direction == "out" else "receiver", getattr(owner, owner.kind)
    listed = given if isinstance(given, list) else [given]
    if not listed and needs_format(main):
        raise Mistake((*spec.key[:2], owner.kind), f"{spec.code} needs a format to work in; give one instead of `any`")
    settings = PortSettings(
        name=spec.name,
        slot=main.name,
        key=spec.key[:2],
        function_id=identity.id(role, spec.name),
        declaration=main,
        kind=owner.kind,
        media=listed[0] if listed else None,
        label=owner.label,
        description=owner.description,
        tags=owner.tags,
        group=(owner.group, f"{spec.name} {main.direction}") if owner.group else (f"{role.title()}s", spec.name),
    )
    if isinstance(owner, SenderConfig):
        return replace(settings, enabled=owner.enabled, domain=owner.domain)
    return replace(settings, accepts=listed, connect=owner.connect)
