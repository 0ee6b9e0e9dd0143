"""What keeps processes out of `make quick`."""

import contextlib
import os
import subprocess

import pytest

from tests.support import processes

ADVICE = "mark it with @pytest.mark.process"


@pytest.mark.parametrize("start", [lambda: subprocess.run(["true"]), lambda: os.system("true")], ids=["run", "system"])
def test_starting_a_process_fails_with_advice(start):
    with pytest.raises(pytest.fail.Exception, match=ADVICE), processes.no_processes():
        start()


def test_swallowing_the_failure_does_not_help():
    with (
        pytest.raises(pytest.fail.Exception, match=ADVICE),
        processes.no_processes(),
        contextlib.suppress(BaseException),
    ):
        subprocess.run(["true"])


@pytest.fixture
def fixtures_are_watched():
    return bool(processes._scopes)


def test_an_unmarked_test_and_its_fixtures_are_watched(fixtures_are_watched):
    assert fixtures_are_watched and processes._scopes


def test_a_site_marks_its_test_and_lets_it_start_processes(site, request):
    assert request.node.get_closest_marker("process") and subprocess.run(["true"]).returncode == 0
