"""Running the released configurations, and reading what a client sees of them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.servers import COMMAND, CONNECTION, Node, Server, free_port

RELEASE = Path(__file__).parent / "0.1.0"
CONFIGURATIONS = sorted(str(each.relative_to(RELEASE).with_suffix("")) for each in RELEASE.glob("*/*.yaml"))
# Some keys of the status appear only while media flows. By receiver, its sender:
ROUTES = {
    "config/conformance": {"picture": "bars", "sound": "tone", "meta": "anc"},
    "examples/functions": {"picture": "bars", "sound": "tone", "alarm": "bars"},
}
_IS_04, _IS_08, _IS_11 = "/x-nmos/node/v1.3", "/x-nmos/channelmapping/v1.0", "/x-nmos/streamcompatibility/v1.0"
_OF_THIS_RUN = ("version", "href", "port")
# Runs the installed command once for each argument, in one process, since starting Python is most of the cost.
_HELP = """
import contextlib, importlib.metadata, sys
(script,) = set(importlib.metadata.entry_points(group="console_scripts", name="nmos-mxl"))
for command in sys.argv[1:]:
    sys.argv = [*command.split(), "--help"]
    with contextlib.suppress(SystemExit):
        script.load()()
    print(end="\\0")
"""


def record_file(name):
    return RELEASE / "records" / f"{name.replace('/', '-')}.json"


def record(name):
    return json.loads(record_file(name).read_text())


def unpack(site, name):
    """A copy of a configuration among its neighbours, and the environment to run it in."""
    file = site.folder / "release" / f"{name}.yaml"
    shutil.copytree((RELEASE / name).parent, file.parent)
    stand_in = site.folder / "release/mxl-gst-testsrc"  # a manual's example names it; it is looked for, never run
    stand_in.touch(0o755)
    return file, {
        "NMOS_MXL_MXL__DOMAINS": str(site.domain.path),
        "NMOS_MXL_MXL__BACKEND": "embedded",
        "PATH": f"{stand_in.parent}{os.pathsep}{os.environ['PATH']}",
    }


class ReleasedNode(Node):
    """A node that runs a file as it is."""

    def __init__(self, site, file, env):
        port = free_port()
        env = env | {"NMOS_MXL_HTTP__PORT": str(port)}
        Server.__init__(self, [*COMMAND, "node", str(file)], file.with_suffix(".log"), port=port, env=env)
        site.keep(self).wait_until_ready()

    def path(self, name):
        return f"{CONNECTION}/single/{'senders' if name in self.status()['senders'] else 'receivers'}/{self.id(name)}"

    def route(self, routes):
        for receiver, sender in routes.items():
            self.enable(sender)
            self.connect(receiver, self.flow_id(sender))

    def resources(self):
        found = {"IS-04 self": self.get(f"{_IS_04}/self"), "IS-08 map": self.get(f"{_IS_08}/map/active")["map"]}
        for kind in ("devices", "sources", "flows", "senders", "receivers"):
            found |= {f"IS-04 {kind} {each['label']}": each for each in self.get(f"{_IS_04}/{kind}")}
        for kind, ports in self.get(f"{_IS_08}/io").items():
            found |= {f"IS-08 {kind} {id}": each for id, each in ports.items()}
        for kind, owners in (("inputs", "senders"), ("outputs", "receivers")):
            for id in self.get(f"{_IS_11}/{kind}"):
                found[f"IS-11 {kind} {id}"] = self.get(f"{_IS_11}/{kind}/{id}properties")
            found[f"IS-11 {kind} of {owners}"] = {
                id: self.get(f"{_IS_11}/{owners}/{id}{kind}") for id in self.get(f"{_IS_11}/{owners}")
            }
        return _lasting(found)

    def names(self):
        """The keys of each sender's and receiver's status, and the labels of each metric."""
        status = self.status()
        found = {"status": set(status)}
        for kind in ("senders", "receivers"):
            found |= {f"status {kind} {name}": set(_keys(each)) for name, each in status[kind].items()}
        for family in text_string_to_metric_families(self.http.get("/metrics").text):
            for sample in family.samples:
                if sample.name.startswith("nmos_mxl_"):
                    labels = ",".join(f"{key}={value}" for key, value in sorted(sample.labels.items()))
                    found.setdefault(f"{family.type} {sample.name}", set()).add(labels)
        return {key: sorted(names) for key, names in found.items()}


def flags(commands):
    """The flags that the help of each command lists, and its subcommands."""
    done = subprocess.run([sys.executable, "-P", "-c", _HELP, *commands], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr

    def listed(text):
        options, _, children = text.partition("\nOptions:\n")[2].partition("\nCommands:\n")
        heads = " ".join(re.findall(r"^  (-\S+(?:,? (?:/ )?-\S+)*)", options, re.MULTILINE))
        return sorted(re.findall(r"-[\w-]+", heads) + re.findall(r"^  (\w+)", children, re.MULTILINE))

    return dict(zip(commands, map(listed, done.stdout.split("\0")[:-1]), strict=True))


def changes(recorded, found, where=""):
    """Where `found` differs. It may have more keys; a list must have the same items in the same order."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        pairs = [(key, each, found.get(key, "<missing>")) for key, each in recorded.items()]
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        pairs = zip(range(len(found)), recorded, found, strict=True)
    else:
        return [] if recorded == found else [f"{where}: was {recorded!r}, is {found!r}"]
    return [change for key, old, new in pairs for change in changes(old, new, f"{where}/{key}")]


def missing(recorded, found):
    return [f"{key}: {name}" for key, names in recorded.items() for name in names if name not in found.get(key, ())]


def _lasting(value, key=None):
    if key in ("controls", "services"):  # by type, so that another API may be added
        value = {each["type"]: each for each in value}
    if isinstance(value, dict):
        return {key: _lasting(each, key) for key, each in value.items() if key not in _OF_THIS_RUN}
    return [_lasting(each) for each in value] if isinstance(value, list) else value


def _keys(body):
    for key, value in body.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{each}" for each in _keys(value))
