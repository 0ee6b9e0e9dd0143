"""For tests that run on an event loop."""

import asyncio
import functools


def scenario(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return run


async def until(condition):
    async with asyncio.timeout(15):
        while not condition():
            await asyncio.sleep(0.005)


async def settle():
    """Let every task run until it waits for something. It counts turns of the loop, so load cannot change it."""
    for _ in range(50):
        await asyncio.sleep(0)
