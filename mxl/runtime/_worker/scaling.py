"""Scaling an input that a route brings in another raster, without holding up a function that is on air."""

import logging
import threading
from functools import cache

import numpy as np

from ... import _kernels, pixels
from ..._errors import MxlError
from ..._media import Grain
from ...essence import fill_opaque, resize


def scale_input(source: Grain, out: Grain) -> None:
    """A worker that has not needed the kernels gets them in the background, and FFmpeg stands in until then."""
    if _kernels.is_loaded():
        pixels.scale(source, out=out)
    else:
        _load_in_background()
        _stand_in(source, out)


@cache
def _load_in_background() -> None:
    def load() -> None:
        try:
            _kernels.load()
        except MxlError as error:
            logging.warning("%s; inputs are scaled by FFmpeg instead, which is slower", error)

    threading.Thread(target=load, daemon=True).start()


def _stand_in(source: Grain, out: Grain) -> None:
    have, want = source.video, out.video
    if have.lines_of(source.index) == (field := want.lines_of(out.index)):
        out.lines()[:] = resize(source.lines(), have.width, want.width, want.slices)
    else:
        out.lines()[:] = resize(source.lines(), have.width, want.width, want.height)[field]
    if want.alpha and have.alpha:
        rows = np.arange(want.slices) * have.slices // want.slices
        out.set_key(source.key()[np.ix_(rows, np.arange(want.width) * have.width // want.width)])
    elif want.alpha:
        fill_opaque(out.data, want)
