"""IS-04 resources of somebody else's node."""

import uuid

AUDIO, MXL = "urn:x-nmos:format:audio", "urn:x-nmos:transport:mxl"


def family(label="Other"):
    """One resource of each kind, parents first."""
    ids = {kind: str(uuid.uuid4()) for kind in ("node", "device", "source", "flow", "sender", "receiver")}
    owned = {"device_id": ids["device"]}
    end = owned | {"transport": MXL, "interface_bindings": []}
    endpoint = {"host": "127.0.0.1", "port": 1, "protocol": "http", "authorization": False}
    bodies = {
        "node": {"href": "http://127.0.0.1:1/", "api": {"versions": ["v1.3"], "endpoints": [endpoint]}}
        | {"caps": {}, "services": [], "clocks": [], "interfaces": []},
        "device": {
            "type": "urn:x-nmos:device:generic",
            "node_id": ids["node"],
            "senders": [],
            "receivers": [],
            "controls": [],
        },
        "source": owned
        | {"format": AUDIO, "caps": {}, "parents": [], "clock_name": None, "channels": [{"label": "M"}]},
        "flow": owned
        | {"format": AUDIO, "source_id": ids["source"], "parents": [], "media_type": "audio/float32"}
        | {"sample_rate": {"numerator": 48000}, "bit_depth": 32},
        "sender": end
        | {"flow_id": ids["flow"], "manifest_href": None, "subscription": {"receiver_id": None, "active": False}},
        "receiver": end | {"format": AUDIO, "caps": {}, "subscription": {"sender_id": None, "active": False}},
    }
    core = {"version": "1:0", "label": label, "description": "", "tags": {}}
    return {kind: core | {"id": ids[kind]} | body for kind, body in bodies.items()}


def register(registry, kind, data, api="v1.3"):
    return registry.http.post(f"/x-nmos/registration/{api}/resource", json={"type": kind, "data": data})


def register_family(registry, label="Other", api="v1.3"):
    made = family(label)
    for kind, data in made.items():
        assert register(registry, kind, data, api).status_code == 201
    return made
