"""A supervised process for each sender and receiver, driven from asyncio."""

from ._jobs import Call, Command, Cue, Feed, FlowAddress, InputStatus, Job, Output, Plan, Route, Status, Tone
from ._pool import Pool
from ._supervisor import Worker

__all__ = [
    "Call",
    "Command",
    "Cue",
    "Feed",
    "FlowAddress",
    "InputStatus",
    "Job",
    "Output",
    "Plan",
    "Pool",
    "Route",
    "Status",
    "Tone",
    "Worker",
]
