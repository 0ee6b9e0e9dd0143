import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import mxl
from tests.support import needs
from tests.support.servers import Site

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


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
def test_data():
    return Path(needs("NMOS_MXL_TEST_DATA", "the folder with AMWA's schemas and the sample domain"))


@pytest.fixture
def libmxl():
    return needs("NMOS_MXL_TEST_LIBMXL", "the path of the MXL SDK's libmxl.so")
