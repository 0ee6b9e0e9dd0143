"""The media formats that MXL carries, and the size of each in memory."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar

INTERLACE_MODES = ("progressive", "interlaced_tff", "interlaced_bff")
INTERLACED_RATES = (Fraction(25), Fraction(30000, 1001))
MAX_WIDTH, MAX_HEIGHT, MAX_CHANNELS = 7680, 4320, 1024
MAX_GRAIN_RATE, MAX_SAMPLE_RATE = 1000, 768_000
DATA_GRAIN_SIZE = 4096
_WIDTHS = {480: 720, 486: 720, 576: 720, 720: 1280, 1080: 1920, 2160: 3840, 4320: 7680}


def parse_rate(text: str) -> Fraction:
    """A rate as people write it: `50`, `60000/1001`, or `59.94`, which means the same."""
    written = text.strip().replace(",", ".").replace(" ", "")
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,20}|/0*[1-9][0-9]{0,8})?", written) or not Fraction(written):
        raise ValueError(f"{text!r} is not a rate; write it as 50, 59.94 or 60000/1001")
    rate = Fraction(written)
    ntsc = Fraction(round(rate) * 1000, 1001)
    return ntsc if "." in written and rate.denominator != 1 and abs(rate - ntsc) < Fraction(1, 200) else rate


def _rate_name(rate: Fraction) -> str:
    return f"{float(rate):.3f}".rstrip("0").rstrip(".")


def _checked_rate(given: Fraction | float, most: int) -> Fraction:
    """A float is read as it is written, so that 59.94 is 60000/1001."""
    rate = parse_rate(str(given)) if isinstance(given, float) else Fraction(given)
    if not 1 <= rate <= most or rate.denominator > 1_000_000:
        raise ValueError(f"a rate of {rate} is outside 1 to {most} a second, or is too fine a fraction")
    return rate


@dataclass(frozen=True, slots=True)
class VideoFormat:
    """10-bit 4:2:2 video as v210, or with a key plane as v210a. `rate` counts frames, never fields."""

    kind: ClassVar[str] = "video"
    width: int
    height: int
    rate: Fraction
    interlace_mode: str = "progressive"
    alpha: bool = False
    colorspace: str = "BT709"
    transfer: str = "SDR"

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(
            self,
            width: int,
            height: int,
            rate: Fraction | float,
            interlace_mode: str = ...,
            alpha: bool = ...,
            colorspace: str = ...,
            transfer: str = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        if not (2 <= self.width <= MAX_WIDTH and 1 <= self.height <= MAX_HEIGHT):
            raise ValueError(f"{self.width} x {self.height} is outside 2 x 1 to {MAX_WIDTH} x {MAX_HEIGHT}")
        object.__setattr__(self, "rate", _checked_rate(self.rate, MAX_GRAIN_RATE))
        if self.interlace_mode not in INTERLACE_MODES:
            raise ValueError(f"interlace_mode {self.interlace_mode!r} is not one of {', '.join(INTERLACE_MODES)}")
        if self.interlaced and (self.rate not in INTERLACED_RATES or self.height % 2):
            raise ValueError("interlaced video needs an even height and 25 or 29.97 frames a second, as in 1080i25")

    @classmethod
    def parse(cls, name: str) -> "VideoFormat":
        """A format from its name: `1080p50`, `1080i25`, `720p59.94` or `640x360p30`."""
        match = re.fullmatch(r"(?:([0-9]{1,5})x)?([0-9]{1,5})([pi])(.+)", name.replace(" ", "").lower())
        if not match or not (match[1] or int(match[2]) in _WIDTHS):
            raise ValueError(f"{name!r} is not a video format; write it as 1080p50, 1080i25, 720p59.94 or 640x360p30")
        height, rate = int(match[2]), parse_rate(match[4])
        if match[3] == "i" and rate / 2 in INTERLACED_RATES:
            rate /= 2  # 1080i50 and 1080i59.94 count fields
        mode = "interlaced_tff" if match[3] == "i" else "progressive"
        return cls(int(match[1] or _WIDTHS[height]), height, rate, mode)

    def __str__(self) -> str:
        width = "" if _WIDTHS.get(self.height) == self.width else f"{self.width}x"
        scan = "i" if self.interlaced else "p"
        return f"{width}{self.height}{scan}{_rate_name(self.rate)}{' with key' if self.alpha else ''}"

    @property
    def media_type(self) -> str:
        """As IS-04 and `flow_def.json` have it."""
        return "video/v210a" if self.alpha else "video/v210"

    @property
    def interlaced(self) -> bool:
        """Whether each grain is a field."""
        return self.interlace_mode != "progressive"

    @property
    def index_rate(self) -> Fraction:
        """Grains a second. An interlaced grain is a field; an even index is the first of its frame."""
        return self.rate * 2 if self.interlaced else self.rate

    @property
    def slices(self) -> int:
        """The lines in one grain."""
        return self.height // 2 if self.interlaced else self.height

    @property
    def slice_sizes(self) -> tuple[int, int]:
        """The bytes in one line of the picture and of the key."""
        return -(-self.width // 48) * 128, (-(-self.width // 3) * 4 if self.alpha else 0)

    @property
    def grain_size(self) -> int:
        """In bytes, with the key if there is one."""
        return sum(self.slice_sizes) * self.slices

    def lines_of(self, index: int) -> slice:
        """The lines of a whole frame that the grain at `index` carries."""
        if not self.interlaced:
            return slice(None)
        return slice((index + (self.interlace_mode == "interlaced_bff")) % 2, None, 2)


@dataclass(frozen=True, slots=True)
class AudioFormat:
    """Channels of 32-bit float samples."""

    kind: ClassVar[str] = "audio"
    media_type: ClassVar[str] = "audio/float32"
    channels: int
    rate: Fraction = Fraction(48000)

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(self, channels: int, rate: Fraction | float = ...) -> None: ...

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise ValueError(f"{self.channels} channels is outside 1 to {MAX_CHANNELS}")
        object.__setattr__(self, "rate", _checked_rate(self.rate, MAX_SAMPLE_RATE))

    def __str__(self) -> str:
        return f"{self.channels} ch {_rate_name(self.rate / 1000)} kHz"

    @property
    def index_rate(self) -> Fraction:
        """Indices in a second, which are samples."""
        return self.rate

    @property
    def batch(self) -> int:
        """The samples in 10 ms, which is how many are written at a time."""
        return max(1, self.rate // 100)


@dataclass(frozen=True, slots=True)
class DataFormat:
    """Ancillary data: each grain holds an RFC 8331 payload from its Length field on."""

    kind: ClassVar[str] = "data"
    media_type: ClassVar[str] = "video/smpte291"
    slices: ClassVar[int] = DATA_GRAIN_SIZE
    slice_sizes: ClassVar[tuple[int, int]] = (1, 0)
    grain_size: ClassVar[int] = DATA_GRAIN_SIZE
    rate: Fraction

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(self, rate: Fraction | float) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", _checked_rate(self.rate, MAX_GRAIN_RATE))

    def __str__(self) -> str:
        return f"ANC {_rate_name(self.rate)}"

    @property
    def index_rate(self) -> Fraction:
        """Indices in a second, which are grains."""
        return self.rate


GrainFormat = VideoFormat | DataFormat
Format = VideoFormat | AudioFormat | DataFormat
