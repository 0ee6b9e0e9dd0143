"""A line of text as an image."""

import math
import os
import unicodedata

import numpy as np

from .._ring import Bytes

_LONGEST, _LARGEST, _WIDEST = 1000, 2000, 16_384
Colour = tuple[int, int, int] | tuple[int, int, int, int]


def text(
    words: str,
    size: int,
    *,
    colour: Colour = (255, 255, 255),
    background: Colour = (0, 0, 0, 0),
    font: str | os.PathLike[str] | None = None,
) -> Bytes:
    """One line as 8-bit RGBA, for an `Overlay`. `size` is the font's, in pixels, and the image is half as high again.

    Characters come from the file `font` if it has them, and otherwise from any installed font that does.
    """
    from PIL import Image, ImageDraw, ImageFont  # loaded only by the processes that write text

    from ._fonts import opened

    if not 1 <= size <= _LARGEST:
        raise ValueError(f"the size of text is from 1 to {_LARGEST} pixels, not {size}")
    if font is not None:
        try:
            opened(os.fspath(font), size)
        except OSError as error:
            raise ValueError(f"cannot read the font {font}: {error}") from None
    line = " ".join(unicodedata.normalize("NFC", words[:_LONGEST]).split())
    runs = [(opened(path, size), run) for path, run in _runs(line, None if font is None else os.fspath(font))]
    first = next((each for each in map(unicodedata.bidirectional, line) if each in ("L", "R", "AL")), "L")
    runs = runs if first == "L" else runs[::-1]
    # Pillow shapes text, and knows of directions, only where FriBiDi is installed.
    ways = [
        ("ltr" if first == "L" else "rtl") if face.layout_engine == ImageFont.Layout.RAQM else None for face, _ in runs
    ]
    lengths = [face.getlength(run, direction=way) for (face, run), way in zip(runs, ways, strict=True)]
    margin = size // 3
    mask = Image.new("L", (min(math.ceil(sum(lengths)) + 2 * margin + 1, _WIDEST), size + (size + 1) // 2))
    left = float(margin)
    for (face, run), way, length in zip(runs, ways, lengths, strict=True):
        ImageDraw.Draw(mask).text((left, round(size * 1.1)), run, 255, face, anchor="ls", direction=way)
        left += length
    letters = Image.new("RGBA", mask.size, tuple(colour))
    letters.putalpha(mask.point([level * (*colour, 255)[3] // 255 for level in range(256)]))
    return np.array(Image.alpha_composite(Image.new("RGBA", mask.size, tuple(background)), letters))


def _runs(line: str, first_choice: str | None) -> list[tuple[str, str]]:
    """The parts of a line that each have one font."""
    from ._fonts import BUILT_IN, fonts_with, has

    runs: list[tuple[str, str]] = []
    line = "".join(each for each in line if unicodedata.category(each) not in ("Cc", "Cs"))
    for character, installed in zip(line, fonts_with(line), strict=True):
        last = runs[-1][0] if runs else None
        # Marks, joiners, spaces and punctuation stay with their letters, which are shaped together.
        kind = unicodedata.category(character)
        if last is not None and (kind == "Cf" or (kind[0] != "L" and has(last, character))):
            path = last
        elif first_choice and has(first_choice, character):
            path = first_choice
        else:
            path = installed or last or BUILT_IN
        if path == last:
            runs[-1] = path, runs[-1][1] + character
        else:
            runs.append((path, character))
    return runs
