"""Every function of a configuration in one form, however it was written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import mxl
from mxl.runtime import Code

from ...config import Attachment, FunctionConfig, Key, Mistake, NodeConfig, ReceiverConfig, SenderConfig, StreamCall

_USUAL = {"video": "bars", "audio": "tone", "data": "timecode", "sink": "monitor"}


@dataclass(frozen=True)
class Spec:
    """`key` is where its code is named. `owner` is the sender or receiver that it is the `source` or `sink` of."""

    name: str
    key: Key
    settings: FunctionConfig | Attachment
    code: Code
    loop: Code | None = None
    owner: SenderConfig | ReceiverConfig | None = None

    def mistake(self, key: Key, message: str) -> Mistake:
        """What a worker found, at the key that the user wrote."""
        if key == ("loop",):
            key = ("call",) if self.settings.call else ("transform", "call")
        elif not key:
            key = ("call" if self.settings.call else "type",)
        elif self.owner is not None and key[0] == "options" and key[1] not in self.settings.options:
            key = key[1:]
        return Mistake((*self.key, *key), message)


def specs(config: NodeConfig, folder: Path) -> list[Spec]:
    """`folder` is where relative paths count from."""
    return [
        *(_short(name, each, each.sink, "sink", folder) for name, each in config.receivers.items()),
        *(_short(name, each, each.source, "source", folder) for name, each in config.senders.items()),
        *(_long(name, each, folder) for name, each in config.functions.items()),
    ]


def _long(name: str, given: FunctionConfig, folder: Path) -> Spec:
    media = {kind: each.media for kind in ("video", "audio", "data") if (each := getattr(given, kind))}
    type, path = (None, given.search_path) if given.call else (given.type, None)
    counts = {port: each.count for port, each in given.ports.items() if each.count}
    code = Code(type, given.call, given.options, given.parameters, path, folder, None, media, given.timeout, counts)
    return Spec(name, ("functions", name), given, code)


def _short(
    name: str,
    owner: SenderConfig | ReceiverConfig,
    given: Attachment | None,
    role: Literal["source", "sink"],
    folder: Path,
) -> Spec:
    given = given or Attachment.model_construct(type=_USUAL[owner.kind if role == "source" else role])
    format: mxl.Format | None = getattr(owner, owner.kind).media if isinstance(owner, SenderConfig) else None
    stream: Attachment | StreamCall | None = given if given.call else given.transform
    code = Code(
        None if given.call else given.type,
        options=({} if given.call else given.options) | (given.model_extra or {}),
        folder=folder,
        role=role,
        media={owner.kind: format},
        timeout=(stream or given).timeout,
    )
    loop = Code(call=stream.call, options=stream.options, search_path=stream.search_path) if stream else None
    return Spec(name, ("senders" if role == "source" else "receivers", name, role), given, code, loop, owner)
