"""The runtime that gives every piece of work a process of its own."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from .._errors import MxlError
from .._kernels import COMPILING_TIME, machine_code
from ._code import Code, Description, Mistake
from ._errands import Errands
from ._messages import LOADING_TIME, Describe, TryOut, View
from ._orders import FlowAddress, Job
from ._pixel_work import does_pixel_work
from ._pool import Pool
from ._process import Process
from ._runtime import Worker
from ._supervisor import Supervisor
from ._viewer import PREVIEW_TIME, Viewer

_AT_ONCE = 4  # processes that only load code


class Processes:
    """`preload` names modules for the fork server to import, so that every worker shares them."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        self._pool = Pool(preload)
        self._domains = Errands("the domain", 1.0)
        self._sources = Errands("a function's source")
        self._compiler = Errands("the compiler", COMPILING_TIME)
        self._loading = asyncio.Semaphore(_AT_ONCE)

    def start(self) -> None:
        self._pool.start()

    async def compile(self, codes: Sequence[Code]) -> None:
        distinct = {(each.type, each.call, each.search_path): each for each in codes}
        with contextlib.suppress(MxlError):  # each function that needs the kernels fails with the reason
            if await self._sources.run(lambda: any(map(does_pixel_work, distinct.values()))):
                await self._compiler.run(machine_code)

    async def describe(self, codes: Sequence[Code]) -> list[Description]:
        """The types share a process. Each of the users' modules has its own, so that it can spoil no other."""
        groups: dict[object, list[int]] = {}
        for place, code in enumerate(codes):
            groups.setdefault(code.call and (code.call.partition(":")[0], code.search_path), []).append(place)
        found: dict[int, Description] = {}

        async def describe(places: list[int]) -> None:
            group = [codes[each] for each in places]
            try:
                async with self._loading:
                    timeout = LOADING_TIME + max(each.timeout for each in group)
                    found.update(zip(places, await self._once(Describe(group), timeout), strict=True))
            except MxlError as error:
                if group[0].call is None:
                    raise
                for place, code in zip(places, group, strict=True):
                    found[place] = Description(mistakes=(Mistake((), f"cannot load {code}: {error}"),))

        await asyncio.gather(*map(describe, groups.values()))
        return [found[place] for place in range(len(codes))]

    async def try_out(self, job: Job, *, thorough: bool) -> None:
        async with self._loading:
            await self._once(TryOut(job, thorough), LOADING_TIME + job.code.timeout, job.name)

    def worker(self, on_change: Callable[[], None]) -> Worker:
        return Supervisor(self._pool, self._domains, on_change)

    @contextlib.asynccontextmanager
    async def viewer(self, address: FlowAddress) -> AsyncIterator[Viewer]:
        async with self._process("preview", PREVIEW_TIME) as process:
            await process.ask(View(address), PREVIEW_TIME)
            yield Viewer(process)

    @property
    def dropped_lines(self) -> int:
        return self._pool.dropped_lines

    async def released(self, timeout: float) -> None:
        await self._pool.released(timeout)

    async def close(self) -> None:
        await self._pool.close()

    async def _once(self, request: object, timeout: float, name: str = "loading") -> Any:
        """The answer of a process that does nothing else."""
        async with self._process(name, timeout) as process:
            return await process.ask(request, timeout)

    @contextlib.asynccontextmanager
    async def _process(self, name: str, patience: float) -> AsyncIterator[Process]:
        process = await self._pool.spawn(name, patience)
        try:
            yield process
        finally:
            await process.end()
