"""The APIs."""

import sys
import time
from pathlib import Path

import psutil

from tests.support import wait_for
from tests.support.peers import nmos_cpp
from tests.support.resources import family
from tests.support.servers import CONNECTION, Server, connection, free_port

from .common import NMOS_CPP, in_turns, limit, ratio, site

NODE, REGISTRATION, QUERY = "/x-nmos/node/v1.3", "/x-nmos/registration/v1.3", "/x-nmos/query/v1.3"


def compared(place, ours, theirs, work):
    """`work` gives, by title, a target and a function from a server to its requests."""
    if theirs is None:
        port = free_port()
        command = [sys.executable, Path(__file__).with_name("floor.py"), str(port)]
        floor = place.keep(Server(command, place.folder / "floor.log", port=port))
    for title, (target, requests) in work.items():
        other = (theirs, requests(theirs)) if theirs else (floor, [("GET", "/livez")] * 500)
        times = in_turns((ours, requests(ours)), other)
        yield ratio(title, *times, "nmos-cpp" if theirs else "an empty FastAPI route", target if theirs else None)


def node():
    kinds = [{"video": "1080p50"}, {"audio": 2}, {"data": 50}]
    ends = {f"{number} {next(iter(kind))}": kind for kind in kinds for number in range(2)}

    def video(server, kind):
        flows = {each["id"]: each for each in server.get(f"{NODE}/flows")}
        return [
            each["id"]
            for each in server.get(f"{NODE}/{kind}")
            if flows.get(each.get("flow_id"), each)["format"].endswith("video")
        ]

    def connecting(server, senders):
        staged = f"{CONNECTION}/single/receivers/{video(server, 'receivers')[0]}/staged"
        legs = [
            server.get(f"{CONNECTION}/single/senders/{id}/active")["transport_params"][0]
            for id in video(server, "senders")
        ]
        return [("PATCH", staged, connection(each["mxl_flow_id"])) for each in legs[:senders]] * (600 // senders)

    with site() as place:
        ours = place.node(
            senders={name: kind | {"enabled": "video" in kind} for name, kind in ends.items()}, receivers=ends
        )
        ports = ["xv", "xa", "xd"]
        theirs = NMOS_CPP and nmos_cpp(place, NMOS_CPP, "node", how_many=2, senders=ports, receivers=ports)
        wait_for(lambda: not theirs or len(theirs.get(f"{NODE}/receivers")) == 6)
        work = {
            "Node API: one sender": (
                0.8,
                lambda server: [("GET", f"{NODE}/senders/{video(server, 'senders')[0]}")] * 3000,
            ),
            "Node API: list senders": (0.8, lambda server: [("GET", f"{NODE}/senders")] * 3000),
            "Connect a running receiver to its flow again": (1.5, lambda server: connecting(server, 1)),
            "Re-point it between two 1080p50 flows": (1.5, lambda server: connecting(server, 2)),
        }
        yield from compared(place, ours, theirs, work)


def registry_work(count):
    families = [family(f"load {number}") for number in range(count)]
    return {
        "register": [
            ("POST", f"{REGISTRATION}/resource", {"type": k, "data": d}) for each in families for k, d in each.items()
        ],
        "heartbeat": [("POST", f"{REGISTRATION}/health/nodes/{each['node']['id']}") for each in families],
        "page of 100": [("GET", f"{QUERY}/senders?paging.limit=100")] * 500,
        "filter by label": [("GET", f"{QUERY}/senders?label=load%20{number}") for number in range(100)],
    }


def registry():
    with site() as place:
        ours = place.registry("--expiry", 3600)
        theirs = NMOS_CPP and nmos_cpp(place, NMOS_CPP, "registry", registration_expiry_interval=3600)
        work = {
            f"Registry of 2,500 nodes: {title}": (0.8, lambda _, each=each: each)
            for title, each in registry_work(2500).items()
        }
        yield from compared(place, ours, theirs, work)
        yield limit(
            "Registry of 2,500 nodes: resident memory",
            psutil.Process(ours.process.pid).memory_info().rss / 1e6,
            "MB",
            200,
        )


def many_nodes():
    with site() as place:
        large, small = (place.registry("--expiry", 3600) for _ in range(2))
        much, little = registry_work(25_000), registry_work(2500)
        for title in ("register", "heartbeat", "page of 100"):
            yield ratio(
                f"Registry of 25,000 nodes: {title}",
                *in_turns((large, much[title]), (small, little[title])),
                "2,500 nodes",
                2,
            )


def many_ends():
    def make(place, count):
        ends = {f"end {number}": {"video": "1080p50"} for number in range(count)}
        start = time.perf_counter()
        made = place.node(
            f"{count}",
            senders=ends | {"live": {"video": "1080p50", "enabled": True}},
            receivers={f"in {name}": each for name, each in ends.items()},
        )
        return made, time.perf_counter() - start

    with site() as place:
        (small, _), (large, took) = make(place, 50), make(place, 500)
        yield limit("500 senders and 500 receivers: until serving", took, "s", 3)
        for title, request in {
            "GET": lambda each: ("GET", f"{NODE}/senders/{each.id('end 40')}"),
            "PATCH": lambda each: ("PATCH", f"{each.path('in end 40')}/staged", connection(each.flow_id("live"))),
        }.items():
            times = in_turns(*((each, [request(each)] * 2000) for each in (large, small)))
            yield ratio(f"500 senders and 500 receivers: one {title}", *times, "with 50", 1.5)
