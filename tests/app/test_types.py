"""Where function types come from, and what `check` says of functions."""

import shutil

import numpy as np
import pytest

from tests.support import ROOT
from tests.support.media import SMALL_NAME, Collector
from tests.support.servers import cli

HUM = '''
import mxl

class Hum:
    """A steady level."""

    def __init__(self, level: float = 0.5):
        self.level = level

    def __call__(self, out: mxl.AudioOut, mute: bool = False):
        out.samples[:] = 0 if mute else self.level
'''


def installed(folder):
    (folder / "hum-1.0.dist-info").mkdir()
    (folder / "hum-1.0.dist-info/METADATA").write_text("Name: hum\nVersion: 1.0\n")
    (folder / "hum-1.0.dist-info/entry_points.txt").write_text("[nmos_mxl.functions]\nhum = other_maker:Hum\n")
    (folder / "other_maker.py").write_text(HUM)


def built_in(folder):
    shutil.copytree(ROOT / "mxl", folder / "mxl")
    (folder / "mxl/functions/hum.py").write_text(HUM)


@pytest.mark.parametrize("add", [installed, built_in])
def test_a_type_is_an_entry_point_or_one_new_file(site, tmp_path, add):
    add(tmp_path)
    node = site.node(
        senders={"short": {"audio": 1, "enabled": True, "source": {"type": "hum", "level": 0.25}}},
        functions={"long": {"type": "hum", "enabled": True}},
        env={"PYTHONPATH": str(tmp_path)},
    )
    node.wait_until_ready()
    for name, level in (("short", 0.25), ("long-out", 0.5)):
        with Collector(site.domain, node.flow_id(name)) as heard:
            assert np.unique(heard.samples(heard.first, heard.first + 960)).tolist() == [level]
    assert node.function("long")["description"] == "A steady level."


@pytest.mark.process
def test_check_loads_and_describes_every_function_and_finds_all_that_is_wrong(domain, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mxl, numpy\n"
        "def good(a: mxl.VideoIn, out: mxl.VideoOut, level: float = 0.5):\n    'Does well.'\n"
        "def small(out: mxl.VideoOut):\n    out.set_rgb(numpy.zeros((2, 2, 3), 'uint8'))\n"
        "def stream(stream, level=1): ...\n"
        "class Opens:\n    def __init__(self):\n        open('touched', 'w')\n"
        "    def __call__(self, out: mxl.VideoOut): ...\n"
    )
    (tmp_path / "broken.py").write_text("def f(:")
    (tmp_path / "crashes.py").write_text("import os; os.abort()")

    def check(functions, sources=()):
        lines = [f"mxl: {{domains: {domain.path}}}", "functions:"]
        lines += [f"  f{n}: {{call: '{each}', video: {SMALL_NAME}}}" for n, each in enumerate(functions)]
        lines += ["senders:", *(f"  s{n}: {{data: 50, source: {each}}}" for n, each in enumerate(sources))]
        (tmp_path / "node.yaml").write_text("\n".join(lines))
        return cli("check", "node.yaml", cwd=tmp_path)

    done = check(["mine:good", "mine:Opens"])
    assert done.returncode == 0 and "level=0.5 (number)" in done.stdout and "Does well." in done.stdout
    assert not (tmp_path / "touched").exists()
    sources = ["{call: 'mine:nope'}", "{call: 'broken:f'}", "{call: 'mine:stream', options: {levle: 1}}"]
    failed = check(["mine:good", "mine:small", "crashes:f"], [*sources, "{type: command, argv: [nowhere]}"])
    errors = dict(line.split(": ", 4)[3:] for line in failed.stderr.splitlines() if line.startswith("error: "))
    assert failed.returncode == 78 and len(errors) == 6
    for key, words in {
        "functions.f1.call": "the RGB array is shaped (2, 2, 3), and a 192x108p50 grain takes (108, 192, 3)",
        "functions.f2.call": "killed by SIGABRT",
        "senders.s0.source.call": "mine has no 'nope'",
        "senders.s1.source.call": "SyntaxError",
        "senders.s2.source.call": "unexpected keyword argument 'levle'",
        "senders.s3.source.argv": "there is no program nowhere",
    }.items():
        assert words in errors[key]


def test_set_finds_a_function_through_the_registry_and_reads_values_by_their_type(site):
    (site.folder / "mine.py").write_text(
        "import mxl, typing\ndef f(out: mxl.AudioOut, on: bool = False, n: int = 0, text: str = '', "
        "pick: typing.Literal['Cut', 'Wipe'] = 'Cut'): ..."
    )
    site.registry()
    one, _ = (site.node(label, functions={"me": {"call": "mine:f"}}) for label in ("One", "Two"))
    assert "fits 2 functions" in site.control("set", "me", "on=yes").stderr
    assert site.control("set", "one/me", "on=yes", "n=3", "text=007", "pick=wipe").returncode == 0
    assert one.function("me")["parameters"] == {"on": True, "n": 3, "text": "007", "pick": "Wipe"}
    refused = site.control("set", "One/me", "n=three")
    assert refused.returncode == 1 and "parameters.n: it should be a valid integer" in refused.stderr
    assert site.control("set", "One/me", "n=4", "--at", "+600", "--ramp-ms", 5).returncode == 0
    assert [each["ramp_ms"] for each in one.function("me")["pending"]] == [5]
    assert "Cut | Wipe" in site.control("set", "One/me").stdout
