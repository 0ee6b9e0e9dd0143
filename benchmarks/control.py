"""IS-12 and BCP-008: a large device model, and how soon a subscriber hears."""

import asyncio
import os
import signal
import time

from tests.support.control import ncp
from tests.support.loops import until

from .common import limit, processor_time, site

_DELAY = 3


def control(seconds=30):
    """The subscriber answers pings and does nothing else. The figure is the whole node's, and not only its share."""

    async def idle(node):
        async with ncp(node) as client:
            oids = [1, *(each["oid"] for each in await client.call(1, "2m1", recurse=True))]
            assert len(await client.subscribe(*oids)) > 1000
            before = processor_time(node.process.pid)
            await asyncio.sleep(seconds)
            assert await client.get(oids[-1], "oid") == oids[-1]
            return 100 * (processor_time(node.process.pid) - before) / seconds

    with site() as place:
        start = time.perf_counter()
        node = place.node(
            senders={f"out {n}": {"video": "1080p50"} for n in range(500)},
            receivers={f"in {n}": {"video": "1080p50"} for n in range(500)},
        )
        yield limit("1,000 monitors: until serving", time.perf_counter() - start, "s", 3)
        yield limit("1,000 monitors: the node with an idle subscriber, of one core", asyncio.run(idle(node)), "%", 1)


def health():
    """From a signal to the writer's process until the notification of `overallStatus`."""

    async def faults(writer, node):
        pid, rows = writer.wait("bars", "writing")["pid"], []
        async with ncp(node) as client:
            await client.subscribe("receivers.in")
            levels = await client.history("receivers.in", "overallStatus")
            node.connect("in", writer.flow_id("bars"))
            await asyncio.sleep(_DELAY + 1)
            for words, signum, pids in (
                ("stopped", signal.SIGSTOP, [pid]),
                ("continued", signal.SIGCONT, [pid]),
                ("killed", signal.SIGKILL, [writer.process.pid, pid]),
            ):
                start, count = time.monotonic(), len(levels())
                for each in pids:
                    os.kill(each, signum)
                await until(lambda: len(levels()) > count)  # noqa: B023
                rows.append(
                    limit(f"A writer is {words}: until BCP-008 says so", time.monotonic() - start, "s", _DELAY + 0.5)
                )
                await asyncio.sleep(1)
            assert levels() == [1, 3, 1, 3], levels()
        return rows

    with site() as place:
        bars = {"video": "640x360p50", "enabled": True, "source": {"type": "bars", "timeout": 60}}
        writer, node = place.node("Writer", senders={"bars": bars}), place.node(receivers={"in": {"video": "any"}})
        yield from asyncio.run(faults(writer, node))
