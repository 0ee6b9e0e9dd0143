"""The tutorial's files and commands, as they are written. The README has some of the same."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys

import httpx
import numpy as np
import pytest

import mxl
from tests.support import ROOT, wait_for
from tests.support.media import next_grain
from tests.support.servers import COMMAND, QUIET

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
_BLOCK = re.compile(r"(?:Save this as `([\w.]+)`:\n\n)?```(?:python|yaml|sh)\n(.*?)```", re.DOTALL)


def commands(text):
    return [shlex.split(line, comments=True) for line in text.splitlines()]


def test_the_readmes_function_is_short_and_it_and_its_commands_are_the_tutorials():
    (_, code), (_, lines) = _BLOCK.findall((ROOT / "README.md").read_text().partition("## Your own media function")[2])
    assert len(code.splitlines()) <= 10 and code in TUTORIAL
    assert [each for each in commands(lines) if shlex.join(each) not in TUTORIAL] == []


@pytest.mark.process
@pytest.mark.xdist_group("demo-ports")
def test_a_newcomer_gets_a_function_on_air_and_routes_operates_changes_and_tests_it(tmp_path, request):
    def log(name):
        return (tmp_path / f"{name}.log").read_text()

    def run(words):
        """The output, or nothing from a server."""
        command = [*(COMMAND if words[0] == "nmos-mxl" else [sys.executable]), *words[1:]]
        with (tmp_path / f"{words[1]}.log").open("w") as out:
            process = subprocess.Popen(command, stdout=out, stderr=out, cwd=tmp_path, env=os.environ | QUIET)
        request.addfinalizer(lambda: (process.send_signal(signal.SIGTERM), process.wait(20)))
        if words[1] in ("demo", "run"):
            return ""
        assert process.wait(60) == 0, log(words[1])
        return log(words[1])

    steps = iter(_BLOCK.findall(TUTORIAL))

    def follow(count):
        said = ""
        for name, text in (next(steps) for _ in range(count)):
            if name:
                (tmp_path / name).write_text(text)
            else:
                said += "".join(map(run, commands(text)))
        return said

    def link(name):
        return wait_for(lambda: re.search(rf"{name} +(\S+)", log("demo")), 90, lambda: log("demo"))[1]

    def listed(kind):
        return {each["label"]: each for each in httpx.get(f"{controller}api/v1/overview", trust_env=False).json()[kind]}

    def shows_spare(columns):
        """Whether that part of the output is the sender's picture, to the bit."""
        with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
            grain = next_grain(domain, flows["dissolve-out"])
            spare = mxl.open_reader(domain, flows["spare"]).read(grain.index)
            return np.array_equal(grain.planes().y[:, columns], spare.planes().y[:, columns])

    follow(1)
    controller, domain = link("Controller"), mxl.Domain.open(f"{link('Domains')}/studio")
    assert "small connected to Generator/spare" in follow(1)

    follow(2)
    wait_for(
        lambda: "dissolve-b" in listed("receivers") and listed("senders").get("dissolve-out", {}).get("active"),
        40,
        lambda: log("run"),
    )
    follow(2)
    flows = {domain.definition(each).label: each for each in domain.flow_ids()}
    wait_for(lambda: shows_spare(slice(None)), 30, lambda: log("run"))

    reader = mxl.open_reader(domain, flows["dissolve-out"])
    follow(1)
    wait_for(lambda: "reloaded" in log("run"), 30, lambda: log("run"))
    assert "wipe=" in follow(1)
    wait_for(lambda: shows_spare(slice(0, 300)) and shows_spare(slice(340, None)) is False)
    assert not reader.is_stale()

    assert "1 passed" in follow(2) and "The configuration is valid" in follow(2)
    assert next(steps, None) is None
