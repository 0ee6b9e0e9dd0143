"""The bridge's rules, with the time as an argument."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos import ApiError
from nmos.controller import Bridge, Interest
from nmos_mxl.bridge.rules import Admissions, Budget, ClockOffset, Demand, Place, Watch
from nmos_mxl.config import BridgeConfig, ConfigError, NodeConfig, load

HERE = Place("flow", "red")


def takes(receiver, flow="flow", domains=("red",)):
    return Interest(receiver, flow, domains)


def test_one_replica_serves_every_receiver_and_lingers_after_the_last():
    demand = Demand(linger=5)
    demand.update([takes("one"), takes("two")], 0)
    assert demand.places == {HERE: {"one", "two"}}
    demand.update([], 10)
    demand.update([], 14.9)
    assert demand.places == {HERE: set()} and demand.lingering() == [HERE]
    demand.update([takes("one")], 14.95)
    demand.update([], 16)
    demand.update([], 20.9)
    assert demand.lingering() == [HERE]
    demand.update([], 21)
    assert demand.places == {}


def test_a_receiver_of_several_domains_shares_the_replica_of_one_that_has_no_choice():
    demand = Demand(linger=0)
    demand.update([takes("either", domains=("blue", "red")), takes("one")], 0)
    assert demand.places == {HERE: {"either", "one"}}
    demand.update([takes("either", domains=("blue", "red"))], 1)
    assert demand.places == {HERE: {"either"}}


def test_a_controllers_word_holds_a_replica_until_the_receiver_has_it_or_time_is_up():
    demand = Demand(linger=0)
    demand.expect([takes("prompt"), takes("late", "other")], until=5)
    demand.update([takes("prompt", "earlier")], 1)
    assert {each.flow_id for each in demand.places} == {"flow", "other", "earlier"}
    demand.update([takes("prompt")], 2)
    demand.update([], 3)
    assert list(demand.places) == [Place("other", "red")]
    demand.update([], 5)
    assert demand.places == {}


def test_a_copy_past_the_limit_is_refused_and_spare_ones_go_only_if_that_is_enough():
    budget = Budget(5000, "send")
    for key in "ab":
        budget.reserve(key, 2_211_840_000)
    words = "it needs 2212 Mbit/s, and 4424 of the 5000 Mbit/s that this bridge may send are in use"
    with pytest.raises(ApiError, match=words):
        budget.reserve("c", 2_211_840_000)
    with pytest.raises(ApiError):
        budget.reserve("c", 4 * 10**9, spare=["a"])
    assert budget.reserve("a", 2_788_160_000) == []  # a copy's own share counts once, and the limit may be met
    assert budget.reserve("c", 1, spare=["b", "a"]) == ["b"]


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(0, 8), st.sets(st.sampled_from("abcd")))))
def test_the_limit_is_never_passed_and_a_refusal_changes_nothing(requests):
    budget, held = Budget(10, "send"), {}
    for key, rate, spare in requests:
        with contextlib.suppress(ApiError):
            going = budget.reserve(key, rate * 10**6, sorted(spare))
            assert set(going) <= spare - {key}
            held = {each: kept for each, kept in held.items() if each not in going} | {key: rate}
        assert budget.used == sum(held.values()) * 10**6 <= 10**7


def flowing():
    (watch := Watch(period=0.02, time=0)).heard(100)
    watch.judge(7, 7, 100)
    return watch


def test_media_is_proof_enough_and_silence_is_asked_about():
    watch = flowing()
    assert watch.judge(None, 7, 100.3) == "flowing"
    assert watch.due == 100.8
    watch.heard(200)
    assert watch.due == 110.3  # for the clocks' sake


@pytest.mark.parametrize(
    ("answers", "verdicts"),
    [
        ([None], ["interrupted"]),
        ([7, 8, 0, None], ["idle", "idle", "idle", "interrupted"]),
        ([30, 55], ["flowing", "interrupted"]),
        ([30, 7, 30], ["flowing", "idle", "flowing"]),
    ],
)
def test_an_idle_writer_is_told_from_a_dead_connection(answers, verdicts):
    watch = flowing()
    assert [watch.judge(head, 7, 101 + turn / 2) for turn, head in enumerate(answers)] == verdicts


def test_a_new_copy_has_time_to_connect():
    watch = Watch(period=0.02, time=0)
    assert [watch.judge(50, 0, time) for time in (0.6, 1.2, 2.4, 2.6)] == [*["starting"] * 3, "interrupted"]


def test_a_bridge_that_left_the_registry_may_only_resume_its_own_flow_and_only_for_a_while():
    admissions, bridge = Admissions(), Bridge("b", "b", "http://b", "10.0.0.2", (), frozenset())
    assert admissions.admit("b", "flow", bridge, 0) == bridge
    admissions.sending(bridge, "flow", 0)
    assert admissions.admit("b", "flow", None, 599) == bridge
    for arguments in (("b", "other", None, 1), ("c", "flow", None, 1), ("b", "flow", None, 600)):
        with pytest.raises(ApiError, match="is not in the registry"):
            admissions.admit(*arguments)


@pytest.mark.parametrize(
    ("theirs_ms", "answered_ms", "words"),
    [(1, 2, None), (900, 1000, None), (-30, 2, "0.031 s behind"), (37_001, 2, "37.000 s ahead of")],
)
def test_clocks_disagree_only_by_more_than_the_journey_explains(theirs_ms, answered_ms, words):
    problem = ClockOffset.measure(0, theirs_ms * 10**6, answered_ms * 10**6).problem("a", "b")
    assert problem is None if words is None else f"the clock of a is {words} that of b" in problem


def test_a_slow_answer_replaces_a_sharp_one_only_if_the_clock_has_moved():
    sharp, slow, moved = ClockOffset(0.001, 0.001), ClockOffset(0.05, 0.06), ClockOffset(37, 0.06)
    assert [slow.refined(None), slow.refined(sharp), sharp.refined(slow)] == [slow, sharp, sharp]
    assert moved.refined(sharp) == moved


def test_the_bridge_is_configured_by_the_environment_beside_the_other_servers():
    environment = {
        "NMOS_MXL_BRIDGE__DOMAINS": "/a, /b",
        "NMOS_MXL_BRIDGE__PROVIDER": " TCP",
        "NMOS_MXL_NODE__LABEL": "x",
    }
    bridge = load(BridgeConfig, environment=environment).bridge
    assert (list(map(str, bridge.domains)), bridge.provider) == (["/a", "/b"], "tcp")
    assert load(NodeConfig, environment=environment).node.label == "x"
    for key, value in {"MAX_MBPS": "0", "ADDRESS": "eth0", "LINGER": "-1", "LIMIT": "1"}.items():
        with pytest.raises(ConfigError, match=f"NMOS_MXL_BRIDGE__{key}: bridge.{key.lower()}: "):
            load(BridgeConfig, environment={f"NMOS_MXL_BRIDGE__{key}": value})
