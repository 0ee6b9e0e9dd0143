"""`check`, `domain` and `flow`, and how the servers refuse to start."""

import json
import os
import socket
import subprocess
import sys
import wave

import numpy as np
import pytest
from PIL import Image

import mxl
from tests.support import ROOT
from tests.support.flows import leave_dead
from tests.support.media import SMALL, definition
from tests.support.servers import COMMAND, cli

pytestmark = pytest.mark.process


def test_check_prints_resources_and_memory_and_changes_nothing(ram):
    done = cli("check", ROOT / "config/generator.yaml", env={"NMOS_MXL_MXL": f"{{domains: {ram}/new, create: true}}"})
    assert done.returncode == 0 and "1080p50" in done.stdout and "its rings take 55.7 MB" in done.stdout
    assert list(ram.iterdir()) == []


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        ("node", "senders: {a: {vidoe: 1}}", "node.yaml: line 1: senders.a.vidoe: unknown key"),
        ("node", "mxl: {domains: [.]}", "has no domain_def.json; make one with: nmos-mxl domain init"),
        ("node", "mxl: {domains: [bad]}", "bad/domain_def.json: id:"),
        (
            "check",
            "mxl: {domains: [domain]}\nsenders: {a: {data: 50, domain: other}}",
            "senders.a.domain: no domain has",
        ),
        (
            "check",
            "mxl: {domains: [domain]}\nsenders: {a: {data: 50, source: {type: python, call: 'gone:f'}}}",
            "no module gone",
        ),
    ],
    ids=range(5),
)
def test_a_wrong_configuration_exits_78_with_no_traceback(domain, tmp_path, command, text, words):
    (tmp_path / "domain").symlink_to(domain.path)
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad/domain_def.json").write_text("{}")
    (tmp_path / "node.yaml").write_text(text)
    if "[.]" in text:
        (tmp_path / "domain").unlink()
        (tmp_path / "bad/domain_def.json").unlink()
    failed = cli(command, tmp_path / "node.yaml", env={"NMOS_MXL_HTTP__PORT": "0"})
    assert failed.returncode == 78 and words in failed.stderr and "Traceback" not in failed.stderr


def test_a_label_does_not_crash_an_ascii_terminal(domain):
    env = {"PYTHONIOENCODING": "ascii", "NMOS_MXL_NODE__LABEL": "Régie", "NMOS_MXL_MXL__DOMAINS": str(domain.path)}
    assert "Node R\\xe9gie" in cli("check", env=env).stdout


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        failed = cli("registry", "--port", taken.getsockname()[1])
    assert failed.returncode == 78 and "Address already in use; choose another" in failed.stderr


def test_domain_init_keeps_an_identity(ram):
    first = cli("domain", "init", ram / "a", "--label", "Régie", "--history-ms", 500).stdout.strip()
    assert cli("domain", "init", ram / "a").stdout.strip() == first
    assert json.loads((ram / "a/options.json").read_text()) == {"urn:x-mxl:option:history_duration/v1.0": 500_000_000}
    assert cli("domain", "init", ram / "a", "--id", "1ac254d9-a5eb-475f-a2b6-3d02a5cfbc82").returncode == 78


def test_listing_cleaning_and_looking_at_flows(site):
    senders = {"bars": {"video": {"format": "192x108i25", "alpha": True}}, "tone": {"audio": 2}, "anc": {"data": 50}}
    node = site.node(senders={name: each | {"enabled": True} for name, each in senders.items()})
    for name in senders:
        node.wait_for_more(name, 2)
    path, dead = site.domain.path, leave_dead(site.domain)
    (listed,) = json.loads(cli("domain", "ls", site.folder, "--json").stdout)
    assert {each["label"]: each["live"] for each in listed["flows"]} == {
        "bars": True,
        "tone": True,
        "anc": True,
        "flow": False,
    }
    assert "192x108i25 with key" in cli("domain", "ls", path).stdout
    with subprocess.Popen([*COMMAND, "domain", "ls", path, "--json", "--watch"], stdout=subprocess.PIPE) as watching:
        assert watching.stdout.readline() != watching.stdout.readline()
        watching.terminate()
    assert "would remove 1 in all" in cli("domain", "gc", path, "--dry-run").stdout and dead.exists()
    assert "removed 1 in all" in cli("domain", "gc", path).stdout and len(site.domain.flow_ids()) == 3
    assert (
        json.loads(cli("flow", "info", path, node.flow_id("tone").upper(), "--json").stdout)["definition"][
            "channel_count"
        ]
        == 2
    )
    assert "there is no flow" in cli("flow", "info", path, dead.stem).stderr

    def snapshot(name, *more):
        return cli("flow", "snapshot", path, node.flow_id(name), *more, cwd=site.folder)

    picture = Image.open(site.folder / snapshot("bars").stdout.strip())
    assert picture.size == (192, 108) and np.allclose(picture.getpixel((36, 9)), (191, 191, 0, 255), atol=1)
    assert "File exists" in snapshot("bars").stderr
    with wave.open(str(site.folder / snapshot("tone", "--seconds", 1.2).stdout.strip())) as sound:
        left = np.frombuffer(sound.readframes(10**6), "<i4")[::2]
    assert (
        len(left) == 57_600
        and np.allclose(left[:-48], left[48:], atol=2**10)
        and round(20 * np.log10(left.max() / 2**31)) == -18
    )
    anc = json.loads(snapshot("anc").stdout)
    assert anc["packets"][0]["timecode"].endswith(f":{anc['index'] % 50:02}")


def test_check_imagines_a_missing_domain_once_however_often_it_is_listed(ram):
    path = ram / "new"
    done = cli("check", env={"NMOS_MXL_MXL__DOMAINS": f"{path},{path}", "NMOS_MXL_MXL__CREATE": "true"})
    assert (done.returncode, done.stdout.count(str(path)), path.exists()) == (0, 1, False), done.stderr


@pytest.mark.process
@pytest.mark.skipif(os.geteuid() != 0, reason="it needs root, to be two users")
def test_gc_as_another_user_frees_what_it_can_and_says_what_it_leaves(ram):
    def as_user(*arguments):
        """Everything is imported first, since that user may not be able to read this Python."""
        code = "import os, rich.live, rich.table, nmos_mxl.cli as c, nmos_mxl.config; os.seteuid(10001); c.main()"
        return subprocess.run(
            [sys.executable, "-c", code, "domain", *arguments, domain.path], capture_output=True, text=True
        )

    domain = mxl.Domain.create(ram / "open")
    for each in (ram, domain.path):
        each.chmod(0o777)
    roots, mine = leave_dead(domain), leave_dead(domain)
    for each in (mine, *mine.rglob("*")):
        os.chown(each, 10001, 10001)
    with mxl.open_writer(domain, definition(SMALL, "00000000-0000-4000-8000-000000000000")) as hidden:
        (domain.path / f"{hidden.definition.id}.mxl-flow/data").chmod(0o600)
        flows = {each["id"]: each["live"] for each in json.loads(as_user("ls", "--json").stdout)[0]["flows"]}
        assert flows == {hidden.definition.id: None, roots.stem: False, mine.stem: False}
        done = as_user("gc")
        assert done.returncode == 1 and f"removed {mine}" in done.stdout and "removed 1 in all" in done.stdout
        assert (
            f"uid 10001 cannot delete {roots}" in done.stderr and f"cannot read {domain.path}/00000000" in done.stderr
        )
        assert {each.stem for each in domain.path.glob("*.mxl-*")} == {hidden.definition.id, roots.stem}
        assert domain.inspect(roots.stem).error is None and not list(domain.path.glob(".mxl-tmp*"))
