"""Other people's IS-04 resources, made safe to use. Only the attributes that a controller relies on are looked at."""

import json
import re
from typing import Any

import orjson

from .._store import Json

_ID = re.compile(r"[0-9A-Za-z_-]{1,128}")  # it becomes part of a URL
_NULL = type(None)
# For each attribute: its types, and what stands in for it. Early versions of IS-04 lack those in `_OPTIONAL`.
_TEXT, _REFERENCE = ((str,), ""), ((str, _NULL), None)
_OBJECT, _LIST = ((dict,), dict[str, Any]()), ((list,), list[Any]())
_CORE = {"label": _TEXT, "version": _TEXT, "tags": _OBJECT}
_END = {"device_id": _TEXT, "transport": _TEXT, "caps": _OBJECT, "subscription": _OBJECT}
_ATTRIBUTES: dict[str, dict[str, tuple[tuple[type, ...], Any]]] = {
    "node": {"href": _TEXT, "services": _LIST},
    "device": {"node_id": _TEXT, "controls": _LIST},
    "source": {},
    "flow": {"format": _REFERENCE, "source_id": _TEXT},
    "sender": {**_END, "flow_id": _REFERENCE, "manifest_href": _REFERENCE},
    "receiver": {**_END, "format": _TEXT},
}
_OPTIONAL = {"device": ("controls",), "sender": ("caps", "subscription")}


def id_of(given: Any) -> str | None:
    id = given.get("id") if isinstance(given, dict) else None
    return id if isinstance(id, str) and _ID.fullmatch(id) else None


def mend(kind: str, given: Any) -> tuple[Json | None, str]:
    """The resource with a stand-in for whatever is wrong, or None if it is of no use; and what is wrong."""
    if id_of(given) is None:
        return None, "it has no usable id"
    faults = []
    try:
        orjson.dumps(given)
    except orjson.JSONEncodeError as error:
        try:
            given = orjson.loads(json.dumps(given, ensure_ascii=False).encode(errors="replace"))
        except ValueError:
            return None, str(error)
        faults.append(str(error))
    resource = dict(given)
    for key, (types, stand_in) in (_CORE | _ATTRIBUTES[kind]).items():
        if key not in given or not isinstance(given[key], types):
            resource[key] = given["id"] if key == "label" else stand_in
            if key in given or key not in ("tags", *_OPTIONAL.get(kind, ())):
                faults.append(f"{key} is {'of the wrong type' if key in given else 'missing'}")
    whole = {key: resource[key] for key in ("tags", "services", "controls") if key in _CORE | _ATTRIBUTES[kind]}
    for key, value in whole.items():
        if key == "tags":
            resource[key] = {name: each for name, each in value.items() if _is_texts(each)}
        else:
            resource[key] = [each for each in value if _is_link(each)]
        if len(resource[key]) < len(value):
            faults.append(f"{key} has an invalid entry")
    if kind in ("sender", "receiver"):
        stated = resource["subscription"]
        resource["subscription"] = mended = _subscription(stated, "sender_id" if kind == "receiver" else "receiver_id")
        if any(mended[key] != value for key, value in stated.items()):
            faults.append("subscription has an invalid entry")
    return resource, ", ".join(faults)


def _subscription(stated: Json, peer_key: str) -> Json:
    peer = stated[peer_key] if isinstance(stated.get(peer_key), str) else None
    active = stated["active"] if isinstance(stated.get("active"), bool) else peer is not None
    return stated | {peer_key: peer, "active": active}


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _is_link(value: Any) -> bool:
    return isinstance(value, dict) and _is_texts([value.get("type"), value.get("href")])
