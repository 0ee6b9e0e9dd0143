"""A controller, a registry and nodes in the test's own process, joined by an httpx transport in place of a network."""

import copy
import json
import uuid

import httpx

from nmos import KINDS
from nmos.controller import Controller, Health, View
from nmos.discovery import FixedUrls
from nmos_mxl.overview import fits, overview
from tests.support.control import inline_socket
from tests.support.resources import MXL, family

RTP, CAP = "urn:x-nmos:transport:rtp", "urn:x-nmos:cap:format:"
IDLE = {"mode": None, "requested_time": None, "activation_time": None}


class Maker:
    """Somebody else's node, with IS-05. `meddle(request)` may answer in its place, or raise."""

    def __init__(self, host="maker", version="v1.1"):
        self.host, self.resources, self.ends, self.patches = host, {kind: [] for kind in KINDS}, {}, []
        made = family(host)
        self.device = made["device"] | {"controls": [self.control(version)]}
        self.resources |= {"node": [made["node"]], "device": [self.device]}

    def control(self, version, api="sr-ctrl", path="connection"):
        return {"type": f"urn:x-nmos:control:{api}/{version}", "href": f"http://{self.host}/x-nmos/{path}/{version}/"}

    def meddle(self, request):
        return None

    def add(self, kind, label, legs, *, transport=MXL, enabled=False, limits=None, file=None, flow=None, **attributes):
        made, owned = family(label), {"device_id": self.device["id"]}
        video = {"format": "urn:x-nmos:format:video"}
        resource = made[kind] | owned | {"transport": transport} | (video if kind == "receiver" else {}) | attributes
        resource["subscription"]["active"] = enabled
        self.resources[kind].append(resource)
        if kind == "sender":
            core = {key: made["flow"][key] for key in ("id", "label", "version", "source_id")}
            self.resources["flow"].append(core | owned | video | (flow or {}))
        state = {"master_enable": enabled, "activation": IDLE, "transport_params": legs}
        state["sender_id" if kind == "receiver" else "receiver_id"] = None
        if kind == "receiver":
            state["transport_file"] = {"data": None, "type": None}
        self.ends[label] = {
            "resource": resource,
            "staged": copy.deepcopy(state),
            "active": copy.deepcopy(state),
            "constraints": limits or [{key: {} for key in leg} for leg in legs],
            "transportfile": file,
        }
        return resource

    def mxl_receiver(self, label, **options):
        return self.add("receiver", label, [{"mxl_domain_id": None, "mxl_flow_id": None}], **options)

    def serve(self, request):
        parts = request.url.path.split("/")[4:]
        end = next((each for each in self.ends.values() if parts[2:3] == [each["resource"]["id"]]), None)
        if end is None or end.get(parts[-1]) is None:
            return httpx.Response(404, json={"error": "there is no such thing"})
        if request.method == "PATCH":
            return self._patch(end, json.loads(request.content))
        found = end[parts[-1]]
        return httpx.Response(200, text=found) if isinstance(found, str) else httpx.Response(200, json=found)

    def _patch(self, end, patch):
        self.patches.append(copy.deepcopy(patch))
        staged, legs = end["staged"], patch.pop("transport_params", None)
        if legs is not None and len(legs) != len(staged["transport_params"]):
            return httpx.Response(400, json={"error": "the wrong number of legs"})
        if staged["activation"]["mode"] and patch.get("activation") != {"mode": None}:
            return httpx.Response(423, json={"error": "locked"})
        for leg, given in zip(staged["transport_params"], legs or (), strict=False):
            leg |= given
        staged |= patch
        answer, mode = copy.deepcopy(staged), staged["activation"]["mode"]
        if mode == "activate_immediate":
            end["active"], staged["activation"] = copy.deepcopy(staged), IDLE
            for leg in end["active"]["transport_params"]:
                leg |= {"mxl_flow_id": str(uuid.uuid4())} if leg.get("mxl_flow_id") == "auto" else {}
            peer = {key: staged[key] for key in ("sender_id", "receiver_id") if key in staged}
            end["resource"]["subscription"] = peer | {"active": staged["master_enable"]}
        return httpx.Response(200 if mode in (None, "activate_immediate") else 202, json=answer)


class Facility(httpx.AsyncBaseTransport):
    """The registry lists what the nodes have at that moment. `meddle(request)` may answer in anyone's place."""

    def __init__(self, ours=None, *makers):
        self.ours, self.makers, self.requests = ours, {each.host: each for each in makers}, []
        self.client = httpx.AsyncClient(transport=self, follow_redirects=True)

    def meddle(self, request):
        return None

    async def handle_async_request(self, request):
        self.requests.append(request)
        await request.aread()
        if (answer := self.meddle(request)) is not None:
            return answer
        if request.url.host == "registry":
            return httpx.Response(200, content=json.dumps(await self.listing(request.url.path.split("/")[-1][:-1])))
        if maker := self.makers.get(request.url.host):
            return maker.meddle(request) or maker.serve(request)
        return await httpx.ASGITransport(self.ours.app).handle_async_request(request)

    def open_socket(self, device, href):
        return inline_socket(self.ours.app, href)

    async def listing(self, kind):
        listed = [each for maker in self.makers.values() for each in maker.resources[kind]]
        if self.ours is not None:
            found = await self.ours.get(f"/x-nmos/node/v1.3/{'self' if kind == 'node' else kind + 's'}")
            listed += [found] if kind == "node" else found
        return listed

    async def controller(self):
        """A new one that remembers nothing, as each command has."""
        await (view := View(FixedUrls(["http://registry"]), self.client)).load()
        return Controller(view, self.client)

    async def connect(self, *routes, **options):
        """A route is `SENDER RECEIVER`."""
        controller = await self.controller()
        find = controller.view.find
        pairs = [(find("sender", sender), find("receiver", receiver)) for sender, receiver in map(str.split, routes)]
        return await controller.connect(pairs, **options)

    async def stop(self, command, name):
        """`disconnect` or `cancel`."""
        controller = await self.controller()
        return await getattr(controller, command)([controller.view.find("receiver", name)])

    async def ls(self):
        """The overview, with the senders and receivers also under their labels."""
        health = Health(controller := await self.controller(), self.open_socket)
        await health.load()
        found = overview(controller, health) | fits(controller)
        return found | {each["label"]: each for each in found["senders"] + found["receivers"]}
