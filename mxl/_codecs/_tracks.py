"""Choosing encoders and their settings. The result is plain data, so that another process can set up the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from av.container import OutputContainer

from .._formats import AudioFormat, VideoFormat
from ._tags import VIDEO_RANGE, Colour, display_aspect

_PROGRESSIVE, _FIELD_ORDERS = 1, {"interlaced_tff": 2, "interlaced_bff": 3}
# AAC keeps only the lowest notes of a channel that it takes for the LFE, so these layouts have none.
_AAC_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "4.0", 5: "5.0", 6: "6.0", 7: "7.0", 8: "octagonal"}
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000)
_AAC_BITS = 96_000  # a second, for each channel


@dataclass(frozen=True)
class Track:
    """One stream of a container. `settings` are attributes of PyAV's codec context, and `options` are FFmpeg's."""

    encoder: str
    rate: Fraction | int
    settings: Mapping[str, Any]
    options: Mapping[str, str] = field(default_factory=dict)

    def add_to(self, container: OutputContainer) -> Any:
        """Gives the new stream."""
        stream: Any = container.add_stream(self.encoder, self.rate, dict(self.options))
        for name, value in self.settings.items():
            setattr(stream.codec_context, name, value)
        return stream


def video_track(format: VideoFormat, codec: str, bitrate: int | None = None, preset: str = "ultrafast") -> Track:
    """Tagged with the format's colour, shape and field order. With no `bitrate`, quality is constant."""
    encoder, pixels, options = _encoder(format, codec, preset)
    if bitrate is not None:
        options |= {"b": str(bitrate), "maxrate": str(bitrate), "bufsize": str(bitrate // 2)}
    elif codec == "h264":
        options["crf"] = "18"
    if format.interlaced:
        options["flags"] = "+ildct+ilme"
    lines = (4 if format.interlaced else 2) if pixels == "yuv420p" else 1
    colour = Colour.of_format(format)
    settings = {
        "width": format.width + format.width % 2,
        "height": format.height + -format.height % lines,
        "pix_fmt": pixels,
        "time_base": 1 / format.rate,
        "gop_size": round(format.rate),
        "sample_aspect_ratio": display_aspect(format) * Fraction(format.height, format.width),
        "field_order": _FIELD_ORDERS.get(format.interlace_mode, _PROGRESSIVE),
        "colorspace": colour.matrix,
        "color_primaries": colour.primaries,
        "color_trc": colour.transfer,
        "color_range": VIDEO_RANGE,
        "thread_type": "SLICE" if bitrate or codec in ("h264", "ffv1") else "AUTO",
    }
    return Track(encoder, format.rate, settings, options)


def _encoder(format: VideoFormat, codec: str, preset: str) -> tuple[str, str, dict[str, str]]:
    """Its name, its pixel format and its options."""
    match codec:
        case "h264":
            return "libx264", "yuv420p", {"preset": preset, "tune": "zerolatency"}
        case "mpeg2":
            return "mpeg2video", "yuv420p", {}
        case "ffv1":
            return "ffv1", "yuva422p10le" if format.alpha else "yuv422p10le", {"level": "3"}
        case "prores" if format.alpha:
            return "prores_aw", "yuva444p10le", {"profile": "4"}
        case "prores":
            return "prores_aw", "yuv422p10le", {"profile": "3"}
        case "dnxhr" if format.interlaced:
            return "dnxhd", "yuv422p10le", {"b": "185M"}  # DNxHR has no interlaced coding, so 1080i is DNxHD
        case "dnxhr":
            return "dnxhd", "yuv422p10le", {"profile": "dnxhr_hqx"}
    raise ValueError(f"there is no codec {codec!r}")


def audio_tracks(format: AudioFormat, encoder: str, *, apart: bool = False, rate: int | None = None) -> list[Track]:
    """One track of all the channels, or a mono track for each if they are to be `apart` or one cannot hold them."""
    rate, channels, options = rate or round(format.rate), format.channels, {}
    width = 1 if apart or (encoder == "aac" and channels not in _AAC_LAYOUTS) else channels
    layout = _AAC_LAYOUTS[width] if encoder == "aac" or width <= 2 else f"{width} channels"
    if encoder == "aac":
        rate = rate if rate in _AAC_RATES else 48000
        options = {"b": str(min(_AAC_BITS, 2 * rate) * width), "aac_coder": "fast"}
    return [Track(encoder, rate, {"layout": layout}, options)] * (channels // width)
