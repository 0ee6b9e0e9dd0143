"""Schemathesis, against each server's own OpenAPI document."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.nodes import EVERYTHING


@pytest.mark.parametrize("target", ["node", "registry", "controller"])
def test_no_request_gets_a_500(site, tmp_path, target):
    servers = {"registry": site.registry(), "node": site.node(**EVERYTHING)}
    server = site.controller() if target == "controller" else servers[target]
    document = server.get("/openapi.json")
    # Random ids would only ever meet 404s, so most requests are given the real ones.
    real = {
        each["name"]: each["example"]
        for path in document["paths"].values()
        for operation in path.values()
        for each in operation.get("parameters", ())
        if "example" in each
    }
    settings = [f'[dictionaries.{name}]\nvalues = ["{value}"]' for name, value in real.items()]
    settings += ["[parameters]", *(f'"path.{name}" = {{ dictionary = "{name}", probability = 0.9 }}' for name in real)]
    (tmp_path / "schemathesis.toml").write_text("\n".join(settings))
    options = ["--checks", "not_a_server_error", "--seed", "1", "--max-examples", "12", "--no-color"]
    options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    options += ["--exclude-path", "/readyz"]  # 503 is a proper answer there
    program = Path(sys.executable).with_name("schemathesis")
    done = subprocess.run(
        [program, "run", f"{server.url}/openapi.json", *options], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 300 and "Traceback" not in server.log
