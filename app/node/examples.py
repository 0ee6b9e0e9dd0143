"""Real values for the OpenAPI page, so that its examples succeed when they are tried as they are."""

from ..formats import Acceptor
from .media import Media
from .receiver import Receiver
from .sender import Sender


def examples(media: Media) -> dict[str, object]:
    found: dict[str, object] = {"device_id": media.device_id, "example_sender_id": None, "example_flow_id": None}
    found["example_domain_id"] = next(iter(media.domains.writable or media.domains.by_id), None)
    senders = sorted(media.senders.values(), key=lambda each: (each.config.kind != "video", not each.config.enabled))
    if senders:
        first = senders[0]
        found |= {"sender_id": first.id, "sender_name": first.name, "flow_id": first.flow_id}
        found |= {"source_id": first.source_id, "example_media_type": first.format.media_type}
    if receiver := min(media.receivers.values(), key=lambda each: each.config.kind != "video", default=None):
        found |= {"receiver_id": receiver.id, "receiver_name": receiver.name} | _connection(media, receiver, senders)
    for kind in ("input", "output"):
        if ids := media.compatibility.ids(kind):
            found[f"is11_{kind}_id"] = ids[0]
    channels = media.channel_map
    found["example_action"] = {}
    if channels.inputs:
        found["input_id"] = next(iter(channels.inputs))
    if output_id := next(iter(channels.outputs), None):
        found |= {"output_id": output_id, "example_action": channels.active(output_id)["map"]}
    return found


def _connection(media: Media, receiver: Receiver, senders: list[Sender]) -> dict[str, object]:
    """One of this node's own flows that the receiver takes, or else the flow that it has now."""
    accepts = Acceptor(receiver.config.sets)
    if sender := next((each for each in senders if accepts(each.format) is None), None):
        leg = media.connections.active("sender", sender.id)["transport_params"][0]
        found = {"example_sender_id": sender.id, "example_flow_id": leg["mxl_flow_id"] or sender.flow_id}
    else:
        active = media.connections.active("receiver", receiver.id)
        leg = active["transport_params"][0]
        found = {"example_sender_id": active["sender_id"], "example_flow_id": leg["mxl_flow_id"]}
    return found | ({"example_domain_id": leg["mxl_domain_id"]} if leg["mxl_domain_id"] in media.domains.by_id else {})
