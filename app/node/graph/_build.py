"""Settings and descriptions in; functions, ports and who reads whom out."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import mxl
from mxl.runtime import Description, Job, PortJob
from mxl.text import suggestion

from ...config import FunctionConfig, Key, Mistake, NodeConfig
from ._channels import MappedSlot, channel_layout
from ._long import long_slots
from ._model import Function, Graph, Identity, Receiver, Sender
from ._short import short_slots
from ._slots import Slot
from ._specs import Spec

_FLOW_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-9a-f][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}", re.IGNORECASE)
_LATENCY_MS, _MAPPED_LATENCY_MS = 100, 40


def build(
    config: NodeConfig, described: Sequence[tuple[Spec, Description]], left_out: Collection[Key] = ()
) -> tuple[Graph, list[Mistake]]:
    """The graph is of no use if there are mistakes. `left_out` are the entries that were found wrong already."""
    builder = _Builder(config, left_out)
    for spec, description in described:
        builder.add(spec, description)
    return builder.finish(), builder.mistakes


class _Builder:
    def __init__(self, config: NodeConfig, left_out: Collection[Key]) -> None:
        self.mistakes: list[Mistake] = []
        self._config, self._identity = config, Identity.of(config)
        self._left_out = set(left_out)
        self._functions: list[tuple[Spec, Description, list[Slot]]] = []
        self._senders: dict[str, Sender] = {}
        self._receivers: dict[str, Receiver] = {}

    def add(self, spec: Spec, description: Description) -> None:
        found = [spec.mistake(each.key, each.message) for each in description.mistakes]
        slots: list[Slot] = []
        if description.ports is not None:
            for each in (short_slots if spec.owner else long_slots)(spec, description.ports, self._identity):
                if isinstance(each, Mistake):
                    found.append(each)
                else:
                    slots.append(each)
        if not found:
            found += _timing_mistakes(spec, slots)
        for slot in slots:
            if slot.port is not None:
                found += self._register(slot.port)
        if found:
            self._left_out.add(spec.key[:2])
        self.mistakes += found
        self._functions.append((spec, description, slots))

    def finish(self) -> Graph:
        for each in self._receivers.values():
            self._check_connect(each)
        functions = [self._function(*each) for each in self._functions]
        mapped = [
            MappedSlot(function, slot)
            for function, (_, _, slots) in zip(functions, self._functions, strict=True)
            for slot in slots
            if slot.routing is not None
        ]
        layout, outputs, mistakes = channel_layout(
            self._config, self._senders, self._receivers, mapped, self._is_left_out
        )
        self.mistakes += mistakes
        by_id = {each.id: replace(each, mapped=outputs.get(each.id, {})) for each in functions}
        return Graph(self._config, self._identity, by_id, layout)

    def _register(self, port: Sender | Receiver) -> Iterator[Mistake]:
        other: Sender | Receiver = (
            self._senders.setdefault(port.name, port)
            if isinstance(port, Sender)
            else self._receivers.setdefault(port.name, port)
        )
        if other is not port:
            where = ".".join(map(str, other.key))
            yield Mistake(port.key, f"its {port.role} would be {port.name!r}, and so is that of {where}; rename one")

    def _function(self, spec: Spec, description: Description, slots: list[Slot]) -> Function:
        borrowed = {slot.name: port for slot in slots if slot.borrowed is not None and (port := self._borrow(slot))}
        inputs = [each for each in slots if each.declaration.direction == "in"]
        usual = _MAPPED_LATENCY_MS if all(each.routing for each in inputs) else _LATENCY_MS
        chosen = self._config.mxl
        job = Job(
            spec.name,
            replace(spec.code, parameters={}, media={}),
            tuple(
                PortJob(each.name, each.declaration, each.format or _format_of(borrowed.get(each.name)))
                for each in slots
            ),
            spec.loop,
            int((spec.settings.latency_ms or usual) * 1e6),
            chosen.backend,
            chosen.library_path,
        )
        ports = [each.port for each in slots if each.port]
        listed = spec.settings if isinstance(spec.settings, FunctionConfig) else None
        return Function(
            ports[0].id if ports and not listed else self._identity.id("function", spec.name),
            spec.name,
            spec,
            listed is not None,
            (listed and listed.label) or spec.name,
            (listed and listed.description) or description.summary,
            job,
            description.schema,
            description.parameters,
            description.files,
            tuple(each for each in ports if isinstance(each, Sender)),
            tuple(each for each in ports if isinstance(each, Receiver)),
            {slot: each.id for slot, each in borrowed.items()},
            readings=description.readings,
        )

    def _borrow(self, slot: Slot) -> Receiver | None:
        name, kinds = str(slot.borrowed), slot.declaration.kinds
        if (receiver := self._receivers.get(name)) is not None and receiver.kind in kinds:
            if slot.format is None and receiver.kind != "audio":
                self.mistakes.append(
                    Mistake(slot.key, "this input has no format here; put the function under `functions:`")
                )
            return receiver
        if not self._is_left_out(name):
            known = [each.name for each in self._receivers.values() if each.kind in kinds]
            message = f"there is no {' or '.join(kinds)} receiver {name!r}; {suggestion(name, known)}"
            self.mistakes.append(Mistake(slot.key, message))
        return None

    def _check_connect(self, receiver: Receiver) -> None:
        if (name := receiver.connect) is None or self._is_left_out(name):
            return
        if (sender := self._senders.get(name)) is None:
            if _FLOW_ID.fullmatch(name.strip()):
                return
            known = [each.name for each in self._senders.values() if each.kind == receiver.kind]
            problem = f"there is no sender {name!r}, and it is not a flow id; {suggestion(name, known)}"
        elif sender.kind != receiver.kind:
            problem = f"{name!r} sends {sender.kind}, and {receiver.name!r} takes {receiver.kind}"
        elif (reason := receiver.accepts(sender.format)) and not sender.declaration.wants.adaptable:
            problem = f"{name!r} is {sender.format}: {reason}"
        else:
            return
        self.mistakes.append(Mistake((*receiver.key, "connect"), problem))

    def _is_left_out(self, name: str) -> bool:
        """Whether a port of that name may be missing only because of a mistake that is reported already."""
        return any(
            len(key) < 2 or name == key[1] or (key[0] == "functions" and name.startswith(f"{key[1]}-"))
            for key in self._left_out
            if key[0] in ("senders", "receivers", "functions")
        )


def _format_of(borrowed: Receiver | None) -> mxl.Format | None:
    return borrowed.audio if borrowed else None


def _timing_mistakes(spec: Spec, slots: list[Slot]) -> Iterator[Mistake]:
    if not slots:
        yield Mistake((*spec.key, "ports"), "it would have no port; give a `count` for its list of ports")
    followed = next((each for each in slots if each.declaration.wants.follow and each.port), None)
    if followed is not None and followed.port is not None and followed.port.kind == "audio":
        for each in slots:
            if each is not followed:
                yield Mistake(each.key, "this goes with a video receiver, and this one is audio; remove it here")
    outputs = [each for each in slots if each.declaration.direction == "out" and each.format]
    if not outputs:
        return
    beat = Job("", spec.code, tuple(PortJob(each.name, each.declaration, each.format) for each in slots)).beat
    for each in outputs:
        assert each.format is not None
        rates = (beat.index_rate, beat.rate) if each.format.kind == "data" else (beat.index_rate,)
        if each.format.kind != "audio" and each.format.index_rate not in rates:
            yield Mistake(
                each.key, f"it is {each.format}, and the function is called for each grain of {beat}; use that rate"
            )
