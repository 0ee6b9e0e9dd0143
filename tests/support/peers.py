"""nmos-cpp's example programs, kept to loopback, with no DNS-SD."""

import json

from tests.support.servers import Server, free_port

_NO_DNS_SD = 2**31 - 1


def nmos_cpp(site, folder, program, registry=None, **settings):
    port = free_port()
    settings = {
        "http_port": port,
        "server_address": "127.0.0.1",
        "host_name": "localhost",  # its example node refuses a loopback host_address, so hrefs go by name
        "href_mode": 1,
        "logging_level": 20,
        "pri": _NO_DNS_SD,
        "highest_pri": _NO_DNS_SD,
        "authorization_highest_pri": _NO_DNS_SD,
        "query_ws_port": free_port(),
        "events_ws_port": free_port(),
        "control_protocol_ws_port": -1,
    } | settings
    if registry is not None:
        settings |= {"registry_address": "127.0.0.1", "registration_port": registry.port, "registry_version": "v1.3"}
    command = [folder / f"nmos-cpp-{program}", json.dumps(settings)]
    return site.keep(Server(command, site.folder / f"nmos-cpp-{port}.log", port=port, probe="/x-nmos/"))
