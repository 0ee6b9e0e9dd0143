"""The domains that a node has at the moment, and what `auto` means among them."""

import contextlib
import logging
import os
import shutil
import socket
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mxl
from nmos import ApiError, Json

from ..config import Mistake, NodeConfig

log = logging.getLogger("nmos_mxl")


@dataclass(frozen=True)
class Domains:
    by_id: dict[str, mxl.Domain]
    writable: list[str]
    problems: dict[Path, str]

    @classmethod
    def scan(cls, config: NodeConfig) -> "Domains":
        found, problems = mxl.find_domains(config.mxl.paths)
        return cls({each.id: each for each in found}, [each.id for each in found if each.writable], problems)

    @classmethod
    def prepare(cls, config: NodeConfig, *, create: bool = True) -> tuple["Domains", list[Mistake]]:
        """Scan, after making the domains that the configuration asks for, or without `create`, imagining them.

        The mistakes are those that a node cannot start with.
        """
        domains, faults = cls.scan(config), []
        missing = [
            path
            for path in domains.problems
            if config.mxl.creates and path in config.mxl.paths and not os.path.exists(path / "domain_def.json")
        ]
        for path in missing:
            id = _lasting_id(path)
            if create:
                try:
                    mxl.Domain.create(path, id=id)
                except mxl.MxlError as error:
                    faults.append(f"{error}; choose a folder that this user can write")
            else:
                domains.by_id[id] = mxl.Domain(path, id, path.name)
                domains.writable.append(id)
                del domains.problems[path]
        if create and missing:
            domains = cls.scan(config)
        # A folder that is only empty may be filled later. Anything else named outright has to be right.
        named = [
            why for path, why in domains.problems.items() if path in config.mxl.paths and not _is_empty_holder(path)
        ]
        faults = faults or named or ([] if domains.by_id else list(domains.problems.values()))
        return domains, [Mistake(("mxl", "domains"), each) for each in faults]

    def reclaim(self, device_id: str) -> None:
        """Remove what an earlier run of this node left behind. Other writers' leftovers are not ours to touch."""
        for id in self.writable:
            with contextlib.suppress(mxl.MxlError):  # it has been unmounted
                for path, size in self.by_id[id].sweep(owner=device_id, on_error=log.warning).items():
                    log.info("reclaimed %d bytes in %s", size, path)

    def warn(self, before: "Domains") -> None:
        for path, problem in self.problems.items():
            if before.problems.get(path) != problem:
                log.warning("domain left out: %s", problem)
        for id, domain in self.by_id.items():
            if id not in before.by_id:
                log.info(
                    "domain %s (%s) at %s%s",
                    id,
                    domain.label,
                    domain.path,
                    "" if id in self.writable else ", read-only",
                )
                with contextlib.suppress(OSError):
                    if not domain.in_memory:
                        log.warning("%s is not in RAM, so media will be written to disk; use a tmpfs", domain.path)

    def named(self, name: str) -> mxl.Domain | None:
        return next(
            (
                each
                for each in self.by_id.values()
                if name.lower() == each.id or name == each.label or Path(name) == each.path
            ),
            None,
        )

    def get(self, id: str) -> mxl.Domain:
        if id not in self.by_id:
            raise ApiError(400, f"mxl_domain_id: domain {id} is not mounted here")
        return self.by_id[id]

    def for_sender(self, configured: str | None) -> mxl.Domain:
        """With no writable domain it is the first one, so that the attempt says why it cannot be written."""
        if configured is None:
            domain = self.by_id.get(next(iter(self.writable or self.by_id), ""))
        else:
            domain = self.named(configured)
        if domain is None:
            raise ApiError(400, f"mxl_domain_id: cannot resolve auto: {configured or 'a domain'} is not mounted here")
        return domain

    def holders(self, flow_id: str) -> list[mxl.Domain]:
        """The domains that have a flow, those where it is live first. This reads them."""
        return sorted(
            (each for each in self.by_id.values() if each.holds(flow_id)), key=lambda each: not _is_live(each, flow_id)
        )

    def for_receiver(self, flow_id: str | None, holders: Sequence[mxl.Domain]) -> mxl.Domain | None:
        """None when there are several and no flow yet to tell them apart."""
        if len(self.by_id) == 1:
            return next(iter(self.by_id.values()))
        if flow_id is not None and not holders:
            raise ApiError(
                400,
                f"mxl_domain_id: cannot resolve auto: flow {flow_id} is in none of this receiver's domains "
                f"({', '.join(self.by_id) or 'it has none'}); name one, to wait for the flow there",
            )
        return next(iter(holders), None)

    def status(self, *, looking: bool = True) -> list[Json]:
        """Without `looking`, it has only what is known without reading them."""
        return [self._describe(each, looking) for each in self.by_id.values()]

    def _describe(self, domain: mxl.Domain, looking: bool) -> Json:
        found: Json = {"id": domain.id, "label": domain.label, "path": str(domain.path), "flows": []}
        found |= {"writable": domain.id in self.writable, "history_ms": domain.history_ns / 1e6}
        if not looking:
            return found
        with contextlib.suppress(OSError, mxl.MxlError):  # it may have been unmounted since the scan
            found |= {
                "in_memory": domain.in_memory,
                "free_bytes": shutil.disk_usage(domain.path).free,
                "flows": domain.flow_ids(),
            }
        return found


def _is_live(domain: mxl.Domain, flow_id: str) -> bool:
    try:
        return domain.is_live(flow_id)
    except mxl.MxlError:
        return False


def _is_empty_holder(path: Path) -> bool:
    return os.path.isdir(path) and not os.path.exists(path / "domain_def.json")


def _lasting_id(path: Path) -> str:
    """The same after a reboot has emptied the tmpfs, so that saved connections still name it."""
    machine = ""
    with contextlib.suppress(OSError):
        machine = Path("/etc/machine-id").read_text()
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"mxl://{socket.gethostname()}/{machine.strip()}{path}"))
