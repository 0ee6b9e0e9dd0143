"""Calls that may block for good, as any call on a file system may."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import TypeVar

from .._errors import MxlError

_T = TypeVar("_T")
_AT_ONCE = 4


class NoAnswer(MxlError):
    """A call did not return in time. It may yet."""


class Errands:
    """Runs calls apart from the event loop, with a deadline. `place` names what they wait for.

    asyncio's own threads will not do: they are shared, so one dead mount would take them all, and a process cannot
    exit while one is stuck.
    """

    def __init__(self, place: str, deadline: float = 5.0, *, at_once: int = _AT_ONCE) -> None:
        self._place, self._deadline = place, deadline
        self._room = asyncio.Semaphore(at_once)

    async def run(self, call: Callable[[], _T]) -> _T:
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[Callable[[], _T]] = loop.create_future()

        def finish(result: Callable[[], _T]) -> None:
            self._room.release()
            if not outcome.done():
                outcome.set_result(result)

        def work() -> None:
            result = _outcome_of(call)
            with contextlib.suppress(RuntimeError):  # the loop has been closed
                loop.call_soon_threadsafe(finish, result)

        try:
            async with asyncio.timeout(self._deadline):
                await self._room.acquire()
                threading.Thread(target=work, daemon=True).start()
                result = await outcome
        except TimeoutError:
            raise NoAnswer(f"{self._place} did not answer within {self._deadline:g} s") from None
        return result()


def _outcome_of(call: Callable[[], _T]) -> Callable[[], _T]:
    """What returns the call's value, or raises its error."""
    try:
        value = call()
    except Exception as error:
        failure = error

        def fail() -> _T:
            raise failure

        return fail
    return lambda: value
