"""Where machine code is kept, and which functions are known to need it."""

import sys

import pytest

import mxl
from mxl._kernels import _cache
from mxl.runtime import Code
from mxl.runtime._pixel_work import does_pixel_work


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The builds that have been compiled. Of three folders, the first cannot be written."""
    (tmp_path / "file").touch()
    monkeypatch.setattr(_cache, "_folders", lambda: [tmp_path / "file/cache", tmp_path / "one", tmp_path / "two"])
    monkeypatch.setattr(_cache, "_compile", lambda build: (builds.append(build.name), build.name.encode())[1])
    return (builds := [])


def test_each_build_is_compiled_once_into_the_first_folder_that_takes_it(compiled, tmp_path):
    names = [each.name for each in _cache.BUILDS]
    assert [_cache.machine_code(each).decode() for each in _cache.BUILDS * 2] == names * 2
    assert compiled == names and len(list(tmp_path.glob("one/*"))) == len(names)


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data + b"\0"])
def test_a_damaged_file_is_compiled_again(compiled, tmp_path, damage):
    code = _cache.machine_code()
    (file,) = tmp_path.glob("one/*")
    file.write_bytes(damage(file.read_bytes()))
    assert (_cache.machine_code(), _cache.machine_code(), len(compiled)) == (code, code, 2)


def test_a_folder_that_others_can_write_is_passed_over(compiled, tmp_path):
    _cache.machine_code()
    (tmp_path / "one").chmod(0o777)
    _cache.machine_code()
    assert len(compiled) == 2 and list(tmp_path.glob("two/*"))


def test_with_no_folder_it_is_compiled_all_the_same(compiled, tmp_path, caplog):
    for name in ("one", "two"):
        (tmp_path / name).touch()
    assert _cache.machine_code() and "set XDG_CACHE_HOME" in caplog.text


@pytest.mark.process
def test_a_compiler_that_fails_is_an_error_with_its_words(monkeypatch, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('this numba is broken')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(mxl.MxlError, match=r"cannot compile the pixel kernels: .*this numba is broken"):
        _cache._compile(_cache.BUILDS[-1])


def test_only_the_built_in_types_that_work_on_pixels_need_the_kernels():
    names = ["bars", "monitor", "relay", "tone", "record", "audio_mixer", "mixer", "keyer", "multiviewer", "nothing"]
    assert [each for each in names if does_pixel_work(Code(each))] == ["mixer", "keyer", "multiviewer"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"own.py": "import mxl\ndef f(a): mxl.pixels.mix(a)"}, True),
        ({"own.py": "from mxl import pixels as p"}, True),
        ({"own.py": "from mxl.pixels import mix"}, True),
        ({"own.py": "import other", "other.py": "import own\ndef f(g): g.set_rgb(0)"}, True),
        ({"own/__init__.py": "from . import part", "own/part.py": "def f(g): g.planes()"}, True),
        ({"own.py": "import mxl, other\npixels = 'a.rgb()'\nf = frame.planes", "other.py": "import own"}, False),
        ({"own.py": "def ("}, False),
        ({}, False),
    ],
)
def test_a_users_function_needs_them_if_its_source_uses_them(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert does_pixel_work(Code(call="own:f", search_path=tmp_path)) == expected
