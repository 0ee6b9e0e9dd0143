"""Configuration: a YAML file, overridden by the environment, overridden by flags. It knows no function's type."""

from ._bridge import BridgeConfig
from ._channels import InputConfig, Routing, ToneConfig
from ._functions import Attachment, FunctionConfig, PortConfig, ReceiverConfig, SenderConfig, StreamCall
from ._load import ConfigError, Reading, load, read
from ._media import ANY_CHANNELS, ANY_DATA, ANY_VIDEO, STEREO, Audio, Data, Video, constraints_of, ranked
from ._node import NodeConfig, asset_tag
from ._section import Key, Mistake
from ._servers import ClientConfig, ControllerConfig, RegistryConfig, ServerConfig, unusable
from ._yaml import scalar

__all__ = [
    "ANY_CHANNELS",
    "ANY_DATA",
    "ANY_VIDEO",
    "STEREO",
    "Attachment",
    "Audio",
    "BridgeConfig",
    "ClientConfig",
    "ConfigError",
    "ControllerConfig",
    "Data",
    "FunctionConfig",
    "InputConfig",
    "Key",
    "Mistake",
    "NodeConfig",
    "PortConfig",
    "Reading",
    "ReceiverConfig",
    "RegistryConfig",
    "Routing",
    "SenderConfig",
    "ServerConfig",
    "StreamCall",
    "ToneConfig",
    "Video",
    "asset_tag",
    "constraints_of",
    "load",
    "ranked",
    "read",
    "scalar",
    "unusable",
]
