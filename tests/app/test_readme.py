"""The README's function and commands, as they are written."""

import contextlib
import os
import re
import shlex
import signal
import subprocess

import httpx
import numpy as np
import pytest

import mxl
from tests.support import ROOT, wait_for
from tests.support.media import next_grain
from tests.support.servers import COMMAND, QUIET, cli

_SECTION = (ROOT / "README.md").read_text().partition("## Your own media function")[2]
CODE, COMMANDS = (re.search(rf"```{each}\n(.*?)```", _SECTION, re.DOTALL)[1] for each in ("python", "sh"))


def test_the_function_is_short_and_is_tested_with_no_node():
    exec(CODE, module := {})
    a, b, out = (mxl.testing.grain("720p50") for _ in range(3))
    b.set_rgb(np.full((720, 1280, 3), 255, np.uint8))
    module["dissolve"](a, b, out, position=0.25)
    assert len(CODE.splitlines()) <= 10
    assert [np.unique(each).tolist() for each in out.planes()] == [[64 + (940 - 64) // 4], [512], [512]]


@pytest.mark.process
@pytest.mark.xdist_group("demo-ports")
def test_it_joins_the_demo_is_routed_is_set_and_reloads_when_it_is_saved(tmp_path, request):
    def start(name, *arguments):
        with (tmp_path / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                [*COMMAND, *arguments], stdout=log, stderr=log, cwd=tmp_path, env=os.environ | QUIET
            )
        request.addfinalizer(lambda: (process.send_signal(signal.SIGTERM), process.wait(20)))
        return (tmp_path / f"{name}.log").read_text

    def link(name):
        return wait_for(lambda: re.search(rf"{name} +(\S+)", demo()), 60, demo)[1]

    (tmp_path / "studio.py").write_text(CODE)
    run, *others = (shlex.split(line, comments=True)[1:] for line in COMMANDS.splitlines())
    demo = start("demo", "demo")
    controller, domain = link("Controller"), mxl.Domain.open(f"{link('Domains')}/studio")
    log = start("run", *run)

    def listed(kind):
        return {each["label"]: each for each in httpx.get(f"{controller}api/v1/overview", trust_env=False).json()[kind]}

    wait_for(
        lambda: (
            {"dissolve-a", "dissolve-b"} <= listed("receivers").keys()
            and listed("senders").get("dissolve-out", {}).get("active")
        ),
        40,
        log,
    )
    for command in others:
        done = cli(*command)
        assert done.returncode == 0, done.stderr
    flows = {domain.definition(each).label: each for each in domain.flow_ids()}

    def shows(label):
        """Whether the output is that sender's picture, to the bit."""
        with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
            grain = next_grain(domain, flows["dissolve-out"])
            return np.array_equal(grain.data, mxl.open_reader(domain, flows[label]).read(grain.index).data)

    wait_for(lambda: shows("spare"), 30, log)
    assert cli("set", "dissolve", "position=0.5").stdout == "dissolve/dissolve has position=0.5\n"
    wait_for(lambda: shows("spare") is False)
    reader = mxl.open_reader(domain, flows["dissolve-out"])
    (tmp_path / "studio.py").write_text(CODE.replace("b, position, out", "b, 2 * position, out"))
    wait_for(lambda: shows("spare"), 30, log)
    assert not reader.is_stale()
