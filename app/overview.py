"""Everything that an operator sees at a glance, for `nmos-mxl ls` and the web UI alike."""

import asyncio
from fractions import Fraction

import mxl
from mxl.fabrics import bit_rate
from nmos import ApiError, Json
from nmos.capabilities import FORMAT, Parameters, receiver_sets, show
from nmos.controller import FUNCTION_TAG, Bridge, Controller, Health, natural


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
            "group": (group := controller.groups.of(resource)) and {"id": "/".join(group), "name": group.name},
            "function": next(iter(resource["tags"].get(FUNCTION_TAG, ())), None),
            "is05": controller.has_connection_api(resource),
            **facts,
            "alert": "; ".join(filter(None, alerts)) or None,
        }

    senders, receivers, connections = [], [], health.connections()
    for each in view.resources["sender"].values():
        format, parameters = view.stream_of(each)
        source_id = (view.get("flow", each["flow_id"]) or {}).get("source_id")
        source = {"source_id": source_id, "parents": _parents(view.get("source", source_id))}
        senders.append(
            describe("sender", each, format, _stream_summary(parameters)) | source | {"mbps": _mbps(parameters)}
        )
    for each in view.resources["receiver"].values():
        connected = {"sender_id": connections[each["id"]]}
        receivers.append(describe("receiver", each, each["format"], _caps_summary(each)) | connected)
    listed = {"nodes": nodes, "devices": devices, "senders": senders, "receivers": receivers}
    faults = [  # those of the senders and receivers that are listed are their alerts
        f"{kind} {view.name(found) if (found := view.get(kind, id)) else id}: {fault}"
        for (kind, id), fault in view.faults.items()
        if kind not in ("sender", "receiver") or view.get(kind, id) is None
    ]
    return {"registry": view.url, "faults": faults} | {
        name: sorted(items, key=_order) for name, items in listed.items()
    }


async def bridges(controller: Controller) -> list[Json]:
    """Each host's bridge, with the replicas that it keeps. One that does not answer delays the rest by 2 s at most."""

    async def read(bridge: Bridge) -> Json:
        status: Json = {"max_mbps": None, "sending_mbps": 0, "receiving_mbps": 0, "replicas": [], "problems": []}
        try:
            async with asyncio.timeout(2):
                answer = await controller.bridges.status(bridge)
            status = {key: answer[key] for key in status}
        except (ApiError, TimeoutError) as error:
            status["problems"] = [str(error) or f"the bridge {bridge.label} does not answer"]
        for replica in status["replicas"]:
            replica["detail"] = controller.view.with_names(replica["detail"])
        return {"id": bridge.id, "label": bridge.label, "domains": list(bridge.domains)} | status

    return sorted(await asyncio.gather(*map(read, controller.bridges.by_id.values())), key=_order)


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


def _parents(source: Json | None) -> list[str]:
    listed = (source or {}).get("parents")
    return [each for each in listed if isinstance(each, str)] if isinstance(listed, list) else []


def _order(item: Json) -> list[object]:
    """By name, with numbers in their natural order."""
    return [natural(str(item.get("name", item["label"]))), item["id"]]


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


def _mbps(parameters: Parameters) -> float | None:
    """What a copy of an MXL flow takes between hosts. None for any other stream."""
    values: Json = {urn.removeprefix(FORMAT): value for urn, value in parameters.items()}
    format: mxl.Format
    try:
        match values["media_type"]:
            case "audio/float32":
                format = mxl.AudioFormat(values["channel_count"], values["sample_rate"])
            case "video/smpte291":
                format = mxl.DataFormat(values["grain_rate"])
            case "video/v210" | "video/v210a" as kind:
                raster = values["frame_width"], values["frame_height"], values["grain_rate"]
                format = mxl.VideoFormat(*raster, alpha=kind == "video/v210a")  # two fields are as much as a frame
            case _:
                return None
    except (KeyError, TypeError, ValueError):
        return None
    return bit_rate(format) / 1e6


def _caps_summary(receiver: Json) -> str:
    labels = [each.label for each in receiver_sets(receiver) if each.label]
    types = receiver["caps"].get("media_types")
    return ", ".join(labels or map(str, types if isinstance(types, list) else ())) or "anything"
