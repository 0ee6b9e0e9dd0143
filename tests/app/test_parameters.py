"""Parameters on both sides: the node's book of changes, and a worker's values at each call."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl
from mxl.runtime._worker.parameters import Parameters as WorkerParameters
from mxl.runtime._worker.timing import Tick
from nmos_mxl.node.engine import Parameters, Refused

RATE, PERIOD, FIRST = Fraction(50), 20_000_000, 90_000_000_000
SCHEMA = {
    "properties": {
        "level": {"type": "number", "minimum": 0, "maximum": 100},
        "count": {"type": "integer", "exclusiveMinimum": 0},
        "on": {"type": "boolean"},
        "text": {"type": "string", "pattern": "^[a-z]*$"},
        "pick": {"enum": [1, "two"]},
    }
}
VALUES = {"level": 0.0, "count": 1, "on": False, "text": "", "pick": 1}


def book():
    made = Parameters()
    made.declare(SCHEMA, VALUES)
    return made


def worker(timeline):
    made = WorkerParameters(lambda name, value: mxl.Ramp(value) if name == "level" else value)
    made.timeline = timeline
    return made


def time(grain):
    return (FIRST + grain) * PERIOD


def at(worker, grain):
    return dict(worker.at(Tick.of(FIRST + grain, 1, RATE)))


@pytest.mark.parametrize(
    "values",
    [
        {"level": 101}, {"level": "1"}, {"level": True}, {"level": float("nan")}, {"level": None}, {"count": 0},
        {"count": 1.5}, {"on": 1}, {"text": "A"}, {"text": "a" * 10_001}, {"pick": True}, {"pick": 2}, {"levle": 1},
    ],
    ids=lambda each: str(each)[:20],
)  # fmt: skip
def test_a_value_that_the_schema_refuses_changes_nothing(values):
    parameters = book()
    with pytest.raises(Refused, match=f"parameters.{next(iter(values))}: "):
        parameters.change({"on": True} | values, time(0))
    assert parameters.values(time(0)) == VALUES


def test_json_has_one_kind_of_number():
    parameters = book()
    parameters.change({"level": 3, "count": 2.0, "pick": 1.0}, time(0))
    assert [repr(parameters.values(0)[each]) for each in ("level", "count", "pick")] == ["3.0", "2", "1"]


def test_a_ramp_moves_floats_from_its_grain_and_the_rest_change_at_once():
    parameters = book()
    parameters.change({"level": 100, "count": 5}, time(0), time(10) + PERIOD // 2 - 1, 4 * PERIOD)
    running = worker(parameters.timeline)
    calls = [at(running, grain) for grain in range(9, 16)]
    assert [(each["level"].start, each["level"].end, each["count"]) for each in calls] == [
        (0, 0, 1), (0, 25, 5), (25, 50, 5), (50, 75, 5), (75, 100, 5), (100, 100, 5), (100, 100, 5),
    ]  # fmt: skip
    assert 30 < at(worker(parameters.timeline), 12)["level"] <= 50  # a new process takes it up where it has got to


def test_what_is_over_stays_when_the_clock_steps_back_and_what_is_pending_can_be_called_off():
    parameters = book()
    parameters.change({"level": 50}, time(0), time(5), PERIOD)
    parameters.change({"on": True}, time(0), time(1000))
    assert parameters.next_event(time(0)) == time(5)
    parameters.settle(parameters.next_event(time(5)))
    assert parameters.values(time(-1000)) == at(worker(parameters.timeline), -1000) == VALUES | {"level": 50}
    parameters.cancel(time(500))
    assert at(worker(parameters.timeline), 2000)["on"] is False


def test_a_chosen_value_outlasts_a_signature_that_has_no_place_for_it():
    parameters = book()
    parameters.change({"level": 80, "count": 7}, time(0))
    parameters.declare({"properties": SCHEMA["properties"] | {"level": {"type": "number", "maximum": 1}}}, VALUES)
    assert parameters.values(0)["level"] == 0 and "level: it should be less than or equal to 1" in parameters.problem
    parameters.declare(SCHEMA, VALUES | {"count": 3})  # a first value that was edited wins
    assert (parameters.values(0), parameters.problem) == (VALUES | {"level": 80, "count": 3}, "")


def test_pending_changes_have_a_limit():
    parameters = book()
    for grain in range(256):
        parameters.change({"on": True}, 0, time(grain))
    with pytest.raises(Refused, match="limit of 256"):
        parameters.change({"on": True}, 0, time(0))
    parameters.change({"count": 2}, 0)


@given(
    st.lists(
        st.tuples(st.integers(0, 30), st.integers(0, 100), st.sampled_from([0, 3, 40]), st.sampled_from([0, 1, 7, 60]))
    )
)
def test_a_worker_ends_on_what_the_node_shows_and_steps_only_where_a_change_has_no_ramp(changes):
    parameters, grain, steps = book(), 0, set()
    running = worker(parameters.timeline)
    last = at(running, 0)["level"]
    for wait, level, delay, ramp in [*changes, (250, None, 0, 0)]:
        for grain in range(grain + 1, grain + 1 + wait):  # noqa: B020
            parameters.settle(time(grain))
            running.timeline = parameters.timeline
            now = at(running, grain)["level"]
            assert grain in steps or now.start == pytest.approx(last.end)
            last = now
        if level is not None:
            parameters.change({"level": level}, time(grain) + 1, time(grain + delay) if delay else None, ramp * PERIOD)
            steps |= set() if ramp else {grain + (delay or 1)}
    assert last == last.end == parameters.values(time(grain))["level"] and not parameters.changes
