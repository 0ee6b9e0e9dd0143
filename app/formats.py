"""Where MXL formats meet BCP-004-01 constraints. Workers import this too, so it stays light."""

import itertools
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import mxl
from nmos.capabilities import FORMAT, Constraint, ConstraintSet, Parameters, explain, flow_parameters

_RASTERS = ((1920, 1080), (1280, 720), (3840, 2160), (720, 576), (720, 486), (7680, 4320))
_FRAME_RATES = tuple(map(Fraction, ("50", "60000/1001", "60", "25", "30000/1001", "30", "24", "24000/1001")))
_SAMPLE_RATES = tuple(map(Fraction, (48000, 96000, 44100)))
# What a client may ask of a generator. The configuration may go further.
_RANGES = {
    "frame_width": Constraint(None, 2, 7680),
    "frame_height": Constraint(None, 1, 4320),
    "grain_rate": Constraint(None, 10, 120),
    "sample_rate": Constraint(None, 8000, 192_000),
    "channel_count": Constraint(None, 1, 64),
}
_MEDIA_TYPES, _COLORSPACES = ("video/v210", "video/v210a"), ("BT709", "BT2020", "BT601")
_INTERLACED, _INTERLACED_RATES = ("interlaced_tff", "interlaced_bff"), (Fraction(25), Fraction(30000, 1001))
_MOST_OPTIONS = 6


@lru_cache(256)
def parameters(format: mxl.Format) -> Parameters:
    return flow_parameters(mxl.format_attributes(format))


@dataclass(frozen=True)
class Acceptor:
    """A receiver's capabilities, as the test that a worker applies to each flow it opens."""

    sets: tuple[ConstraintSet, ...]

    def __call__(self, format: mxl.Format) -> str | None:
        return explain(self.sets, parameters(format))

    def __reduce__(self) -> tuple[object, ...]:
        """It goes to a worker with every change of route, so each side packs or unpacks it only once."""
        return _unpacked, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps(self.sets)


@lru_cache(1024)
def _unpacked(packed: bytes) -> Acceptor:
    return Acceptor(pickle.loads(packed))


@lru_cache(256)
def capabilities(format: mxl.Format, *, adaptable: bool) -> tuple[ConstraintSet, ...]:
    """BCP-004-02: a sender's own format, and if it is adaptable, the others that `choose` can give it."""
    values = parameters(format)
    exact = {urn: Constraint((value,)) for urn, value in values.items()}
    if not adaptable:
        return (ConstraintSet(exact, label=str(format)),)

    def widened(label: str, **lists: Sequence[Any]) -> ConstraintSet:
        listed = {FORMAT + name: Constraint(tuple(dict.fromkeys(each))) for name, each in lists.items()}
        return ConstraintSet(exact | ranges | listed, label=label)

    ranges = {urn: _stretched(urn, values[urn]) for name in _RANGES if (urn := FORMAT + name) in values}
    own = ConstraintSet(exact, 100, str(format))
    if not isinstance(format, mxl.VideoFormat):
        return own, widened(f"any {format.kind}")
    common = {"media_type": _MEDIA_TYPES, "colorspace": (*_COLORSPACES, format.colorspace)}
    return (
        own,
        widened("progressive", **common, interlace_mode=["progressive"]),
        widened("interlaced", **common, interlace_mode=_INTERLACED, grain_rate=_INTERLACED_RATES),
    )


def _stretched(urn: str, configured: Any) -> Constraint:
    """A client's range, out to the configured value. That also gives the bounds its type, so rates are rationals."""
    usual, number = _RANGES[urn.removeprefix(FORMAT)], type(configured)
    return Constraint(None, min(number(usual.minimum), configured), max(number(usual.maximum), configured))


def choose(
    configured: mxl.Format, sets: Sequence[ConstraintSet], *, adaptable: bool, keep: mxl.Format
) -> mxl.Format | None:
    """The format for a sender under active constraints: from the most preferred set that it can meet,
    and otherwise as near to what is configured as may be. Among equals it stays at `keep`.
    """
    for _, equals in itertools.groupby(sets, lambda each: each.preference):
        group = list(equals)
        variants = (format for each in group for format in _variants(configured, each))
        for format in itertools.chain([keep, configured], variants) if adaptable else [configured]:
            if explain(group, parameters(format)) is None:
                return format
    return None if sets else configured


def _variants(base: mxl.Format, wanted: ConstraintSet) -> Iterator[mxl.Format]:
    """Candidates, those that change least first. Each attribute is within the set, where the set names it."""

    def options(name: str, *usual: Any, step: int = 1) -> list[Any]:
        limit, own = wanted.constraints.get(FORMAT + name, Constraint()), _RANGES.get(name, Constraint())
        bounds = [each + nudge for each in (limit.minimum, limit.maximum) if each is not None for nudge in (0, 1, -1)]
        others = sorted(bounds, key=lambda each: abs(each - usual[0]))
        listed = (limit.enum or ()) if name in _RANGES else ()
        allowed = [
            each for each in (*usual, *listed, *others) if limit.allows(each) and (each == usual[0] or own.allows(each))
        ]
        return [each for each in dict.fromkeys(allowed) if step == 1 or each % step == 0][:_MOST_OPTIONS]

    choices: dict[str, list[Any]]
    if isinstance(base, mxl.AudioFormat):
        rates = options("sample_rate", base.rate, *_SAMPLE_RATES)
        choices = {
            "rate": [each for each in rates if each.denominator == 1],
            "channels": options("channel_count", base.channels),
        }
    elif isinstance(base, mxl.DataFormat):
        choices = {"rate": options("grain_rate", base.rate, *_FRAME_RATES)}
    else:
        widths = options("frame_width", base.width, *(width for width, _ in _RASTERS), step=2)
        heights = options("frame_height", base.height, *(height for _, height in _RASTERS))
        usual = [(base.width, base.height), *_RASTERS]
        rasters = sorted(itertools.product(widths, heights), key=lambda each: each not in usual)
        choices = {
            "raster": rasters[:1],
            "alpha": [each == "video/v210a" for each in options("media_type", base.media_type, *_MEDIA_TYPES)][:1],
            "colorspace": options("colorspace", base.colorspace, *_COLORSPACES)[:1],
            "interlace_mode": options("interlace_mode", base.interlace_mode, "progressive", *_INTERLACED),
            "rate": options("grain_rate", base.rate, *_FRAME_RATES),
        }
    for values in itertools.product(*choices.values()):
        changes = dict(zip(choices, values, strict=True))
        if "raster" in changes:
            changes["width"], changes["height"] = changes.pop("raster")
        try:
            yield replace(base, **changes)
        except ValueError:  # a combination that MXL does not allow
            continue
