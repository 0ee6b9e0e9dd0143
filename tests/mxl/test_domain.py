import fcntl
import json
import os
import subprocess
import sys

import pytest

import mxl
from tests.support.flows import leave_dead
from tests.support.media import SMALL, definition

ID = "1ac254d9-a5eb-475f-a2b6-3d02a5cfbc82"
HISTORY = "urn:x-mxl:option:history_duration/v1.0"
CLEAN = {"id": ID, "label": "Régie", "description": "", "tags": {}}


def write(folder, body, name="domain_def.json", encoding="utf-8", newline="\n"):
    folder.mkdir(exist_ok=True)
    text = body if isinstance(body, str) else json.dumps(body, indent=1, ensure_ascii=False)
    (folder / name).write_bytes(text.replace("\n", newline).encode(encoding))
    return folder


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_people_save_them_read_like_clean_ones(ram, encoding, newline):
    write(ram, {"id": ID.upper(), "label": "Régie"}, encoding=encoding, newline=newline)
    write(ram, {HISTORY: 5e8}, "options.json", encoding, newline)
    assert mxl.Domain.open(ram) == mxl.Domain(ram, ID, "Régie", "", {}, 500_000_000)


@pytest.mark.parametrize(
    ("name", "body", "words"),
    [
        ("domain_def.json", '{\n"id": }', "line 2: not valid JSON"),
        ("domain_def.json", CLEAN | {"id": "studio"}, "id: 'studio' is not an RFC 4122 UUID; write one such as"),
        ("domain_def.json", {"id": ID, "lable": "x"}, "line 3: unknown key 'lable'; did you mean 'label'"),
        ("domain_def.json", '{"id": "a",\n"id": "b"}', "line 2: the key 'id' is given twice"),
        ("domain_def.json", CLEAN | {"tags": {"a": "b"}}, "tags: must give a list"),
        ("domain_def.json", "[" * 60_000, "nested too deeply"),
        ("domain_def.json", " " * 70_000, "larger than the limit"),
        ("options.json", {HISTORY: 200}, "200 ms is 200000000"),
        ("options.json", {HISTORY.replace("history", "histroy"): 2e8}, "did you mean"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named_with_the_remedy(ram, name, body, words):
    write(write(ram, CLEAN), body, name)
    with pytest.raises(mxl.DomainError, match=f"{name}: .*{words}"):
        mxl.Domain.open(ram)


def test_a_folder_of_domains_survives_a_bad_one_and_lists_an_identity_once(ram):
    good, bad = write(ram / "a", CLEAN), write(ram / "b", "{")
    other = mxl.Domain.create(ram / "c")
    (ram / "d").symlink_to(good)
    domains, problems = mxl.find_domains([ram, good])
    assert [each.id for each in domains] == [ID, other.id]
    assert list(problems) == [bad]


def test_creating_a_domain_never_changes_an_identity(domain):
    assert mxl.Domain.create(domain.path, label="other") == domain
    assert set(json.loads((domain.path / "domain_def.json").read_text())) == {"id", "label", "description", "tags"}
    assert domain.in_memory


def test_a_sweep_takes_only_what_is_dead_and_with_an_owner_only_its_own(domain):
    ours, theirs = leave_dead(domain, device_id=ID), leave_dead(domain)
    old, fresh, busy = (domain.path / f".mxl-tmp-{name}" for name in ("old", "fresh", "busy"))
    own_draft = domain.path / f".mxl-tmp-{ID}-1"
    for folder in (old, fresh, busy, own_draft):
        folder.mkdir()
    for folder in (old, busy):
        os.utime(folder, (0, 0))
    fcntl.flock(lock := os.open(busy, os.O_RDONLY), fcntl.LOCK_SH)
    with mxl.open_writer(domain, definition(SMALL, device_id=ID)) as live:
        assert set(domain.sweep(owner=ID)) == {ours, own_draft}
        assert set(domain.sweep(dry_run=True)) == {theirs, old} and theirs.exists()
        assert set(domain.sweep()) == {theirs, old}
        assert domain.flow_ids() == [live.definition.id] and fresh.exists() and busy.exists()
    os.close(lock)


def in_private_mounts(setup, code):
    """Run Python after shell commands that mount things which no other process sees."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    script = f'{setup} && exec "$0" -c "$1"'
    return subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, sys.executable, code], capture_output=True, text=True
    )


WRITE = """
import mxl, os
domain = mxl.Domain.create({path!r})
try:
    mxl.open_writer(domain, mxl.FlowDefinition(domain.id, mxl.VideoFormat.parse("1080p50")))
except mxl.MxlError as error:
    print(type(error).__name__, error, os.listdir(domain.path))
"""


@pytest.mark.process
def test_a_small_tmpfs_is_reported_in_bytes_and_left_clean(ram):
    said = in_private_mounts(f"mount -t tmpfs -o size=8m none {ram}", WRITE.format(path=str(ram))).stdout
    assert said.startswith("NoSpace") and "needs 55377920 bytes and 8384512 are free" in said
    assert said.endswith("['domain_def.json']\n")


@pytest.mark.process
def test_a_read_only_mount_can_be_read_but_not_written(domain):
    with mxl.open_writer(domain, definition(SMALL)) as writer:
        with writer.open(7) as grain:
            grain.data[:] = 42
        read = f"print(mxl.open_reader(domain, {writer.definition.id!r}).read(7).data[-1], domain.writable)"
        mount = f"mount --bind {domain.path} {domain.path} && mount -o remount,ro,bind {domain.path}"
        said = in_private_mounts(mount, WRITE.format(path=str(domain.path)) + read).stdout
    assert said.startswith(f"PermissionDenied permission denied: uid {os.geteuid()} cannot write in {domain.path}")
    assert said.endswith("42 False\n")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as another user")
def test_another_user_reads_and_is_told_the_path_when_it_may_not(domain):
    domain.path.parent.chmod(0o755)
    with mxl.open_writer(domain, definition(SMALL)) as writer:
        with writer.open(7) as grain:
            grain.data[:] = 42
        data = domain.path / f"{writer.definition.id}.mxl-flow/data"

        def read():
            os.seteuid(65534)
            try:
                return mxl.open_reader(domain, writer.definition.id).read(7).data[0]
            finally:
                os.seteuid(0)

        assert read() == 42
        data.chmod(0o600)
        with pytest.raises(mxl.PermissionDenied, match=f"permission denied: uid 65534 cannot read {data}"):
            read()
