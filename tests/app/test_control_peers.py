"""Control and health with other people's programs."""

import contextlib
import json
import subprocess

import mxl
from tests.support import needs, wait_for
from tests.support.control import NCP
from tests.support.media import SMALL_NAME
from tests.support.peers import nmos_cpp
from tests.support.servers import free_port

# It knows the standard's ids, and finds the rest by name.
MOVE_POSITION = """
const [folder, url, position] = process.argv.slice(1);
const client = new (require(`${folder}/dist/websocket.js`).WebSocketClient)();
const call = async (oid, level, index, given) => (await client.sendCommand(oid, { level, index }, given)).value;
client.connect(url).then(async () => {
  const search = (role) => call(1, 2, 3, { role, caseSensitive: true, matchWholeString: true, recurse: true });
  const [[mixer], [classes]] = [await search("me"), await search("ClassManager")];
  const { properties } = await call(classes.oid, 3, 1, { classId: mixer.classId, includeInherited: true });
  await call(mixer.oid, 1, 2, { id: properties.find((each) => each.name === "position").id, value: Number(position) });
  client.close();
});
"""


def test_another_is_12_client_moves_a_mixer_and_the_pixels_follow(site):
    folder = needs("NMOS_MXL_TEST_SCRIPTY_CLIENT", "a built checkout of cristian-recoseanu/nmos-control-scripty-client")
    (site.folder / "white.pgm").write_text("P2 16 9 255" + " 255" * 16 * 9 + "\n")
    white = {"video": SMALL_NAME, "enabled": True, "source": {"type": "file", "path": "white.pgm"}}
    ports = {"input": {"count": 2}, "input2": {"connect": "white"}}
    mixer = {"type": "mixer", "video": SMALL_NAME, "enabled": True, "ports": ports}
    node = site.node(senders={"white": white}, functions={"me": mixer})
    node.wait("me-out", "writing")
    reader = site.enter_context(mxl.open_reader(site.domain, node.flow_id("me-out")))

    def luma():
        with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
            return set(reader.read(reader.head).planes().y.flat)

    for position, level in ((0.25, 283), (1, 940), (0, 64)):
        command = ["node", "-e", MOVE_POSITION, folder, f"ws://127.0.0.1:{node.port}{NCP}", str(position)]
        subprocess.run(command, check=True, timeout=60, capture_output=True)
        wait_for(lambda: luma() == {level}, explain=luma)  # noqa: B023

    (device,), tree = node.get("/x-nmos/node/v1.3/devices"), site.folder / "tree.html"
    exporting = ["-a", "127.0.0.1", "-p", str(node.port), "-d", device["id"], "--export-device-tree", "-o", tree]
    subprocess.run(["node", f"{folder}/dist/index.js", *exporting], check=True, timeout=60, capture_output=True)
    assert "position" in tree.read_text()


def test_the_controller_shows_the_health_of_nmos_cpps_receivers_and_backs_it_up(site, programs):
    registry = site.registry()
    options = {"how_many": 1, "senders": ["v"], "receivers": ["v", "a"], "simulate_status_monitor_activity": False}
    theirs = nmos_cpp(site, programs, "node", registry=registry, control_protocol_ws_port=free_port(), **options)
    controller = site.controller()

    def health(found=None):
        receivers = (found or controller.get("/api/v1/overview"))["receivers"]
        return {each["format"]: each["health"] and each["health"]["overall"] for each in receivers}

    wait_for(lambda: health() == {"video": "inactive", "audio": "inactive"}, 30, health)
    found = controller.get("/api/v1/overview")
    route = [next(each["id"] for each in found[kind] if each["format"] == "video") for kind in ("senders", "receivers")]
    assert site.control("connect", *route).returncode == 0
    wait_for(lambda: health() == {"video": "healthy", "audio": "inactive"}, explain=health)
    assert health(json.loads(site.control("ls", "--json").stdout)) == health()

    file = site.folder / "theirs.json"
    assert site.control("backup", found["nodes"][0]["id"], file).returncode == 0
    label = "/x-nmos/configuration/v1.0/rolePaths/root/properties/1p6/value"
    before = theirs.get(label)
    assert theirs.http.put(label, json={"value": "changed"}).is_success
    restored = site.control("restore", found["nodes"][0]["id"], file)
    assert restored.returncode == 0 and theirs.get(label) == before, restored.stderr


def test_a_node_follows_nmos_cpps_system_api(site, programs):
    theirs = nmos_cpp(site, programs, "registry", registration_heartbeat_interval=3)
    node = site.node(registry={"urls": [theirs.url]})
    wait_for(lambda: node.status()["registration"]["heartbeat"] == 3, explain=node.status)
