"""Runs media functions, each in a supervised process, for an asyncio program. Only the node uses this."""

from ._code import Code, Declaration, Description, Mistake, Scalar, typed
from ._errands import Errands, NoAnswer
from ._messages import digest
from ._orders import (
    Accept,
    Change,
    Cue,
    Feed,
    FlowAddress,
    Job,
    Mix,
    Output,
    Plan,
    PortJob,
    Route,
    Timeline,
    Tone,
    Value,
)
from ._processes import Processes
from ._runtime import Runtime, Worker
from ._status import OTHER_CLOCK, PortState, PortStatus, Status
from ._viewer import Sound, Viewer

__all__ = [
    "OTHER_CLOCK",
    "Accept",
    "Change",
    "Code",
    "Cue",
    "Declaration",
    "Description",
    "Errands",
    "Feed",
    "FlowAddress",
    "Job",
    "Mistake",
    "Mix",
    "NoAnswer",
    "Output",
    "Plan",
    "PortJob",
    "PortState",
    "PortStatus",
    "Processes",
    "Route",
    "Runtime",
    "Scalar",
    "Sound",
    "Status",
    "Timeline",
    "Tone",
    "Value",
    "Viewer",
    "Worker",
    "digest",
    "typed",
]
