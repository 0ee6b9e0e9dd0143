"""Other programs as senders and receivers. Their state is read from the flow, not from the process."""

import contextlib
import logging
import os
import re
import signal
import subprocess
import threading
from collections.abc import Callable
from time import monotonic
from typing import IO

from .._errors import FlowInUse, MxlError
from .._layout import flow_folder
from ._follower import Follower
from ._jobs import Command, FlowAddress, Status
from ._messages import Spawned, Start
from ._prctl import die_with
from ._process import describe_exit
from ._receiving import Following
from ._task import Task

log = logging.getLogger("mxl.command")

_TERM_GRACE = 2.0  # seconds from SIGTERM to SIGKILL
_FLOW_WAIT = 2.0  # an activation waits this long for the program's flow, so that an early exit is its answer
_LONGEST_LINE = 4096


class _Program:
    def __init__(self, command: Command, address: FlowAddress, flow_def: str, tell: Callable[[object], None]) -> None:
        values = {"domain": str(address.domain.path), "flow_id": address.flow_id, "flow_def": flow_def}
        argv = [re.sub(r"\{(domain|flow_id|flow_def)\}", lambda found: values[found[1]], each) for each in command.argv]
        parent = os.getpid()
        try:
            self._process = subprocess.Popen(
                argv,
                cwd=command.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=0,
                preexec_fn=lambda: die_with(parent),
            )
        except OSError as error:
            raise MxlError(f"cannot run {argv[0]}: {error.strerror}") from error
        self._name, self._tell, self._last_line = argv[0], tell, ""
        tell(Spawned(self._process.pid))
        self._logger = threading.Thread(target=self._log, args=(self._process.stdout,), daemon=True)
        self._logger.start()

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            self._logger.join(0.2)
            said = f"; it last said: {self._last_line}" if self._last_line else ""
            raise MxlError(f"{self._name} {describe_exit(code)}{said}")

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
        self._tell(Spawned(None))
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


def _advance(follower: Follower) -> int:
    """How far the head has moved since the last look. The first write counts for nothing."""
    before = follower.head
    return max(follower.head - before, 0) if follower.observe() and before else 0


class CommandSender(Task):
    def _begin(self, start: Start) -> None:
        output = self.job.output
        assert output is not None and isinstance(self.job.function, Command)
        if not output.domain.remove(output.definition.id):
            raise FlowInUse(f"flow {output.definition.id} in {output.domain.path} already has a live writer")
        flow_def = os.memfd_create("flow_def.json")  # a file that nothing can leave behind
        os.write(flow_def, output.definition.to_json().encode())
        self._program = _Program(self.job.function, output.address, f"/proc/{os.getpid()}/fd/{flow_def}", self._tell)
        self._follower = Follower(output.address, None, self._backend)
        deadline = monotonic() + _FLOW_WAIT
        while not self._follower.moved and monotonic() < deadline:
            self._step()

    def run(self) -> None:
        while not self.stop.is_set():
            self._step()

    def close(self) -> None:
        self._program.end()
        if output := self.job.output:
            output.domain.remove(output.definition.id)

    def status(self) -> Status:
        follower = self._follower
        state, detail = follower.state
        state, detail = ("writing", "") if state == "receiving" else ("failed", f"the command runs, but {detail}")
        return Status(state, detail, self.count, 0, follower.lag_ns, follower.definition)

    def _step(self) -> None:
        self._program.check()
        self.count += _advance(self._follower)
        self.stop.wait(0.02)


class CommandReceiver(Following):
    """The program runs while there is a flow to read, and is started afresh for each new one."""

    def _begin(self, start: Start) -> None:
        super()._begin(start)
        self._program: _Program | None = None
        self._reading: object = None
        self._step()

    def run(self) -> None:
        while not self.stop.is_set():
            self._idle()
            self._step()

    def close(self) -> None:
        program, self._program = self._program, None
        if program is not None:
            program.end()

    def _step(self) -> None:
        follower = self._current()
        self.count += _advance(follower)
        if follower.reader is not self._reading:
            self.close()
            self._reading = follower.reader
            if follower.reader is not None and (address := follower.address) is not None:
                assert isinstance(self.job.function, Command)
                flow_def = flow_folder(address.domain.path, address.flow_id) / "flow_def.json"
                self._program = _Program(self.job.function, address, str(flow_def), self._tell)
        elif self._program is not None and not (follower.reader and follower.reader.is_stale()):
            self._program.check()
