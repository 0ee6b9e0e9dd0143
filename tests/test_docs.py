"""The manual is held to the product."""

import importlib
import inspect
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


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_class_function_and_method_has_a_docstring(package):
    module = importlib.import_module(package)
    named = {name: getattr(module, name) for name in module.__all__}
    named = {name: each for name, each in named.items() if inspect.isclass(each) or inspect.isfunction(each)}
    for name, owner in list(named.items()):
        members = (key for key, each in vars(owner).items() if inspect.isfunction(each) or isinstance(each, property))
        named |= {f"{name}.{key}": getattr(owner, key) for key in members if not key.startswith("_")}
    undocumented = [name for name, each in named.items() if (inspect.getdoc(each) or f"{name}(").startswith(f"{name}(")]
    assert undocumented == []


@pytest.mark.parametrize("file", PAGES, ids=lambda each: each.name)
def test_links_lead_somewhere_and_configurations_load(file, tmp_path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", file.read_text()):
        linked = file.parent / target if target else file
        assert linked.exists()
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in headings]
    for text in blocks(file, "yaml"):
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
