"""A small JPEG of a flow's newest picture."""

import io

from PIL import Image

from .._errors import FlowIncompatible
from .._formats import VideoFormat
from .._open import load_backend, open_reader
from .._reader import GrainReader
from .._snapshot import newest_grain
from ..essence import _codec
from ._jobs import FlowAddress


def preview(address: FlowAddress, width: int) -> bytes:
    reader = open_reader(address.domain, address.flow_id, backend=load_backend("embedded"))
    if not isinstance(reader, GrainReader) or not isinstance(format := reader.format, VideoFormat):
        raise FlowIncompatible(f"flow {address.flow_id} is {reader.format}, and has no picture")
    height = min(max(2, width * format.height // format.width), 4 * width)
    # Lines that the scaling would mostly throw away are not decoded.
    step = max(1, format.slices // height)
    frame = newest_grain(reader, lambda grain: _codec.decode(grain.lines()[::step], format.width))
    jpeg = io.BytesIO()
    Image.fromarray(_codec.to_rgb(_codec.scale(frame, width, height), format.colorspace)).save(jpeg, "JPEG", quality=85)
    return jpeg.getvalue()
