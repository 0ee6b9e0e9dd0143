"""The one timer behind scheduled IS-05 and IS-08 activations."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from ._time import SECOND, tai_now

log = logging.getLogger("nmos")

_LONGEST_SLEEP = 1.0  # the loop's timers are monotonic and TAI may be stepped, so look again this often


class Scheduler:
    """Runs jobs at TAI times, on the event loop. `clock` gives that time in nanoseconds."""

    def __init__(self, clock: Callable[[], int] = tai_now) -> None:
        self.clock = clock
        self._jobs: dict[object, tuple[int, Callable[[], Awaitable[None]]]] = {}
        self._running: set[asyncio.Task[None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._next: int | None = None

    def add(self, key: object, at: int, action: Callable[[], Awaitable[None]]) -> None:
        """Run `action` at a TAI time, or at once if that is past."""
        self._jobs[key] = at, action
        if self._next is None or at < self._next:
            self._arm(at)

    def cancel(self, key: object) -> None:
        """Call off a job, unless it has begun."""
        self._jobs.pop(key, None)

    def run_due(self) -> "list[asyncio.Task[None]]":
        """Start whatever is due by the clock, earliest first. The timer calls this."""
        now, started = self.clock(), []
        for key in sorted((key for key, job in self._jobs.items() if job[0] <= now), key=lambda k: self._jobs[k][0]):
            started.append(task := asyncio.create_task(_logged(self._jobs.pop(key)[1])))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        self._arm(min((at for at, _ in self._jobs.values()), default=None))
        return started

    def close(self) -> None:
        """Call off every job that has not begun."""
        self._jobs.clear()
        self._arm(None)

    def _arm(self, at: int | None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._next = None, at
        if at is not None:
            delay = min(max(at - self.clock(), 0) / SECOND, _LONGEST_SLEEP)
            self._timer = asyncio.get_running_loop().call_later(delay, self.run_due)


async def _logged(action: Callable[[], Awaitable[None]]) -> None:
    try:
        await action()
    except Exception:
        log.exception("a scheduled activation failed")
