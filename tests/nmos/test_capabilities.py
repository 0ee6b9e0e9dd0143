from fractions import Fraction
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl
from nmos.capabilities import (
    FORMAT,
    META,
    Conflict,
    consensus,
    covers,
    explain,
    flow_parameters,
    parse_sets,
    receiver_sets,
)

WIDTH, HEIGHT, RATE = (FORMAT + name for name in ("frame_width", "frame_height", "grain_rate"))
NUMBER = st.integers(0, 4)
CONSTRAINT = st.fixed_dictionaries(
    {}, optional={"enum": st.lists(NUMBER, min_size=1), "minimum": NUMBER, "maximum": NUMBER}
)
SETS = st.lists(
    st.fixed_dictionaries(
        {},
        optional={WIDTH: CONSTRAINT, HEIGHT: CONSTRAINT, META + "enabled": st.booleans(), META + "preference": NUMBER},
    ),
    max_size=3,
)
STREAMS = [{WIDTH: width, HEIGHT: height} for width, height in product(range(5), repeat=2)]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from([WIDTH, RATE, "enum", "minimum", "numerator", "denominator", "name"]), inner)
    ),
)


def satisfies(sets, stream):
    """BCP-004-01, stated on the JSON itself."""
    return any(
        each.get(META + "enabled", True)
        and all(
            value in each.get(urn, {}).get("enum", [value])
            and each.get(urn, {}).get("minimum", 0) <= value <= each.get(urn, {}).get("maximum", 9)
            for urn, value in stream.items()
        )
        for each in sets
    )


@given(SETS)
def test_the_evaluator_agrees_with_the_rules(sets):
    assert [explain(parse_sets(sets), each) is None for each in STREAMS] == [satisfies(sets, each) for each in STREAMS]


@given(st.lists(SETS, min_size=1, max_size=3))
def test_a_consensus_allows_exactly_the_streams_that_every_receiver_takes(receivers):
    expected = [all(satisfies(sets, each) for sets in receivers) for each in STREAMS]
    try:
        agreed = [each.to_json() for each in consensus({str(n): parse_sets(sets) for n, sets in enumerate(receivers)})]
    except Conflict:
        agreed = []
    assert [satisfies(agreed, each) for each in STREAMS] == expected
    assert bool(agreed) == any(expected)


@given(SETS, SETS)
def test_covering_is_never_claimed_falsely(outer, inner):
    if covers(parse_sets(outer), parse_sets(inner)):
        assert all(satisfies(outer, each) for each in STREAMS if satisfies(inner, each))


def ranked(*heights):
    return parse_sets(
        [{HEIGHT: {"enum": [height]}, META + "preference": -7 * rank} for rank, height in enumerate(heights)]
    )


def test_preferences_are_our_own_and_a_favoured_receiver_comes_first():
    receivers = {"a": ranked(1080, 720), "b": ranked(1080, 720), "c": ranked(720, 576, 1080)[::2]}

    def order(favoured):
        return [(each.constraints[HEIGHT].enum[0], each.preference) for each in consensus(receivers, favoured)]

    assert order(None) == [(1080, 100), (720, 99)]
    assert order("c") == [(720, 100), (1080, 99)]


def test_a_conflict_names_the_receivers_and_the_parameter():
    with pytest.raises(Conflict, match="frame_height must be 720 for b, but 1080 for a"):
        consensus({"a": ranked(1080), "b": ranked(720)})


def test_rates_compare_by_value_and_unknown_parameters_are_passed_over():
    sets = parse_sets(
        [{RATE: {"enum": [{"numerator": 120000, "denominator": 2002}]}, "urn:x-vendor:cap:other": {"enum": [1]}}]
    )
    assert explain(sets, {RATE: Fraction(60000, 1001)}) is None
    assert explain(sets, {RATE: Fraction(60)}) == "grain_rate is 60, and must be 59.94"


def test_media_types_count_with_or_without_constraint_sets():
    stream = flow_parameters(mxl.format_attributes(mxl.VideoFormat.parse("1080i25")))
    assert (stream[FORMAT + "color_sampling"], stream[FORMAT + "component_depth"]) == ("YCbCr-4:2:2", 10)
    assert explain(receiver_sets({"caps": {}}), stream) is None
    assert "media_type is video/v210" in explain(receiver_sets({"caps": {"media_types": ["video/raw"]}}), stream)
    assert explain(receiver_sets({"caps": {"constraint_sets": []}}), stream) is not None


@given(JSON, JSON)
def test_other_peoples_nonsense_breaks_nothing(sets, value):
    stream = flow_parameters({"frame_width": value, "grain_rate": value, "components": value})
    assert explain(receiver_sets({"caps": {"constraint_sets": sets, "media_types": value}}), stream) != ""
