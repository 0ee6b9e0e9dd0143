"""A video format's colour and shape, in FFmpeg's terms. The numbers are those of ITU-T H.273."""

from dataclasses import dataclass
from fractions import Fraction

import av

from .._formats import VideoFormat

VIDEO_RANGE, PQ, HLG = 1, 16, 18
WIDESCREEN = Fraction(16, 9)
_BT709, _BT601_625, _BT601_525, _BT2020 = 1, 5, 6, 9
_KNOWN_MATRICES = (_BT709, 4, _BT601_625, _BT601_525, 7, _BT2020)
_ORDINARY_PRIMARIES = (_BT709, 4, _BT601_625, _BT601_525, 7)  # near enough alike that broadcasters do not convert
_WIDE_PRIMARIES = (_BT2020, 11, 12)
_HDR = {"PQ": PQ, "HLG": HLG}
_SDR = (_BT709, 4, 5, 6, 7, 13, 14, 15)


@dataclass(frozen=True)
class Colour:
    """How a picture's numbers stand for light."""

    matrix: int
    primaries: int
    transfer: int

    @classmethod
    def of_format(cls, format: VideoFormat) -> "Colour":
        """What a flow's colorspace and transfer characteristic mean."""
        standard = _BT601_625 if format.height == 576 else _BT601_525
        space = {"BT601": standard, "BT2020": _BT2020, "BT2100": _BT2020}.get(format.colorspace, _BT709)
        matrix = _BT601_525 if space == _BT601_625 else space  # they are the same, and ProRes knows only this
        return cls(matrix, space, _HDR.get(format.transfer, _BT709))

    @classmethod
    def of_frame(cls, frame: av.VideoFrame, wanted: "Colour") -> "Colour":
        """A frame's tags. Its primaries and transfer are `wanted`'s unless they are known to differ visibly."""
        matrix, primaries, transfer = frame.colorspace, frame.color_primaries, frame.color_trc
        if frame.format.is_rgb or frame.format.has_palette:
            matrix = 0
        elif matrix not in _KNOWN_MATRICES:
            matrix = _BT2020 if primaries == _BT2020 else _BT709 if frame.height > 576 else _BT601_525
        if primaries not in _WIDE_PRIMARIES and (wanted.primaries != _BT2020 or primaries not in _ORDINARY_PRIMARIES):
            primaries = wanted.primaries
        if transfer not in _HDR.values():
            transfer = _BT709 if transfer in _SDR else wanted.transfer
        return cls(matrix, primaries, transfer)

    @property
    def is_hdr(self) -> bool:
        """Whether its transfer is PQ or HLG."""
        return self.transfer in _HDR.values()

    def tag(self, frame: av.VideoFrame) -> None:
        """Label a frame. Its pixels stay as they are."""
        frame.colorspace, frame.color_primaries, frame.color_trc = self.matrix, self.primaries, self.transfer


def is_anamorphic(format: VideoFormat) -> bool:
    """Standard definition is taken to be 16:9, and all else to have square pixels."""
    return format.width == 720 and format.height <= 576


def display_aspect(format: VideoFormat) -> Fraction:
    """The shape of the whole picture."""
    return WIDESCREEN if is_anamorphic(format) else Fraction(format.width, format.height)
