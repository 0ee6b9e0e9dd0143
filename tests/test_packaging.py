import tomllib

from tests.support import ROOT


def test_every_package_is_shipped():
    """An editable install would not miss one, and the tests of real installs are slow."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join((name, *each.parent.relative_to(ROOT / folder).parts))
        for name, folder in settings["package-dir"].items()
        for each in (ROOT / folder).rglob("__init__.py")
    }
    assert set(settings["packages"]) == found
