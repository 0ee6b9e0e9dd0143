"""A relay's transform that burns a caption into the picture."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import mxl


def caption(stream: mxl.Stream[mxl.Grain], text: str = "ON AIR") -> None:
    banner = None
    for grain in stream:  # each already holds the input
        if banner is None:
            banner = draw(text, grain.video)
        # Packed once and copied as bytes: far cheaper than converting every frame to RGB and back.
        rows = banner[grain.video.lines_of(grain.index)]
        grain.lines()[: len(rows)] = rows


def draw(text: str, format: mxl.VideoFormat) -> np.ndarray:
    image = Image.new("RGB", (format.width, format.height // 16 * 2), "red")
    font = ImageFont.load_default(image.height * 0.7)
    ImageDraw.Draw(image).text((image.width / 2, image.height / 2), text, "white", font, anchor="mm")
    return mxl.essence.from_rgb(np.asarray(image), format.colorspace)
