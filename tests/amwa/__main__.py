"""Run AMWA's controller suites against our controller, in a network namespace that has only loopback.

NMOS_TESTING names a checkout of AMWA-TV/nmos-testing, and NMOS_TESTING_PYTHON an interpreter that has its requirements.
It needs `unshare` and `ip`. The exit status is 1 unless every test that ran has passed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.amwa.facade import Operator, serving

# The versions of the APIs that the suite's own mocks serve.
SUITES = {"IS-04-04": ["v1.3"], "IS-05-03": ["v1.3", "v1.1"], "BCP-007-03-02": ["v1.3", "v1.2"]}
_DOMAIN, _INSIDE = "controller.test", "NMOS_MXL_TEST_ISOLATED"
_DISCOVERY = {"UNICAST": "true", "DNS_SERVER": "127.0.0.1", "DNS_DOMAIN": _DOMAIN}
# These suites read no schema, so the tool is kept from cloning the specifications.
_SETTINGS = f"""\
from . import Config
Config.BIND_INTERFACE, Config.DNS_SD_MODE, Config.DNS_DOMAIN = "lo", "unicast", "{_DOMAIN}"
Config.ENABLE_MQTT_BROKER = False
for each in Config.SPECIFICATIONS.values():
    each["repo"] = None
"""


def prepare(scratch):
    """A copy of the tool. It insists on a clone of each specification, and gets empty ones."""
    ignored = shutil.ignore_patterns(".git", "cache")
    tool = shutil.copytree(os.environ["NMOS_TESTING"], scratch / "tool", ignore=ignored)
    (tool / "nmostesting/UserConfig.py").write_text(_SETTINGS)

    def git(*arguments):
        author = ["-c", "user.name=tests", "-c", "user.email=tests@localhost"]
        subprocess.run(["git", "-C", empty, *author, *arguments], check=True, capture_output=True)

    (empty := scratch / "empty").mkdir()
    git("init")
    git("commit", "--allow-empty", "--message", "Nothing")
    for version in {each for versions in SUITES.values() for each in versions}:
        git("branch", f"{version}.x")
    for name in ("is-04", "is-05"):
        git("clone", empty, tool / "cache" / name)
    return tool


def run(suite, tool, out):
    """Prints the counts, and says whether all is well."""
    report, versions = out / f"{suite}.json", SUITES[suite]
    report.unlink(missing_ok=True)
    operator = Operator({f"NMOS_MXL_DISCOVERY__{key}": value for key, value in _DISCOVERY.items()}, out)
    with serving(suite, operator) as (port, troubles), (out / f"{suite}.log").open("w") as log:
        command = [os.environ.get("NMOS_TESTING_PYTHON", sys.executable), "nmos-test.py", "suite", suite]
        command += ["--host", "127.0.0.1", *["null"] * len(versions), "--port", str(port), *["0"] * len(versions)]
        command += ["--version", "v1.0", *versions, "--output", report]
        subprocess.run(command, cwd=tool, stdout=log, stderr=log, timeout=900)
    if not report.exists():
        sys.exit(f"{suite} wrote no report; see {log.name}")
    results = [each for each in json.loads(report.read_text())["results"] if each["name"].startswith("test_")]
    troubles += [f"{each['name']}: {each['state']}: {each['detail']}" for each in results if each["state"] != "Pass"]
    counts = ", ".join(f"{count} {state}" for state, count in Counter(each["state"] for each in results).items())
    print(f"{suite}: {counts}", *troubles, sep="\n  ", flush=True)
    return bool(results) and not troubles


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.amwa", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}. Default: all.")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the reports and logs")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - SUITES.keys():
        parser.error(f"there is no suite {', '.join(unknown)}")
    if not Path(os.environ.get("NMOS_TESTING", ""), "nmos-test.py").is_file():
        parser.error("set NMOS_TESTING to a checkout of AMWA-TV/nmos-testing")
    if _INSIDE not in os.environ:  # the tool's mocks listen on every interface, and on port 53
        as_root = ["--map-root-user"] if os.geteuid() else []
        command = ["unshare", "--net", *as_root, sys.executable, "-m", "tests.amwa", *sys.argv[1:]]
        os.execvpe("unshare", command, os.environ | {_INSIDE: "1"})
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    out = (arguments.out or Path(tempfile.mkdtemp(prefix="nmos-mxl-amwa-"))).resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        tool = prepare(Path(scratch))
        verdicts = [run(each, tool, out) for each in arguments.suites or SUITES]
    print(f"The reports are in {out}")
    return 0 if all(verdicts) else 1


sys.exit(main())
