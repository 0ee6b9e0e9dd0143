"""The saved state, on a disk that is as slow as the test wants."""

import asyncio
import json
import os
import stat
import threading

import pytest

from nmos import ApiError
from nmos_mxl.node.state import SavedState
from tests.support.loops import scenario, settle, until


class Disk:
    """Each write of a file stops at its sync until the test lets it `finish`."""

    def __init__(self, folder):
        self.folder, self.writes, self.failing = folder, 0, set()
        self._allowed = threading.Semaphore(0)

    def sync(self, descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            self.writes = number = self.writes + 1
            assert self._allowed.acquire(timeout=15)
            if number in self.failing:
                raise OSError(28, "No space left on device")

    def finish(self, writes=100):
        self._allowed.release(writes)

    def saved(self):
        return json.loads((self.folder / "state.json").read_text())["connections"]


@pytest.fixture
def disk(tmp_path, monkeypatch):
    made = Disk(tmp_path)
    monkeypatch.setattr(os, "fsync", made.sync)
    return made


async def during_a_write(disk, *keys):
    """The state, and a task for each change. The first is being written, and the rest arrived meanwhile."""
    state = SavedState(disk.folder, "test")

    async def put(key):
        await state.put("connections", key, {"name": key})
        return disk.saved()

    tasks = [asyncio.create_task(put(keys[0]))]
    await until(lambda: disk.writes)
    tasks += [asyncio.create_task(put(key)) for key in keys[1:]]
    await settle()
    return state, tasks


@scenario
async def test_a_change_during_a_write_is_acknowledged_only_once_it_is_in_the_file(disk):
    state, (first, second) = await during_a_write(disk, "a", "b")
    assert state.get("connections", "b") == {"name": "b"}
    disk.finish(1)
    assert await first == {"a": {"name": "a"}}
    await until(lambda: second.done() or disk.writes == 2)
    assert not second.done()
    disk.finish()
    assert await second == {"a": {"name": "a"}, "b": {"name": "b"}}


@scenario
async def test_changes_during_one_write_share_the_next(disk):
    state, tasks = await during_a_write(disk, "a", "b", "c", "d")
    disk.finish()
    assert [list(each) for each in await asyncio.gather(*tasks)][1:] == [["a", "b", "c", "d"]] * 3
    await state.flush()
    assert disk.writes == 2


@scenario
async def test_a_flush_waits_for_the_write_in_progress(disk):
    state, (first,) = await during_a_write(disk, "a")
    flush = asyncio.create_task(state.flush())
    await settle()
    assert not flush.done()
    disk.finish()
    await asyncio.gather(first, flush)
    assert (list(disk.saved()), disk.writes) == (["a"], 1)


@scenario
async def test_a_change_is_not_acknowledged_by_a_write_that_failed(disk):
    disk.failing = {2}
    _, tasks = await during_a_write(disk, "a", "b", "c")
    disk.finish()
    _, failed, last = await asyncio.gather(*tasks, return_exceptions=True)
    assert isinstance(failed, ApiError) and failed.status == 500
    assert list(last) == ["a", "b", "c"]
