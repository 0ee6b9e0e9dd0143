from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl

RATES = st.sampled_from([Fraction(50), Fraction(60000, 1001), Fraction(24000, 1001), Fraction(48000), Fraction(44100)])


@given(st.integers(0, 10**14), RATES)
def test_an_index_survives_the_trip_through_time(index, rate):
    assert mxl.index_at(mxl.time_of(index, rate), rate) == index


@given(st.integers(0, 2 * 10**18), RATES)
def test_the_index_of_a_time_is_the_nearest(time, rate):
    assert -Fraction(1, 2) < mxl.index_at(time, rate) - time * rate / 10**9 <= Fraction(1, 2)


@pytest.mark.parametrize(
    ("text", "rate"),
    [("50", 50), ("50.0", 50), ("12.5", Fraction(25, 2)), ("23.98", Fraction(24000, 1001))]
    + [(each, Fraction(60000, 1001)) for each in ("59.94", "59,94", "60000/1001", " 60000 / 1001 ", "59.940059")],
)
def test_rates_as_people_write_them(text, rate):
    assert mxl.parse_rate(text) == rate


@pytest.mark.parametrize("text", ["", "0", "-50", "1/0", "fast", "1e999", "nan"])
def test_what_is_not_a_rate(text):
    with pytest.raises(ValueError, match="is not a rate"):
        mxl.parse_rate(text)


@pytest.mark.parametrize(
    ("name", "shown", "index_rate", "slices", "size"),
    [
        ("1080p50", "1080p50", 50, 1080, 5_529_600),
        ("1080i25", "1080i25", 50, 540, 2_764_800),
        ("1080I50", "1080i25", 50, 540, 2_764_800),
        ("1080i59.94", "1080i29.97", Fraction(60000, 1001), 540, 2_764_800),
        ("720p59.94", "720p59.94", Fraction(60000, 1001), 720, 2_488_320),
        ("100x8p50", "100x8p50", 50, 8, 3072),
    ],
)
def test_video_geometry(name, shown, index_rate, slices, size):
    format = mxl.VideoFormat.parse(name)
    assert (str(format), format.index_rate, format.slices, format.grain_size) == (shown, index_rate, slices, size)


@given(st.text("0123456789xpi./ ", max_size=14))
def test_any_name_parses_or_is_refused_in_words(name):
    try:
        format = mxl.VideoFormat.parse(name)
    except ValueError as error:
        assert len(str(error)) > 20
    else:
        assert format.grain_size > 0
