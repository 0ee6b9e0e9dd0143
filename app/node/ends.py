"""What a sender and a receiver have in common: a worker, IS-05 settings, and a state."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import mxl
from mxl._workers import Feed, FlowAddress, Job, Plan, Status, Worker
from nmos import ApiError
from nmos.connection import AUTO, Settings

if TYPE_CHECKING:
    from .media import Media

_CLIENT_FAULTS = (mxl.FlowIncompatible, mxl.FlowInUse, mxl.FlowDamaged)


class End(ABC):
    kind: ClassVar[str]

    def __init__(self, media: "Media", name: str) -> None:
        self.media, self.name = media, name
        self.id = media.identity.id(self.kind, name)
        self.worker = Worker(media.pool, self._worker_changed)
        self.stranded = ""  # why it is enabled and yet has no worker
        self.removed = False

    @abstractmethod
    def publish(self) -> None:
        """Bring its IS-04 resources and IS-11 state up to date."""

    @abstractmethod
    def resolve(self, settings: Settings) -> Settings:
        """Settings with no `auto`, and no null that enabling fills in. Raises `ApiError` if that cannot be done."""

    @abstractmethod
    def job(self, settings: Settings) -> Job:
        """For resolved settings."""

    @abstractmethod
    def plan(self) -> Plan: ...

    @abstractmethod
    def feed(self) -> Feed:
        """Its flow, for whatever reads it inside this node."""

    @abstractmethod
    def _applied(self, at: int) -> None:
        """The worker has been started, re-pointed or stopped, with effect from an MXL time."""

    @property
    def address(self) -> FlowAddress | None:
        job = self.worker.job
        return None if job is None else job.output.address if job.output else job.source

    def status(self) -> Status:
        status = self.worker.status
        if self.stranded:
            return replace(status, state="failed" if self.kind == "sender" else "waiting", detail=self.stranded)
        return status

    async def activate(self, settings: Settings, at: int, *, insist: bool = False) -> Settings:
        if settings.enabled:
            settings = self.resolve(settings)
            job = self.job(settings)
            if self.worker.job is None:
                await self.worker.replan(self.plan())
            with refusals():
                await self.worker.run(job, insist=insist)
            await self.worker.replan(self.plan())
        else:
            settings = self.resolve_disabled(settings)
            await self.worker.stop()
        self.stranded = ""
        self._applied(at)
        await self.media.replan_readers_of(self)
        return settings

    async def resume(self, active: Settings, staged: Settings) -> Settings:
        """Be as `active` says, after a restart, a reload or a change of domains. This never fails: what cannot
        be done now is reported and tried again, and media that is running is left running."""
        if not active.enabled:
            lost = staged.domain_id == AUTO and active.domain_id not in self.media.domains.by_id
            return self.resolve_disabled(replace(active, domain_id=AUTO)) if lost else active
        wanted = active
        if staged.domain_id in (AUTO, None) and self._should_resolve_again(active):
            wanted = replace(active, domain_id=AUTO)
        try:
            return await self.activate(wanted, mxl.now(), insist=True)
        except ApiError as error:
            if self.worker.job is None:
                self.stranded = error.message
                self.publish()
            return active

    def resolve_disabled(self, settings: Settings) -> Settings:
        """Disabling never fails: what cannot be resolved is null."""
        try:
            return self.resolve(settings)
        except ApiError:
            return self.resolve(replace(settings, domain_id=None))

    def _should_resolve_again(self, active: Settings) -> bool:
        return active.domain_id not in self.media.domains.by_id

    def _make_job(self, **arguments: Any) -> Job:
        chosen = self.media.config.mxl
        return Job(self.name, backend=chosen.backend, library=chosen.library_path, **arguments)

    def _worker_changed(self) -> None:
        if not self.removed:
            self.publish()


@contextlib.contextmanager
def refusals() -> Iterator[None]:
    """The one place where the media's errors become HTTP's."""
    try:
        yield
    except mxl.MxlError as error:
        raise ApiError(400 if isinstance(error, _CLIENT_FAULTS) else 500, str(error)) from error
