"""A configured source or sink, as the function that a worker runs."""

from typing import Any

from mxl._workers import Call, Command

from .. import config
from ..config import NodeConfig, ReceiverConfig, SenderConfig

_RECORDING_LATENCY = 100_000_000  # how long a picture waits for its sound


def source(name: str, sender: SenderConfig, depth: int) -> dict[str, Any]:
    """The arguments of a sender's `Job` that its source decides. `depth` counts re-entrant channel maps."""
    match function := sender.function:
        case config.Bars():
            return {"function": Call.builtin("bars", label=function.text or sender.label or name)}
        case config.ToneSource():
            return {"function": Call.builtin("tone", frequencies=function.frequencies, level=function.level)}
        case config.TimecodeSource():
            return {"function": Call.builtin("timecode")}
        case config.FileSource():
            return {"function": Call.builtin("play", path=str(function.path))}
        case config.ChannelMapSource():
            latency = int(function.latency_ms * 1e6) * depth
            return {"function": Call.builtin("forward"), "fill": "routes", "latency_ns": latency}
        case config.Relay():
            own = _users(function.transform) if function.transform else {"function": Call.builtin("forward")}
            return own | {"fill": "routes" if sender.audio else "relay", "latency_ns": int(function.latency_ms * 1e6)}
    return _users(function)


def sink(receiver: ReceiverConfig, node: NodeConfig) -> dict[str, Any]:
    function = receiver.sink
    if isinstance(function, config.Record):
        audio = node.receivers[function.audio].audio if function.audio else None
        call = Call.builtin("record", path=str(function.path), codec=function.codec, sound=audio and audio.media)
        return {"function": call, "latency_ns": _RECORDING_LATENCY}
    return {"function": Call.builtin("monitor")} if function.type == "monitor" else _users(function)


def _users(function: object) -> dict[str, Any]:
    if isinstance(function, config.CommandFunction):
        return {"function": Command(tuple(function.argv), function.folder)}
    assert isinstance(function, config.PythonFunction)
    return {"function": Call(function.call, function.options, function.search_path), "timeout": function.timeout}
