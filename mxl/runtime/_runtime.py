"""What the node needs of a runtime. `Processes` is the real one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Protocol

from ._code import Code, Description
from ._orders import FlowAddress, Job, Plan
from ._status import Status
from ._viewer import Viewer


class Worker(Protocol):
    """Keeps one function running as it is wanted."""

    @property
    def status(self) -> Status:
        """Its counts include those of earlier processes."""

    def want(self, job: Job | None, plan: Plan) -> None:
        """Bring this about, and keep trying if it fails. With no job, stop."""

    async def attempt(self, job: Job, plan: Plan, port: str) -> None:
        """Put this into effect now, or raise `MxlError` if it cannot run or `port` cannot have its flow.

        It lasts only if `want` is then called with the same, before anything else is awaited.
        """

    async def settled(self, *, starting: bool = True) -> None:
        """Wait until what is wanted is in effect or has failed. Without `starting`, not for a process to start."""

    async def written(self, until: int) -> None:
        """Wait, for a short while, until the function has been called for an MXL time."""

    @property
    def files(self) -> Mapping[Path, bytes]:
        """The `digest` of each of the user's files, as the running process loaded it."""


class Runtime(Protocol):
    def start(self) -> None:
        """Get ready. Calling this early takes the time of loading libraries off the first request."""

    async def compile(self, codes: Sequence[Code]) -> None:
        """Have the pixel kernels in their cache if any of these uses them, so that no time limit has to cover that."""

    async def describe(self, codes: Sequence[Code]) -> list[Description]:
        """A fault in a user's code is among its mistakes. Any other raises `MxlError`."""

    async def try_out(self, job: Job, *, thorough: bool) -> None:
        """Load a job with no flow, and raise `MxlError` if that fails. A user's function is called once, with
        absent inputs, if it has an output. A user's class or function of a stream is run only if `thorough`."""

    def worker(self, on_change: Callable[[], None]) -> Worker:
        """`on_change` is called when the `outline` or the `findings` of its status change."""

    def viewer(self, address: FlowAddress) -> AbstractAsyncContextManager[Viewer]:
        """Open a flow where it can harm nothing else, however damaged it is."""

    @property
    def dropped_lines(self) -> int:
        """The log lines that workers could not pass on."""

    async def released(self, timeout: float) -> None:
        """Wait until the workers that are stopping write no more, or for `timeout` seconds."""

    async def close(self) -> None:
        """End every process."""
