"""Small JPEGs of a flow's newest picture, and its sound."""

import contextlib
import io
from collections.abc import Iterator

import numpy as np
from PIL import Image

from ..._errors import FlowIncompatible, FlowNotFound, MediaLost, NotReady
from ..._formats import VideoFormat
from ..._open import load_backend, open_reader
from ..._reader import GrainReader, SampleReader
from ..._snapshot import newest_grain
from ...essence import resize, to_rgb
from .._messages import Listen, Look
from .._orders import FlowAddress
from .._viewer import Sound


def previews(address: FlowAddress, requests: Iterator[object]) -> Iterator[bytes | Sound | None]:
    """None once the flow is open, and then the answer to each request."""
    reader = open_reader(address.domain, address.flow_id, backend=load_backend("embedded"))
    heard = reader.head
    yield None
    for request in requests:
        if request is not None and reader.is_stale():
            raise FlowNotFound(f"flow {address.flow_id} was deleted or replaced")
        match request:
            case Look(width):
                yield _picture(reader, width)
            case Listen(channel):
                start, heard = heard, reader.head
                yield _sound(reader, channel, start, heard)


def _picture(reader: GrainReader | SampleReader, width: int) -> bytes:
    if not isinstance(reader, GrainReader) or not isinstance(format := reader.format, VideoFormat):
        raise FlowIncompatible(f"flow {reader.definition.id} is {reader.format}, and has no picture")
    height = min(max(2, width * format.height // format.width), 4 * width)
    # Lines that the scaling would mostly throw away are not decoded.
    lines = newest_grain(reader, lambda grain: grain.lines()[:: max(1, format.slices // height)].copy())
    jpeg = io.BytesIO()
    rgb = to_rgb(resize(lines, format.width, width, height), width, format.colorspace)
    Image.fromarray(rgb).save(jpeg, "JPEG", quality=85)
    return jpeg.getvalue()


def _sound(reader: GrainReader | SampleReader, channel: int, start: int, end: int) -> Sound:
    """What the ring no longer holds is left out."""
    if not isinstance(reader, SampleReader):
        raise FlowIncompatible(f"flow {reader.definition.id} is {reader.format}, and has no sound")
    if channel >= reader.format.channels:
        raise FlowIncompatible(f"flow {reader.definition.id} has channels 0 to {reader.format.channels - 1}")
    rate, samples = round(reader.format.rate), b""
    if (count := min(end - start, reader.history, rate)) > 0:
        with contextlib.suppress(MediaLost, NotReady):
            pair = reader.read(end - count, count).samples[channel : channel + 2]
            samples = np.rint(np.clip(np.nan_to_num(pair), -1, 1) * 32767).astype("<i2").T.tobytes()
    return Sound(rate, min(2, reader.format.channels - channel), samples)
