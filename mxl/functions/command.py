"""Another program, which does its own reading or writing."""

import contextlib
import logging
import os
import re
import shutil
import signal
import subprocess
import threading
from pathlib import Path
from time import monotonic
from typing import IO, Annotated, Any

from pydantic import BeforeValidator, Field

import mxl

from .._lifetime import describe_exit, die_with

log = logging.getLogger("mxl.command")

_TERM_GRACE = 2.0  # seconds from SIGTERM to SIGKILL
_LONGEST_LINE = 4096


def _arguments(given: Any) -> Any:
    if not isinstance(given, list):
        raise ValueError("no shell is used, so give a list, as in [program, --flow, '{flow_id}']")
    # YAML reads a bare {flow_id} as a mapping.
    return [
        f"{{{next(iter(each))}}}" if isinstance(each, dict) and list(each.values()) == [None] else each
        for each in given
    ]


_Argv = Annotated[list[Annotated[str, Field(pattern=r"^[^\x00]*$")]], Field(min_length=1), BeforeValidator(_arguments)]


class _Command:
    """The program runs while there is a flow, and is started afresh for each new one."""

    def __init__(self, argv: _Argv, folder: Path = Path()) -> None:
        if "{" not in argv[0] and not shutil.which(str(folder / argv[0]) if "/" in argv[0] else argv[0]):
            remedy = f"there is no program {argv[0]}; give its path, or put it on PATH"
            raise mxl.FunctionError(f"cannot run {argv[0]}: {remedy}", "options", "argv")
        self._argv, self._folder = argv, folder
        self._flow: mxl.Flow | None = None
        self._program: _Program | None = None

    def close(self) -> None:
        program, self._program = self._program, None
        if program is not None:
            program.end()

    def _run_on(self, flow: mxl.Flow | None) -> None:
        if flow is not self._flow:
            self.close()
            self._flow, self._program = flow, _Program(self._argv, self._folder, flow) if flow else None
        elif self._program is not None:
            self._program.check()


class CommandSource(_Command):
    """Runs a program that writes a flow."""

    def __call__(self, out: Annotated[mxl.FlowOut, mxl.Port(external=True)]) -> None:
        self._run_on(out)


class CommandSink(_Command):
    """Runs a program that reads a flow."""

    def __call__(self, input: Annotated[mxl.FlowIn, mxl.Port(external=True)]) -> None:
        self._run_on(input)


class _Program:
    def __init__(self, template: list[str], folder: Path, flow: mxl.Flow) -> None:
        values = {"domain": str(flow.domain.path), "flow_id": flow.id, "flow_def": str(flow.definition_path)}
        argv = [re.sub(r"\{(domain|flow_id|flow_def)\}", lambda found: values[found[1]], each) for each in template]
        parent = os.getpid()
        try:
            self._process = subprocess.Popen(
                argv,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=0,
                preexec_fn=lambda: die_with(parent),
            )
        except OSError as error:
            raise mxl.MxlError(f"cannot run {argv[0]}: {error.strerror}") from error
        self._name, self._last_line = argv[0], ""
        self._logger = threading.Thread(target=self._log, args=(self._process.stdout,), daemon=True)
        self._logger.start()

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            self._logger.join(0.2)
            said = f"; it last said: {self._last_line}" if self._last_line else ""
            raise mxl.MxlError(f"{self._name} {describe_exit(code)}{said}")

    def end(self) -> None:
        """SIGTERM to the whole group, and SIGKILL to whatever is left of it after the grace."""
        deadline, pause = monotonic() + _TERM_GRACE, threading.Event()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGTERM)
            while monotonic() < deadline:
                self._reap(os.WNOHANG)
                os.killpg(self._process.pid, 0)
                pause.wait(0.005)
            os.killpg(self._process.pid, signal.SIGKILL)
            self._reap(0)
        self._logger.join(0.2)

    def _reap(self, flags: int) -> None:
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-self._process.pid, flags)[0]:
                pass

    def _log(self, output: IO[bytes]) -> None:
        with output:
            while line := output.readline(_LONGEST_LINE):
                if text := line.decode(errors="replace").rstrip():
                    self._last_line = text[:300]
                    log.info("%s", text)
