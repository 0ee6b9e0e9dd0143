"""Configurations of nodes, and requests to them, that several tests use."""

from tests.support.facility import CAP
from tests.support.media import SMALL_NAME, STEREO, index_of
from tests.support.servers import NOW

IS_08 = "/x-nmos/channelmapping/v1.0"
EVERYTHING = {
    "senders": {
        "bars": {"video": SMALL_NAME, "enabled": True},
        "keyed": {"video": {"format": "192x108i25", "alpha": True}},
        "tone": {"audio": 2},
        "anc": {"data": 50},
        "mix": {"audio": 2, "source": "channel_map"},
    },
    "receivers": {"picture": {"video": [SMALL_NAME, "720p50"]}, "sound": {"audio": 8}, "meta": {"data": "any"}},
}
PAINT = "def paint(stream, level=0.5):\n    for block in stream:\n        block.samples[:] = level\n"


def remap(node, activation=NOW, **outputs):
    """Routes are written `a0`, or None. Gives the sample from which they hold, and the activation's id."""
    action = {
        output: {
            str(channel): {"input": each and each[:-1], "channel_index": each and int(each[-1])}
            for channel, each in enumerate(routes)
        }
        for output, routes in outputs.items()
    }
    response = node.http.post(f"{IS_08}/map/activations", json={"activation": activation, "action": action})
    assert response.status_code == (200 if activation is NOW else 202), response.text
    ((id, answer),) = response.json().items()
    return index_of(answer["activation"], STEREO.rate), id


def constraints(node, name):
    return f"/x-nmos/streamcompatibility/v1.0/senders/{node.id(name)}/constraints/active"


def heights(*listed):
    return [
        {CAP + "frame_height": {"enum": [height]}, "urn:x-nmos:cap:meta:preference": -rank}
        for rank, height in enumerate(listed)
    ]


def painter(level=0.5, call="fn:paint"):
    return {"audio": 1, "enabled": True, "source": {"type": "python", "call": call, "options": {"level": level}}}
