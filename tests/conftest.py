import contextlib
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import mxl
from mxl._kernels import machine_code
from tests.support import needs
from tests.support.browsers import CHROMIUM, browser_page
from tests.support.processes import no_processes
from tests.support.servers import Site

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

PROCESS_FIXTURES = {"site", "page"}


def pytest_sessionstart():
    """A first use would start the compiler, in whichever test came first."""
    machine_code()


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if PROCESS_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.process)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with contextlib.nullcontext() if item.get_closest_marker("process") else no_processes():
        return (yield)


pytest_runtest_setup = pytest_runtest_teardown = pytest_runtest_call  # fixtures count too


@pytest.fixture
def ram():
    """A folder on a tmpfs."""
    folder = Path(tempfile.mkdtemp(prefix="nmos-mxl-test-", dir="/dev/shm"))
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def domain(ram):
    return mxl.Domain.create(ram / "domain")


@pytest.fixture
def site(ram):
    with Site(ram) as made:
        yield made


@pytest.fixture
def page():
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import expect

    expect.set_options(timeout=15_000)
    problems = []
    with browser_page(1400, 900) as page:
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message))
        page.on("request", lambda request: "//127.0.0.1:" in request.url or problems.append(request.url))
        yield page
    assert problems == []


@pytest.fixture
def test_data():
    return Path(needs("NMOS_MXL_TEST_DATA", "the folder with AMWA's schemas and the sample domain"))


@pytest.fixture
def libmxl():
    return needs("NMOS_MXL_TEST_LIBMXL", "the path of the MXL SDK's libmxl.so")


@pytest.fixture
def programs():
    return Path(needs("NMOS_MXL_TEST_NMOS_CPP", "the folder that holds nmos-cpp-node and nmos-cpp-registry"))
