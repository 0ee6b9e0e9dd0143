"""How MXL's states map to BCP-008's, before any delay. Every rule is a function of what it is given."""

from collections.abc import Mapping

from mxl.runtime import OTHER_CLOCK, PortStatus, Status
from nmos.monitoring import Finding, Level

from ...status import describe_inputs

HEALTHY = Finding()


def transport(port: PortStatus) -> Finding:
    """A receiver's connection, or a sender's transmission."""
    if port.state in ("waiting", "stalled", "failed"):
        return Finding(Level.UNHEALTHY, port.detail or port.state)
    if port.state == "incompatible" or abs(port.off_ns) > OTHER_CLOCK:
        return HEALTHY
    if port.off_ns:
        late = f"its writer is late: the flow keeps {port.off_ns / 1e6:.0f} ms behind the clock"
        return Finding(Level.PARTIALLY_HEALTHY, late)
    return HEALTHY


def content(port: PortStatus, function: Status) -> Finding:
    """A receiver's stream, or a sender's essence apart from what it is made from."""
    if port.state not in ("receiving", "writing"):
        return Finding(Level.UNHEALTHY, port.detail or port.state)
    errors = [
        f"{name}: {value}"
        for name, value in function.readings.items()
        if name.rpartition("_")[2] == "error" and isinstance(value, str) and value
    ]
    return Finding(Level.PARTIALLY_HEALTHY, "; ".join(errors)) if errors else HEALTHY


def supply(inputs: Mapping[str, PortStatus], has_tone: bool) -> Finding:
    """A sender's essence, by its inputs. While any plays, one that nobody has connected is the operator's choice."""
    absent = {name: each for name, each in inputs.items() if each.state != "receiving" and not is_opening(each)}
    level = Level.UNHEALTHY
    if has_tone or len(absent) < len(inputs):
        absent, level = {name: each for name, each in absent.items() if each.flow_id}, Level.PARTIALLY_HEALTHY
    return Finding(level, describe_inputs(absent)) if absent else HEALTHY


def synchronization(port: PortStatus, clock_problem: str | None) -> Finding:
    """The node's clock is `internal`, and a kernel that has its TAI offset proves no lock. So it is never Healthy."""
    if abs(port.off_ns) <= OTHER_CLOCK:
        return Finding(Level.NEUTRAL, clock_problem)
    way = "behind" if port.off_ns > 0 else "ahead of"
    off = f"the flow is on another clock, {abs(port.off_ns) / 1e9:.1f} s {way} ours"
    return Finding(Level.PARTIALLY_HEALTHY, "; ".join(filter(None, (off, clock_problem))))


def loss(lost: int, late: int, unit: str, sending: bool, function: Status) -> Finding:
    """What has just been lost. MXL recovers nothing, so any loss is Unhealthy."""
    if function.too_slow and not late:
        return Finding(Level.UNHEALTHY, function.detail)
    why = "skipped, because the writer was late" if sending else "not written in time" if late == lost else "lost"
    return Finding(Level.UNHEALTHY, f"{unit} were {why}")


def is_opening(port: PortStatus) -> bool:
    """Whether its flow has only just been opened. Within half a second it will be receiving, or stalled."""
    return port.state == "waiting" and port.definition is not None


def worse(*findings: Finding) -> Finding:
    return max(findings, key=lambda each: each.level)
