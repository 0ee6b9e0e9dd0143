"""A small JPEG of a flow's newest picture."""

import io

from PIL import Image

from ..._errors import FlowIncompatible
from ..._formats import VideoFormat
from ..._open import load_backend, open_reader
from ..._reader import GrainReader
from ..._snapshot import newest_grain
from ...essence import resize, to_rgb
from .._orders import FlowAddress


def preview(address: FlowAddress, width: int) -> bytes:
    reader = open_reader(address.domain, address.flow_id, backend=load_backend("embedded"))
    if not isinstance(reader, GrainReader) or not isinstance(format := reader.format, VideoFormat):
        raise FlowIncompatible(f"flow {address.flow_id} is {reader.format}, and has no picture")
    height = min(max(2, width * format.height // format.width), 4 * width)
    # Lines that the scaling would mostly throw away are not decoded.
    lines = newest_grain(reader, lambda grain: grain.lines()[:: max(1, format.slices // height)].copy())
    jpeg = io.BytesIO()
    rgb = to_rgb(resize(lines, format.width, width, height), width, format.colorspace)
    Image.fromarray(rgb).save(jpeg, "JPEG", quality=85)
    return jpeg.getvalue()
