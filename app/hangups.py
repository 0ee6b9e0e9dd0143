"""SIGHUP, which ends no server. This is imported before anything slow, so it imports nothing slow itself."""

import contextlib
import signal
from collections.abc import Callable, Iterator

_listeners: list[Callable[[], object]] = []
_heard = False


def survive() -> None:
    """A handler, since child processes would inherit an ignored signal."""
    signal.signal(signal.SIGHUP, _hear)


@contextlib.contextmanager
def calling(callback: Callable[[], None]) -> Iterator[None]:
    """Call back on the running loop for each SIGHUP, and at once if there was one during start-up."""
    import asyncio

    loop = asyncio.get_running_loop()

    def listener() -> None:
        loop.call_soon_threadsafe(callback)

    _listeners.append(listener)
    if _heard:
        listener()
    try:
        yield
    finally:
        _listeners.remove(listener)


def _hear(*_: object) -> None:
    global _heard
    _heard = True
    for each in _listeners:
        each()
