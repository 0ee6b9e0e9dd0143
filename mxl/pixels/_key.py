"""Keying one picture over another."""

from .. import _kernels
from .._media import Grain
from ._grains import check, check_share, key_of, opaque_line


def key(background: Grain, fill: Grain, *, out: Grain, opacity: float = 1) -> None:
    """Lay `fill` over `background`, by its key. The fill is straight: it has not been multiplied by the key.

    A fill with no key is opaque. `out` may be the background. If it has a key, that covers what either input does.
    """
    check_share("the opacity", opacity)
    video = check(out, background=background, fill=fill)
    _kernels.key(background.lines(), fill.lines(), key_of(fill), video.width, opacity, out.lines())
    if video.alpha:
        _kernels.blend(key_of(background), opaque_line(video.width), key_of(fill), opacity, key_of(out))
