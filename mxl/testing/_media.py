"""What a function would be given by a node."""

import itertools
import threading
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from .._formats import AudioFormat, DataFormat, VideoFormat
from .._media import Block, Grain, blank_grain
from .._stream import ItemStream, Stream

_Item = TypeVar("_Item", Grain, Block)


def grain(format: VideoFormat | DataFormat | str, *, index: int = 0, present: bool = True, label: str = "") -> Grain:
    """A writable grain: a black picture, or empty ancillary data. Text such as `1080p50` is a video format."""
    made = blank_grain(VideoFormat.parse(format) if isinstance(format, str) else format)
    made.index, made.present, made.label = index, present, label
    return made


def block(
    channels: int = 2, count: int = 480, *, rate: int = 48000, index: int = 0, present: bool = True, label: str = ""
) -> Block:
    """A writable block of silence."""
    return Block(index, AudioFormat(channels, Fraction(rate)), np.zeros((channels, count), np.float32), present, label)


def stream(items: Iterable[_Item], *, name: str = "test") -> Stream[_Item]:
    """A stream that gives each item and then ends, or ends as soon as its `stop` is set."""
    stop = threading.Event()
    return ItemStream(name, stop, itertools.takewhile(lambda _: not stop.is_set(), items))
