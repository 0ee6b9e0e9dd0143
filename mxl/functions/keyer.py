"""A downstream keyer."""

from pathlib import Path
from typing import Annotated

from PIL import Image
from pydantic import Field

import mxl


class Keyer:
    """Lays a fill with a key, a still image, or both, over the background."""

    def __init__(self, context: mxl.Context, image: Path | None = None, left: int = 0, top: int = 0) -> None:
        self._overlay: mxl.pixels.Overlay | None = None
        if image is not None:
            video = context.formats["out"]
            assert isinstance(video, mxl.VideoFormat)
            self._overlay = mxl.pixels.Overlay(_read(image), video, left, top)

    def __call__(
        self,
        background: mxl.VideoIn,
        fill: Annotated[mxl.VideoIn, mxl.Port(key=True)],
        out: mxl.VideoOut,
        opacity: Annotated[float, Field(ge=0, le=1)] = 1,
    ) -> None:
        if fill.present and opacity:
            mxl.pixels.key(background, fill, out=out, opacity=opacity)
        else:
            mxl.pixels.scale(background, out=out)  # at one size, a copy
        if self._overlay is not None:
            self._overlay.draw(out, opacity)


def _read(path: Path) -> Image.Image:
    try:
        with Image.open(path) as image:
            if image.mode.startswith("I;16"):  # converting would clip it
                return image.point(lambda level: level / 257).convert("RGBA")
            return image.convert("RGBA")
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        reason = getattr(error, "strerror", None) or error
        raise mxl.FunctionError(f"cannot read the image {path}: {reason}", "options", "image") from None
