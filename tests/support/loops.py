"""For tests that run on an event loop."""

import asyncio
import functools
import selectors


def scenario(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return run


class _Skipping(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and no timer is set"
        self.now += timeout
        return super().select(0)


class _SimulatedLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.now


def simulated(test):
    """As `scenario`, on a clock that jumps to the next timer and otherwise stands still. Not for sockets or threads."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        with asyncio.Runner(loop_factory=_SimulatedLoop) as runner:
            runner.run(test(*arguments, **keywords))

    return run


async def until(condition):
    async with asyncio.timeout(15):
        while not condition():
            await asyncio.sleep(0.005)


async def settle():
    """Let every task run until it waits for something. It counts turns of the loop, so load cannot change it."""
    for _ in range(50):
        await asyncio.sleep(0)
