"""Text, in whichever installed font has it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mxl import pixels
from mxl.pixels import _fonts


@pytest.mark.parametrize("words", ["Zürich", "Москва", "Αθήνα", "ירושלים", "القاهرة", "東京", "서울"])
def test_each_script_has_letters_of_its_own_beside_latin_ones(words):
    if not all(_fonts.fonts_with(words)):
        pytest.skip("needs fonts-dejavu-core and fonts-wqy-microhei")
    # A font draws every letter that it lacks as the same box, so their order would make no difference.
    one, other = (pixels.text(f"Cam {each}", 20) for each in (words, words[::-1]))
    assert one[..., 3].any() and not np.array_equal(one, other)


def test_text_has_its_colour_over_its_background():
    image = pixels.text("H", 60, colour=(255, 200, 0), background=(0, 0, 90, 128))
    assert image[0, 0].tolist() == [0, 0, 90, 128] and (image == (255, 200, 0, 255)).all(axis=2).any()


def test_with_no_font_installed_latin_is_still_written(monkeypatch):
    monkeypatch.setattr(_fonts, "_installed", lambda: (_fonts.BUILT_IN,))
    monkeypatch.setattr(_fonts, "_chosen", {})
    assert not np.array_equal(pixels.text("ab 東", 20), pixels.text("ba 東", 20))


@settings(max_examples=8)
@given(st.text(st.characters(), max_size=6))
def test_any_text_gives_an_image(words):
    assert pixels.text(words, 10).shape[::2] == (15, 4)


def test_a_font_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read the font .*nothing\.ttf"):
        pixels.text("a", 10, font=tmp_path / "nothing.ttf")
