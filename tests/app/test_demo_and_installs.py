"""The demo, from the checkout and from both kinds of install."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx
import psutil
import pytest

from tests.support import ROOT, wait_for
from tests.support.servers import COMMAND, running

pytestmark = [pytest.mark.process, pytest.mark.xdist_group("demo-ports")]


def run_demo(command, folder, ending, env=None):
    log = folder / "demo.log"
    with (
        log.open("w") as out,
        subprocess.Popen([*command, "demo"], stdout=out, stderr=out, cwd=folder, env=env) as demo,
    ):
        try:
            wait_for(lambda: demo.poll() is not None or "Ctrl-C" in log.read_text(), 90)
            links = dict(re.findall(r"^  (\w[\w ]*?) {2,}(\S+)$", log.read_text(), re.MULTILINE))
            assert links, log.read_text()
            with httpx.Client(trust_env=False) as client:
                status = links["Monitor API"].replace("docs", "api/v1/status")
                wait_for(lambda: client.get(status).json()["receivers"]["mixed"].get("levels") == [-18, -18, -9, -120])
                states = ["receiving"] * 4 + ["disabled"]
                wait_for(lambda: [each["state"] for each in client.get(status).json()["receivers"].values()] == states)
                assert all(client.get(link).is_success for link in links.values() if link.startswith("http"))
            family = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(ending)
    assert (demo.returncode, running(family), Path(links["Domains"]).exists()) == (0, [], False)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_the_demo_moves_media_and_leaves_nothing_behind(tmp_path, ending):
    run_demo(COMMAND, tmp_path, ending)


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_demo_beside_somebody_elses_app_package(tmp_path, kind):
    """The package is really built and installed. Its dependencies are borrowed from this environment."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    source, pip = f"git+file://{ROOT}", [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q"]
    if kind == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
        (source,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    subprocess.run([*pip, "--python", tmp_path / "venv/bin/python", "install", "--no-deps", source], check=True)
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "nmos_mxl/ui/static/index.html").exists() and (packages / "mxl/py.typed").exists()
    (tmp_path / "app").mkdir()
    (tmp_path / "app/__init__.py").write_text("raise SystemExit('the wrong app')")
    run_demo([tmp_path / "venv/bin/nmos-mxl"], tmp_path, signal.SIGTERM, os.environ | {"PYTHONPATH": str(tmp_path)})
