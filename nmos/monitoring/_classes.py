"""The classes and datatypes of the monitoring feature set."""

from ..model import WORKER, ControlClass, Method, Property, enumeration, properties, struct

_LEVELS = "Healthy PartiallyHealthy Unhealthy"

STATUS_MONITOR = ControlClass(
    WORKER,
    2,
    "NcStatusMonitor",
    "Says how healthy something is",
    properties(overallStatus="NcOverallStatus", overallStatusMessage="NcString?", statusReportingDelay="rw NcUint32"),
    datatypes=(
        *(
            enumeration(f"Nc{each}Status", f"Inactive {_LEVELS}")
            for each in ("Overall", "Connection", "Stream", "Transmission", "Essence")
        ),
        enumeration("NcSynchronizationStatus", f"NotUsed {_LEVELS}"),
        enumeration("NcLinkStatus", AllUp=1, SomeDown=2, AllDown=3),
        struct("NcCounter", name="NcString", value="NcUint64", description="NcString?"),
        struct("NcMethodResultCounters", "NcMethodResult", value="NcCounter[]"),
    ),
)


def _domain(name: str, type: str) -> tuple[Property, ...]:
    kinds = {"": f"Nc{type}Status", "Message": "NcString?", "TransitionCounter": "NcUint64"}
    return properties(**{f"{name}Status{suffix}": kind for suffix, kind in kinds.items()})


def _monitor(index: int, kind: str, transport: str, content: str, *counters: str) -> ControlClass:
    own = (
        *_domain("link", "Link"),
        *_domain(transport, transport.title()),
        *_domain("externalSynchronization", "Synchronization"),
        *properties(synchronizationSourceId="NcString?"),
        *_domain(content, content.title()),
        *properties(autoResetCountersAndMessages="rw NcBoolean"),
    )
    methods = [Method.of(f"Get{each}Counters", "Counters") for each in counters]
    reset = Method.of("ResetCountersAndMessages", changes=True)
    return ControlClass(
        STATUS_MONITOR, index, f"Nc{kind.title()}Monitor", f"The health of a {kind}", own, (*methods, reset)
    )


RECEIVER_MONITOR = _monitor(1, "receiver", "connection", "stream", "LostPacket", "LatePacket")
SENDER_MONITOR = _monitor(2, "sender", "transmission", "essence", "TransmissionError")
