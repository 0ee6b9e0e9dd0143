"""Finding an installed font that has a character."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from PIL import ImageFont

_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
_FAVOURITES = ("dejavusans", "notosans-regular", "liberationsans-regular")
_STYLES = ("bold", "italic", "oblique", "light", "thin", "black", "condensed", "mono", "serif")
_NO_CHARACTER = "\U0010ffff"
_PROBE_SIZE = 16
BUILT_IN = ""
"""In place of a path: Pillow's own font, which has Latin letters without accents."""

_chosen: dict[str, str | None] = {}  # by character


@lru_cache(64)
def opened(path: str, size: int) -> ImageFont.FreeTypeFont:
    font = ImageFont.truetype(path, size) if path else ImageFont.load_default(size)
    assert isinstance(font, ImageFont.FreeTypeFont)
    return font


def fonts_with(characters: str) -> list[str | None]:
    """A font for each. Opening fonts is what takes the time, so all the new characters are looked for together."""
    installed, missing = _installed(), set(characters) - _chosen.keys()
    # Those in use come early, since text tends to stay in one script.
    for path in dict.fromkeys((installed[0], *filter(None, _chosen.values()), *installed)) if missing else ():
        _chosen.update((each, path) for each in missing if has(path, each))
        if not (missing := {each for each in missing if each not in _chosen}):
            break
    _chosen.update(dict.fromkeys(missing))
    return [_chosen[each] for each in characters]


def has(path: str, character: str) -> bool:
    """A font draws all the characters that it lacks alike."""
    if (probe := _probe(path)) is None:
        return False
    font, missing = probe
    with contextlib.suppress(OSError):
        return _drawn(font, character) != missing
    return False


@lru_cache(32)
def _probe(path: str) -> tuple[ImageFont.FreeTypeFont, object] | None:
    try:
        font = (
            opened(path, _PROBE_SIZE)
            if not path
            else ImageFont.FreeTypeFont(path, _PROBE_SIZE, layout_engine=ImageFont.Layout.BASIC)
        )
        return font, _drawn(font, _NO_CHARACTER)
    except OSError:  # it is damaged, or has only bitmaps of another size
        return None


def _drawn(font: ImageFont.FreeTypeFont, character: str) -> object:
    return font.getbbox(character), bytes(font.getmask(character))


@cache
def _installed() -> tuple[str, ...]:
    """Plain sans-serif faces first."""

    def rank(path: Path) -> tuple[object, ...]:
        name = path.stem.lower()
        return name not in _FAVOURITES, sum(each in name for each in _STYLES), "sans" not in name, name

    files = (each for folder in _folders() for each in folder.rglob("*") if each.suffix.lower() in _SUFFIXES)
    return *map(str, sorted(files, key=rank)), BUILT_IN


def _folders() -> Iterator[Path]:
    home = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    for each in (home, *(os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")):
        yield Path(each, "fonts")
    yield Path(os.path.expanduser("~/.fonts"))
