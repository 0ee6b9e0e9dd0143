"""Replicas and originals in a domain. Every call here reads or changes the file system, and so may block.

A replica is an ordinary flow with one more file, so that it is never taken for an original, nor an original removed.
"""

import contextlib
import json
import os
from dataclasses import dataclass

from .._definition import FlowDefinition, parse_definition
from .._domain import Domain
from .._embedded import Embedded
from .._errors import FlowNotFound, MxlError, translated
from .._layout import flow_folder
from .._open import join_writer, open_writer
from .._ring import Ring
from .._writer import GrainWriter, SampleWriter
from ..text import MAX_JSON_BYTES, read_text

_MARK, _DEFINITION = "replica", "flow_def.json"


@dataclass(frozen=True, slots=True)
class Original:
    """A flow that has a writer on this host. `text` is its `flow_def.json`, with whatever its maker put there."""

    definition: FlowDefinition
    text: str
    head: int


def read_definition_text(text: str) -> FlowDefinition:
    """What the `text` of another host's `Original` says. Raises `ValueError` if that cannot be used."""
    try:
        body = json.loads(text) if len(text.encode()) <= MAX_JSON_BYTES else None
    except RecursionError:
        body = None
    if not isinstance(body, dict):
        raise ValueError(f"it is not a JSON object of at most {MAX_JSON_BYTES} bytes")
    return parse_definition(body)


def survey(domain: Domain) -> tuple[set[str], set[str]]:
    """The ids of the originals, and of the replicas whether they are live or not."""
    ids = domain.flow_ids()
    replicas = {each for each in ids if _is_replica(domain, each)}
    originals = set()
    for each in set(ids) - replicas:
        with contextlib.suppress(MxlError):
            if domain.is_live(each):
                originals.add(each)
    return originals, replicas


def find_original(domain: Domain, flow_id: str) -> Original | None:
    """None unless the domain has the flow, with a writer that is not a bridge."""
    if _is_replica(domain, flow_id) or not domain.is_live(flow_id):
        return None
    try:
        ring = Ring(flow_folder(domain.path, flow_id), header_only=True)
        return Original(ring.definition, _text(domain, flow_id), ring.header.head)
    except FlowNotFound:
        return None


def open_replica(domain: Domain, text: str) -> GrainWriter | SampleWriter:
    """One that an earlier copy left is taken up again, so that its readers need not open it anew."""
    definition = read_definition_text(text)
    with contextlib.suppress(MxlError):
        id = definition.id
        if _is_replica(domain, id) and not domain.is_live(id) and _text(domain, id) == text:
            return join_writer(domain, definition, Embedded())
    return open_writer(domain, definition, backend=Embedded({_DEFINITION: text, _MARK: ""}))


def remove_replica(domain: Domain, flow_id: str) -> None:
    """Delete a replica that no copy is writing. Anything else under that id is left."""
    if _is_replica(domain, flow_id):
        domain.remove(flow_id)


def _is_replica(domain: Domain, flow_id: str) -> bool:
    return os.path.exists(flow_folder(domain.path, flow_id) / _MARK)


def _text(domain: Domain, flow_id: str) -> str:
    path = flow_folder(domain.path, flow_id) / _DEFINITION
    with translated("read", path):
        try:
            return read_text(path, MAX_JSON_BYTES)
        except (FileNotFoundError, ValueError):
            raise FlowNotFound(f"flow {flow_id} was removed while it was being read") from None
