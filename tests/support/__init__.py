import os
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def needs(variable, what):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to {what}")
    return os.environ[variable]


def wait_for(condition, timeout=15, explain=lambda: ""):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still not so after {timeout} s: {explain()}")
        time.sleep(0.01)
    return value
