"""BCP-008's rules, on a clock that jumps."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos.model import DeviceModel, MethodError
from nmos.monitoring import Finding, Findings, Level, Monitor
from nmos.monitoring._indicator import Indicator
from tests.support.control import element
from tests.support.loops import simulated

GOOD, POOR, BAD = Finding(), Finding(Level.PARTIALLY_HEALTHY, "poor"), Finding(Level.UNHEALTHY, "bad")


class Watched:
    def __init__(self, kind="receiver"):
        loop, model, self._changes = asyncio.get_running_loop(), DeviceModel(), []
        self.monitor = monitor = Monitor(kind, "in", "1", loop, "grains")
        model.add(model.root, monitor)
        names = {id: name for name, id in monitor.control_class.ids.items()}
        model.watch(lambda _, id: self._changes.append((names[id], round(loop.time(), 6), monitor.read(names[id]))))

    def of(self, name):
        return [(time, value) for each, time, value in self._changes if each == name]

    async def play(self, *steps):
        """A step is seconds to wait, a finding for the connection, or something to call."""
        for each in steps:
            if isinstance(each, Finding):
                self.monitor.observe(Findings(transport=each, content=GOOD))
            elif callable(each):
                each()
            else:
                await asyncio.sleep(each)


@simulated
async def test_an_activation_is_healthy_for_the_delay_and_then_tells_the_truth_unprompted():
    await (seen := Watched()).play(seen.monitor.activate, BAD, 10)
    assert seen.of("connectionStatus") == seen.of("overallStatus") == [(0, 1), (3, 3)]
    assert seen.of("overallStatusMessage") == [(3, "bad")] and seen.of("connectionStatusTransitionCounter") == [(3, 1)]


@simulated
async def test_a_fault_that_the_delay_hid_is_never_reported():
    await (seen := Watched()).play(seen.monitor.activate, BAD, 2.9, GOOD, 10)
    assert seen.of("overallStatus") == [(0, 1)] and seen.of("connectionStatusTransitionCounter") == []


@simulated
async def test_worse_is_at_once_and_better_must_hold_and_a_relapse_starts_again():
    await (seen := Watched()).play(seen.monitor.activate, 5, POOR, 1, BAD, 1, GOOD, 2, BAD, POOR, 1, GOOD, 10)
    assert seen.of("connectionStatus") == [(0, 1), (5, 2), (6, 3), (12, 2), (13, 1)]
    assert [each for _, each in seen.of("connectionStatusMessage")] == ["poor", "bad", "poor", "Previously: poor"]
    assert seen.of("connectionStatusTransitionCounter") == [(5, 1), (6, 2)] and seen.of("streamStatus") == [(0, 1)]


@simulated
async def test_deactivation_is_at_once_resets_nothing_and_leaves_the_link():
    await (seen := Watched("sender")).play(seen.monitor.activate, 4, BAD, GOOD, 1, seen.monitor.deactivate, BAD, 10)
    seen.monitor.observe(Findings(link=BAD))
    assert seen.of("transmissionStatus") == seen.of("overallStatus") == [(0, 1), (4, 3), (5, 0)]
    assert seen.of("transmissionStatusTransitionCounter") == [(4, 1)] and seen.of("linkStatus") == [(15, 3)]


@pytest.mark.parametrize("automatic", [True, False])
@simulated
async def test_a_new_route_is_healthy_again_and_resets_unless_told_not_to(automatic):
    monitor = (seen := Watched()).monitor
    monitor.set(element("4p14"), automatic)
    await seen.play(monitor.activate, 4, BAD, lambda: monitor.count(7, 2), 1, monitor.activate, 10)
    assert seen.of("overallStatus") == [(0, 1), (4, 3), (5, 1)]
    counters = monitor.get_lost_packet_counters() + monitor.get_late_packet_counters()
    found = [monitor.read(f"connectionStatus{each}") for each in ("TransitionCounter", "Message")]
    assert found + [each["value"] for each in counters] == (
        [0, None, 0, 0] if automatic else [1, "Previously: bad", 7, 2]
    )


@simulated
async def test_a_reset_clears_a_message_and_one_that_is_still_true_comes_back():
    monitor = (seen := Watched()).monitor
    await seen.play(monitor.activate, 4, BAD, lambda: monitor.count(7), 1, monitor.reset_counters_and_messages, 10)
    monitor.count(9)
    assert seen.of("overallStatusMessage") == [(4, "bad"), (5, None), (8, "bad")]
    assert seen.of("connectionStatusTransitionCounter") == [(4, 1), (5, 0)]
    assert monitor.get_lost_packet_counters()[0]["value"] == 2


@simulated
async def test_the_delay_can_be_nothing_and_a_monitor_cannot_be_disabled():
    monitor = (seen := Watched()).monitor
    await seen.play(monitor.activate, 4, BAD, GOOD, 1, lambda: monitor.set(element("3p3"), 0), 1, monitor.activate, BAD)
    assert seen.of("overallStatus") == [(0, 1), (4, 3), (5, 1), (6, 3)]
    for id, value, status in (("3p3", 3601, 417), ("2p1", False, 406)):
        with pytest.raises(MethodError) as caught:
            monitor.set(element(id), value)
        assert caught.value.status == status


@given(st.lists(st.sampled_from([GOOD, GOOD, GOOD, POOR, BAD]), max_size=30), st.integers(0, 4))
def test_what_is_reported_is_the_worst_of_the_last_delay(truths, delay):
    indicator, rises = Indicator(GOOD), 0
    for second, truth in enumerate(truths):
        before = indicator.level
        indicator.observe(truth, second)
        indicator.settle(second, delay)
        worst = max(truths[max(second - delay, 0) : second + 1])
        rises += worst.level > before
        assert (indicator.level, indicator.transitions) == (worst.level, rises)
        assert worst is GOOD or indicator.message == worst.message
