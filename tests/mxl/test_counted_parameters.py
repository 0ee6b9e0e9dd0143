"""Parameters that follow the count of a list of ports."""

from typing import Annotated

import pytest
from pydantic import Field

import mxl
from mxl.runtime import Code
from mxl.runtime._worker.describing import describe
from mxl.runtime._worker.signature import read_signature

EACH, Inputs = mxl.Each("input"), list[mxl.AudioIn]


def test_each_port_has_a_parameter_of_its_own_with_the_bounds_of_the_list():
    found = describe(Code("audio_mixer", parameters={"gain2": -6, "pan3": 0, "pan1": 2}, counts={"input": 2}))
    assert list(found.parameters) == ["gain1", "gain2", "mute1", "mute2", "pan1", "pan2", "measuring"]
    assert (found.parameters["gain2"], found.schema["properties"]["gain2"]["maximum"]) == (-6, 24)
    assert [each.key for each in found.mistakes] == [("parameters", "pan3"), ("parameters", "pan1")]


@pytest.mark.parametrize(("count", "last", "preset"), [(0, 1, 1), (1, 1, 1), (5, 5, 2)])
def test_the_number_of_a_port_is_bounded_by_the_count(count, last, preset):
    found = describe(Code("mixer", counts={"input": count}))
    schema = found.schema["properties"]["preset"]
    assert (schema["minimum"], schema["maximum"], found.parameters["preset"]) == (1, last, preset)


def not_a_list(input: Inputs, gain: Annotated[float, EACH] = 0): ...
def one_default(input: Inputs, gain: Annotated[list[float], EACH] = 0): ...
def out_of_bounds(input: Inputs, gain: Annotated[list[Annotated[float, Field(le=1)]], EACH] = (0, 2)): ...
def one_port(input: mxl.AudioIn, gain: Annotated[list[float], EACH] = (0,)): ...
def taken(input: Inputs, gain: Annotated[list[float], EACH] = (0,), gain1: float = 0): ...
def not_a_number(input: Inputs, source: Annotated[str, mxl.OneOf("input")] = ""): ...


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (not_a_list, "write it as Annotated[list[float]"),
        (one_default, "its default is a tuple"),
        (out_of_bounds, "its default is 2"),
        (one_port, "'input' is not a list of ports"),
        (taken, "one of the values of 'gain'"),
        (not_a_number, "make it an int"),
    ],
)
def test_a_mistake_in_the_signature_is_named_with_its_remedy(function, words):
    (fault,) = read_signature(function).faults
    assert words in fault
