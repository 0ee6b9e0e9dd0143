"""Running loops side by side, and the clock that they go by."""

import asyncio
from collections.abc import Awaitable


def loop_time() -> float:
    return asyncio.get_running_loop().time()


async def until_one_ends(*work: Awaitable[object]) -> None:
    """Cancel the rest, and raise what the first raised.

    Not a TaskGroup: one that fails leaves its parent task marked as cancelling, and on early releases of
    Python 3.11 the parent's next timeout then ends the task.
    """
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
