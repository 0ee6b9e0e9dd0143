"""Everything that an operator sees at a glance, for `nmos-mxl ls` and the web UI alike."""

import re
from fractions import Fraction

from nmos import Json
from nmos.capabilities import FORMAT, Parameters, receiver_sets, show
from nmos.controller import Controller, Health


def overview(controller: Controller, health: Health) -> Json:
    view = controller.view
    nodes = [
        {"id": id, "label": node["label"], "href": node["href"], "status_href": controller.status_href(node)}
        for id, node in view.resources["node"].items()
    ]
    devices = [
        {
            "id": id,
            "label": each["label"],
            "node_id": each["node_id"],
            "version": each["version"],
            "is08": controller.has_channel_map(each),
        }
        for id, each in view.resources["device"].items()
    ]

    def describe(kind: str, resource: Json, format: str | None, summary: str) -> Json:
        facts = health.of(resource)
        alerts = view.faults.get((kind, resource["id"])), facts["alert"]
        return {
            "id": resource["id"],
            "label": resource["label"],
            "name": view.name(resource),
            "node_id": (view.node_of(resource) or {}).get("id"),
            "transport": resource["transport"].rpartition(":")[2],
            "format": format and format.rpartition(":")[2].partition(".")[0],
            "summary": summary,
            "active": resource["subscription"]["active"],
            "is05": controller.has_connection_api(resource),
            **facts,
            "alert": "; ".join(filter(None, alerts)) or None,
        }

    senders, receivers, connections = [], [], health.connections()
    for each in view.resources["sender"].values():
        format, parameters = view.stream_of(each)
        source = {"source_id": (view.get("flow", each["flow_id"]) or {}).get("source_id")}
        senders.append(describe("sender", each, format, _stream_summary(parameters)) | source)
    for each in view.resources["receiver"].values():
        connected = {"sender_id": connections[each["id"]]}
        receivers.append(describe("receiver", each, each["format"], _caps_summary(each)) | connected)
    listed = {"nodes": nodes, "devices": devices, "senders": senders, "receivers": receivers}
    faults = [  # those of the senders and receivers that are listed are their alerts
        f"{kind} {id}: {fault}"
        for (kind, id), fault in view.faults.items()
        if kind not in ("sender", "receiver") or view.get(kind, id) is None
    ]
    return {"registry": view.url, "faults": faults} | {
        name: sorted(items, key=_order) for name, items in listed.items()
    }


def fits(controller: Controller) -> Json:
    """Which senders fit which receivers. Those that are alike share a class, so 200 x 200 is a small table."""
    view = controller.view
    samples: dict[str, dict[object, tuple[int, Json]]] = {"sender": {}, "receiver": {}}
    classes = {}
    for kind, known in samples.items():
        for id, each in view.resources[kind].items():
            caps = {key: value for key, value in each["caps"].items() if key != "version"}
            alike = repr((view.stream_of(each) if kind == "sender" else each["format"], caps))
            classes[id] = known.setdefault((each["transport"], alike), (len(known), each))[0]
    table = [
        [controller.mismatch(sender, receiver) for _, receiver in samples["receiver"].values()]
        for _, sender in samples["sender"].values()
    ]
    return {"classes": classes, "mismatches": table}


def _order(item: Json) -> list[object]:
    """By name, with numbers in their natural order."""
    parts = re.split(r"([0-9]{1,18})", str(item.get("name", item["label"])).casefold())
    return [[int(part) if place % 2 else part for place, part in enumerate(parts)], item["id"]]


def _stream_summary(parameters: Parameters) -> str:
    values = {urn.removeprefix(FORMAT): value for urn, value in parameters.items()}
    rate, media_type = show(values.get("grain_rate", "")), str(values.get("media_type", ""))
    if "frame_height" in values:
        scan = "p" if values.get("interlace_mode") == "progressive" else "i"
        key = " key" if media_type == "video/v210a" else ""
        return f"{values.get('frame_width')}x{values['frame_height']}{scan}{rate}{key}"
    if isinstance(sample_rate := values.get("sample_rate"), Fraction):
        return f"{values.get('channel_count', '?')} ch {float(sample_rate) / 1000:g} kHz"
    return f"{'ANC' if media_type == 'video/smpte291' else media_type} {rate}".strip()


def _caps_summary(receiver: Json) -> str:
    labels = [each.label for each in receiver_sets(receiver) if each.label]
    types = receiver["caps"].get("media_types")
    return ", ".join(labels or map(str, types if isinstance(types, list) else ())) or "anything"
