import asyncio
import time

import pytest

from nmos import ResourceStore, Scheduler, format_time, parse_time, tai_now, tai_offset
from nmos._tasks import until_one_ends


@pytest.mark.parametrize(("utc", "offset"), [(0, 0), (1483228799, 36), (1483228800, 37), (1_800_000_000, 37)])
def test_leap_seconds(utc, offset):
    assert tai_offset(utc) == offset


def test_nmos_time_is_true_tai():
    assert round((tai_now() - time.time_ns()) / 1e9) == 37


def test_the_part_after_the_colon_is_nanoseconds():
    assert parse_time("5:10") == 5_000_000_010
    assert format_time(5_000_000_010) == "5:10"
    for text in ("5", "5.1", "-1:0", "1:0\n", "9" * 5000 + ":0"):
        with pytest.raises(ValueError, match="not a time"):
            parse_time(text)


def test_versions_only_increase_and_only_with_a_change():
    clock, heard = iter([100, 50, 50]), []
    store = ResourceStore(lambda: next(clock))
    store.watch(lambda *change: heard.append(change))
    versions = []
    for label in ("a", "a", "b"):
        store.put("node", {"id": "n", "label": label})
        versions.append(store.get("node", "n")["version"])
    store.touch("node", "n")
    assert [*versions, store.get("node", "n")["version"]] == ["0:100", "0:100", "0:101", "0:102"]
    assert heard == [("node", "n")] * 3


def test_a_failed_loop_ends_its_fellows_and_leaves_the_caller_able_to_time_out():
    async def fail():
        raise KeyError

    async def scenario():
        with pytest.raises(KeyError):
            await until_one_ends(asyncio.Event().wait(), fail())
        return asyncio.current_task().cancelling(), len(asyncio.all_tasks())

    assert asyncio.run(scenario()) == (0, 1)


def test_the_scheduler_runs_what_is_due_in_order_and_survives_a_failure():
    async def scenario():
        now, ran = [0], []
        scheduler = Scheduler(lambda: now[0])

        async def action(name):
            ran.append(name)
            raise RuntimeError

        for name, at in (("late", 30), ("second", 20), ("first", 10), ("cancelled", 5)):
            scheduler.add(name, at * 10**9, lambda name=name: action(name))
        scheduler.cancel("cancelled")
        now[0] = 20 * 10**9
        await asyncio.gather(*scheduler.run_due())
        return ran

    assert asyncio.run(scenario()) == ["first", "second"]
