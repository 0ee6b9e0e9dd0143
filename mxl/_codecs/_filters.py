"""FFmpeg's video frames, and rows of its filters."""

from fractions import Fraction
from typing import cast

import av
import numpy as np
import numpy.typing as npt
from av.filter import Graph


class Filters:
    """Each step is `name` or `name=arguments`. It takes frames of the size, format and tags of `like`."""

    def __init__(self, like: av.VideoFrame, *steps: str, threaded: bool = True) -> None:
        self._graph = graph = Graph()
        graph.threads = 0 if threaded else 1
        source = graph.add(
            "buffer",
            video_size=f"{like.width}x{like.height}",
            pix_fmt=like.format.name,
            time_base=str(like.time_base or Fraction(1, 1000)),
            colorspace=str(int(like.colorspace)),
            range=str(int(like.color_range)),
        )
        graph.link_nodes(source, *(graph.add(*each.split("=", 1)) for each in steps), graph.add("buffersink"))
        graph.configure()

    def __call__(self, frame: av.VideoFrame | None) -> list[av.VideoFrame]:
        """What comes out once this has gone in. None ends the input."""
        self._graph.vpush(frame)
        frames = []
        try:
            while True:
                frames.append(self._graph.vpull())
        except (BlockingIOError, EOFError):
            return frames


def kind_of(frame: av.VideoFrame) -> tuple[object, ...]:
    """What must stay the same for frames to go through the same filters."""
    colour = frame.colorspace, frame.color_range, frame.color_primaries, frame.color_trc
    return frame.width, frame.height, frame.format.name, *colour


def words_of(frame: av.VideoFrame) -> list[npt.NDArray[np.uint16]]:
    """Views of the planes of a frame that has more than eight bits."""
    return [
        np.frombuffer(cast(bytes, each), np.uint16).reshape(each.height, -1)[:, : each.width] for each in frame.planes
    ]
