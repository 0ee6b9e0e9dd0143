"""What a configuration describes: functions, their ports, and who reads whom. Nothing here touches the outside."""

from ._build import build
from ._model import ChannelLayout, Function, Graph, Identity, Port, Receiver, Sender
from ._specs import Spec, specs

__all__ = ["ChannelLayout", "Function", "Graph", "Identity", "Port", "Receiver", "Sender", "Spec", "build", "specs"]
