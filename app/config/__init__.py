"""Configuration: a YAML file, overridden by the environment, overridden by flags."""

from ._channels import ChannelLayout, channel_layout
from ._functions import (
    Bars,
    ChannelMapSource,
    CommandFunction,
    FileSource,
    PythonFunction,
    Record,
    Relay,
    TimecodeSource,
    ToneSource,
)
from ._load import ConfigError, load
from ._node import NodeConfig, ReceiverConfig, SenderConfig
from ._servers import ClientConfig, ControllerConfig, RegistryConfig, ServerConfig

__all__ = [
    "Bars",
    "ChannelLayout",
    "ChannelMapSource",
    "ClientConfig",
    "CommandFunction",
    "ConfigError",
    "ControllerConfig",
    "FileSource",
    "NodeConfig",
    "PythonFunction",
    "ReceiverConfig",
    "Record",
    "RegistryConfig",
    "Relay",
    "SenderConfig",
    "ServerConfig",
    "TimecodeSource",
    "ToneSource",
    "channel_layout",
    "load",
]
