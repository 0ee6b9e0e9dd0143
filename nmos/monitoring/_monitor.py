"""One receiver's or sender's monitor."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

from .._store import Json
from ..model import MethodError, Object, Property, Status, id_json, touchpoint
from ._classes import RECEIVER_MONITOR, SENDER_MONITOR, STATUS_MONITOR
from ._indicator import Finding, Indicator, Level

DEFAULT_DELAY, LONGEST_DELAY = 3, 3600
_DELAY, _AUTO_RESET = "statusReportingDelay", "autoResetCountersAndMessages"
_DELAY_LIMITS = {"defaultValue": DEFAULT_DELAY, "minimum": 0, "maximum": LONGEST_DELAY, "step": 1}
_CONSTRAINTS = [{"propertyId": id_json(STATUS_MONITOR.ids[_DELAY])} | _DELAY_LIMITS]
_LIMITED_DELAY = Property(_DELAY, "NcUint32", constraints=_DELAY_LIMITS, writable=True)
_INACTIVE = Finding(Level.NEUTRAL)
_CLASSES = {"receiver": RECEIVER_MONITOR, "sender": SENDER_MONITOR}
_NAMES = {  # for each of the four domains, in the order of `Findings`: its status, message and counter
    kind: [tuple(f"{each}Status{suffix}" for suffix in ("", "Message", "TransitionCounter")) for each in domains]
    for kind, domains in (
        ("receiver", ("link", "connection", "stream", "externalSynchronization")),
        ("sender", ("link", "transmission", "essence", "externalSynchronization")),
    )
}


class Findings(NamedTuple):
    """`transport` is a receiver's connection or a sender's transmission, and `content` its stream or essence."""

    link: Finding = Finding()
    transport: Finding = _INACTIVE
    content: Finding = _INACTIVE
    synchronization: Finding = Finding(Level.NEUTRAL)


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    """An event loop is one."""

    def time(self) -> float: ...

    def call_at(self, when: float, callback: Callable[[], object], /) -> Timer: ...


class Monitor(Object):
    """Tell it of each activation and deactivation, and of what is true. It applies the reporting delay.

    `unit` names what its packet counters count. Its synchronization source is `internal`.
    """

    def __init__(
        self, kind: Literal["receiver", "sender"], role: str, id: str, clock: Clock, unit: str = "packets"
    ) -> None:
        super().__init__(
            _CLASSES[kind],
            role,
            enabled=True,
            touchpoints=[touchpoint(kind, id)],
            runtimePropertyConstraints=_CONSTRAINTS,
            synchronizationSourceId="internal",
            statusReportingDelay=DEFAULT_DELAY,
            autoResetCountersAndMessages=True,
        )
        self.active, self.unit = False, unit
        self._names, self._clock = _NAMES[kind], clock
        self._indicators = [Indicator(each) for each in Findings()]
        self._timer: Timer | None = None
        self._totals = self._zeros = (0, 0)  # lost and late: since the start, and at the last reset
        self._publish()

    def activate(self) -> None:
        """It is healthy at once, and nothing worse is reported for the delay."""
        self.active, until = True, self._clock.time() + self.read(_DELAY)
        for each in self._indicators[1:3]:
            each.start(Finding(), until)
        if self.read(_AUTO_RESET):
            self._reset()
        self._publish()

    def deactivate(self, cause: str | None = None) -> None:
        """It is inactive at once. `cause` is for a device that has disabled it on its own account."""
        self.active = False
        self._indicators[1].start(_INACTIVE)
        self._indicators[2].start(Finding(Level.NEUTRAL, cause))
        self._publish()

    def observe(self, findings: Findings) -> None:
        """Say what is true now. While it is inactive, only its link and synchronization count."""
        now = self._clock.time()
        for place, (indicator, finding) in enumerate(zip(self._indicators, findings, strict=True)):
            if self.active or place not in (1, 2):
                indicator.observe(finding, now)
        self._publish()

    def count(self, lost: int, late: int = 0) -> None:
        """Give the totals so far. A sender's errors are `lost`."""
        self._totals = lost, late

    def close(self) -> None:
        """Stop its timer."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def check(self, declared: Property, value: Any) -> Any:
        value = super().check(_LIMITED_DELAY if declared.name == _DELAY else declared, value)
        if declared.name == "enabled" and not value:
            raise MethodError(Status.InvalidRequest, "a monitor cannot be disabled")
        return value

    def write(self, name: str, value: Any) -> None:
        super().write(name, value)
        self._publish()

    # NcReceiverMonitor's and NcSenderMonitor's methods

    def get_lost_packet_counters(self) -> list[Json]:
        """What a receiver has lost since the last reset."""
        return self._counter(0, "lost", "that were overwritten before they were read, or that the writer skipped")

    def get_late_packet_counters(self) -> list[Json]:
        """What came too late for a receiver since the last reset."""
        return self._counter(1, "late", "that were not there when they were needed")

    def get_transmission_error_counters(self) -> list[Json]:
        """What a sender has skipped since the last reset."""
        return self._counter(0, "skipped", "that there was no time to make")

    def reset_counters_and_messages(self) -> None:
        """The statuses stay as they are."""
        self._reset()
        self._publish()

    def _counter(self, which: int, name: str, description: str) -> list[Json]:
        value = max(self._totals[which] - self._zeros[which], 0)
        return [{"name": name, "value": value, "description": f"The {self.unit} {description}"}]

    def _reset(self) -> None:
        self._zeros = self._totals
        for each in self._indicators:
            each.reset(self._clock.time() + self.read(_DELAY))

    def _publish(self) -> None:
        now, delay, values = self._clock.time(), self.read(_DELAY), dict[str, Any]()
        deadlines = [at for each in self._indicators if (at := each.settle(now, delay)) is not None]
        for (status, message, counter), each in zip(self._names, self._indicators, strict=True):
            values[status], values[message], values[counter] = int(each.level), each.message, each.transitions
        link, transport, content, _ = self._indicators
        worst = max(self._indicators, key=lambda each: each.level)  # of equals the first, which is nearest the cause
        values["overallStatus"] = int(worst.level) if self.active else 0
        ailing = values["overallStatus"] > Level.HEALTHY
        values["overallStatusMessage"] = (
            worst.message if ailing else content.message or transport.message or link.message
        )
        self.update(values)
        self.close()
        if deadlines:
            self._timer = self._clock.call_at(min(deadlines), self._publish)
