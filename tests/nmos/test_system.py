"""IS-09: choosing a System API, and following it."""

import asyncio

import httpx
import pytest

from nmos.discovery import FixedUrls
from nmos.system import Follower
from tests.support.loops import simulated


def configuration(interval, **more):
    return {"id": "1", "version": "1:0", "is04": {"heartbeat_interval": interval}} | more


async def followed(answers, *steps):
    """The intervals that it passed on, when each host was asked, and its status. A step is seconds, or new answers."""
    asked, intervals = [], []

    async def answer(request):
        assert request.url.path == "/x-nmos/system/v1.0/global"
        asked.append((request.url.host, asyncio.get_running_loop().time()))
        if (found := answers[request.url.host]) is None:
            await asyncio.sleep(1000)
        return found if isinstance(found, httpx.Response) else httpx.Response(200, json=found)

    client, urls = httpx.AsyncClient(transport=httpx.MockTransport(answer)), [f"http://{each}" for each in answers]
    follower = Follower(FixedUrls(urls), client, lambda found: intervals.append(found["is04"]["heartbeat_interval"]))
    running = asyncio.create_task(follower.run())
    for each in steps:
        answers.update(each) if isinstance(each, dict) else await asyncio.sleep(each)
    running.cancel()
    return intervals, asked, follower.status()


@pytest.mark.parametrize(
    "first",
    [None, httpx.Response(500), httpx.Response(200, text="<html>"), [], *map(configuration, (0, 1001, "5", True))],
    ids=str,
)
@simulated
async def test_one_that_fails_or_talks_nonsense_is_passed_over(first):
    intervals, asked, status = await followed({"a": first, "b": configuration(7, other=1), "c": configuration(9)}, 30)
    assert (intervals, [host for host, _ in asked], status["url"]) == ([7], ["a", "b"], "http://b")


@simulated
async def test_it_backs_off_and_then_reads_once_a_minute_and_keeps_the_last_through_an_outage():
    down = {"a": httpx.Response(503)}
    steps = 10, {"a": configuration(2)}, 70, {"a": configuration(3)}, 60, dict(down), 55.5
    intervals, asked, status = await followed(down, *steps)
    assert [time for _, time in asked] == [0, 1, 3, 7, 15, 75, 135, 195] and intervals == [2, 3]
    assert (status["global"], status["problem"]) == (configuration(3), "http://a: it answered 503")


@simulated
async def test_an_endless_answer_is_refused():
    _, _, status = await followed({"a": configuration(5, label="x" * 70_000)}, 0.5)
    assert "larger than the limit" in status["problem"]
