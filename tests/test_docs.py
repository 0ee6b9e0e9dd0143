"""The manual is held to the product."""

import importlib
import re
import subprocess
import sys

import pytest

from nmos_mxl.config import NodeConfig, load
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = [
    ".".join(each.parent.relative_to(ROOT).parts)
    for top in ("mxl", "nmos")
    for each in (ROOT / top).rglob("__init__.py")
    if "/_" not in str(each.parent.relative_to(ROOT)) and each.parent.name not in ("runtime", "functions", "fabrics")
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_is_in_the_library_page(package):
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/library.md").read_text()))
    module = importlib.import_module(package)
    assert set(module.__all__) <= listed
    assert {each.name for each in (ROOT / package.replace(".", "/")).glob("[!_]*.py")} <= {"text.py"}


@pytest.mark.parametrize("page", PAGES, ids=lambda each: each.name)
def test_links_lead_somewhere_and_configurations_load(page, tmp_path):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
    for text in blocks(page, "yaml"):
        (tmp_path / "node.yaml").write_text(text)
        config = load(NodeConfig, tmp_path / "node.yaml", environment={})
        assert config.senders or config.functions


def test_the_tests_that_the_conformance_page_names_exist():
    source = "".join(each.read_text() for each in ROOT.glob("tests/**/test_*.py"))
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/conformance.md").read_text())
    assert len(named) > 10 and [each for each in named if f"def {each}" not in source] == []


@pytest.mark.process
def test_the_mxl_example_runs(ram):
    code = blocks(ROOT / "docs/library.md", "python")[0].replace("/dev/shm/example", str(ram))
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "64\n"


def test_the_picture_in_picture_of_the_manual_runs():
    exec(blocks(ROOT / "docs/pixels.md", "python")[0], module := {})
    mxl = module["mxl"]
    main, inset, out = map(mxl.testing.grain, ("1080p50", "720p50", "1080p50"))
    mxl.pixels.fill((255, 255, 255), out=inset)
    module["PictureInPicture"](mxl.Context("pip", {"out": out.video}))(main, inset, out)
    assert out.planes().y[72, 1199:1201].tolist() == [64, 940] and out.planes().y[440:500].max() > 900


def test_the_function_in_the_manual_passes_the_manuals_test():
    function, test = blocks(ROOT / "docs/functions.md", "python")
    exec(function + test.replace("from studio import fader", ""), module := {})
    assert module["test_the_fader_fades"]() is None
