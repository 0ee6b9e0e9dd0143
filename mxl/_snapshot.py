"""The newest media of a flow, live or dead, as a file that ordinary programs open."""

import contextlib
import io
import json
import wave
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from ._errors import FlowDamaged, MediaLost, NotReady
from ._formats import VideoFormat
from ._media import Grain
from ._reader import GrainReader, SampleReader
from .essence import CLEAR, OPAQUE, Timecode, to_rgb

_T = TypeVar("_T")
_FIRST_WRITE_WAIT = 1.0
_LIVE_WAIT = 0.5


def snapshot(reader: GrainReader | SampleReader, seconds: float = 1.0) -> tuple[str, bytes]:
    """A file suffix and contents: PNG for video, `seconds` of 32-bit WAV for audio, JSON for ancillary data.

    An audio flow that is not being written gives only what its ring still holds.
    """
    if isinstance(reader, SampleReader):
        return ".wav", _wav(reader, seconds)
    if isinstance(reader.format, VideoFormat):
        return ".png", _png(reader, reader.format)
    return ".json", (json.dumps(newest_grain(reader, _describe_anc), indent=2) + "\n").encode()


def newest_grain(reader: GrainReader, use: Callable[[Grain], _T]) -> _T:
    """`use` applied to the newest whole grain, and again to a newer one if it was overwritten meanwhile."""
    if not reader.head:
        with contextlib.suppress(MediaLost, NotReady):
            reader.read(1, _FIRST_WRITE_WAIT)
    for _ in range(3):
        head = reader.head
        for index in range(head, max(head - reader.ring_length, -1), -1):
            try:
                grain = reader.read(index)
                result = use(grain)
            except (MediaLost, NotReady):
                continue
            if grain.intact:
                return result
            break
    raise NotReady(f"flow {reader.definition.id} holds no whole grain")


def _png(reader: GrainReader, format: VideoFormat) -> bytes:
    from PIL import Image

    def pixels(grain: Grain) -> np.ndarray:
        rgb = to_rgb(grain.lines(), format.width, format.colorspace)  # for one picture, kernels are not worth compiling
        if not format.alpha:
            return rgb
        return np.dstack((rgb, np.rint(np.interp(grain.key(), (CLEAR, OPAQUE), (0, 255))).astype(np.uint8)))

    def frame(grain: Grain) -> np.ndarray:
        if not format.interlaced:
            return pixels(grain)
        if grain.index % 2 == 0:
            raise NotReady("the frame's second field is still to come")
        fields = {index: pixels(reader.read(index)) for index in (grain.index - 1, grain.index)}
        woven = np.empty((format.height, *fields[grain.index].shape[1:]), np.uint8)
        for index, field in fields.items():
            woven[format.lines_of(index)] = field
        return woven

    png = io.BytesIO()
    Image.fromarray(newest_grain(reader, frame)).save(png, "PNG")
    return png.getvalue()


def _wav(reader: SampleReader, seconds: float) -> bytes:
    wanted, parts = max(1, int(seconds * reader.format.rate)), []
    if not reader.head:
        with contextlib.suppress(MediaLost):
            reader.read(0, 1, _FIRST_WRITE_WAIT)
    index = max(0, reader.head - min(wanted, reader.history // 2))
    try:
        while wanted > 0:
            block = reader.read(index, min(wanted, reader.format.batch, max(reader.head - index, 1)), _LIVE_WAIT)
            parts.append(block.samples.astype(np.float64))
            index, wanted = block.index + block.count, wanted - block.count
    except NotReady:
        if not parts:
            raise
    samples = np.nan_to_num(np.concatenate(parts, axis=1)) * 2**31
    file = io.BytesIO()
    with wave.open(file, "wb") as out:
        out.setparams((reader.format.channels, 4, round(reader.format.rate), 0, "NONE", ""))
        out.writeframes(np.clip(samples, -(2**31), 2**31 - 1).astype("<i4").T.tobytes())
    return file.getvalue()


def _describe_anc(grain: Grain) -> dict[str, Any]:
    try:
        packets = grain.packets()
    except ValueError as error:
        raise FlowDamaged(f"grain {grain.index}: {error}") from None
    described = []
    for packet in packets:
        entry = asdict(packet) | {"did": f"0x{packet.did:02x}", "sdid": f"0x{packet.sdid:02x}"}
        entry["data"] = packet.data.hex(" ")
        if timecode := Timecode.from_packet(packet, grain.format.rate):
            entry["timecode"] = str(timecode)
        described.append(entry)
    return {"index": grain.index, "packets": described}
