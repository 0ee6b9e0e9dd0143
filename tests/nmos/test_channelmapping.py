import asyncio
from itertools import combinations

import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from nmos import ApiError, ResourceStore, Scheduler
from nmos.channelmapping import ChannelMap, Input, Output, check_routes
from tests.support.servers import NOW, after

FOUR = ("1", "2", "3", "4")
INPUT = st.tuples(st.sampled_from([1, 2, 4]), st.booleans())
SINGLE = st.none() | st.tuples(st.sampled_from("ab"), st.integers(-1, 4))
# Runs of neighbours, since routes picked one by one would hardly ever form a block.
RUN = st.builds(
    lambda id, start, count: [(id, start + n) for n in range(count)],
    st.sampled_from("ab"),
    st.sampled_from([0, 0, 1, 2]),
    st.sampled_from([2, 4]),
)
ROUTES = st.lists(SINGLE.map(lambda each: [each]) | RUN, min_size=1, max_size=3).map(
    lambda runs: tuple(each for run in runs for each in run)
)


def permitted(routable, routes, inputs):
    """IS-08's rules, one clause each, with no thought for speed."""
    routed = [(target, *route) for target, route in enumerate(routes) if route]
    return all(
        [
            routable is None or all((route[0] if route else None) in routable for route in routes),
            all(0 <= channel < 4 for _, _, channel in routed),
            all(inputs[i].reordering or t - c == u - d for (t, i, c), (u, j, d) in combinations(routed, 2) if i == j),
            all(
                len({(id, channel) in routes for channel in range(start, start + each.block_size)}) == 1
                for id, each in inputs.items()
                for start in range(0, 4, each.block_size)
            ),
        ]
    )


@settings(max_examples=2000)
@given(INPUT, INPUT, st.none() | st.lists(st.sampled_from(["a", "b", None]), unique=True).map(tuple), ROUTES)
def test_the_checker_agrees_with_a_brute_force_statement_of_the_rules(a, b, routable, routes):
    inputs = {id: Input(id, id, FOUR, block_size=size, reordering=free) for id, (size, free) in (("a", a), ("b", b))}
    try:
        check_routes(Output("out", "out", ("x",) * len(routes), routable_inputs=routable), routes, inputs)
        accepted = True
    except ApiError:
        accepted = False
    event(f"accepted: {accepted}")
    assert accepted == permitted(routable, routes, inputs)


class Rig:
    def __init__(self):
        self.time, self.store = 10**12, ResourceStore()
        self.scheduler = Scheduler(lambda: self.time)
        for kind, id in (("device", "d"), ("source", "s1"), ("source", "s2")):
            self.store.put(kind, {"id": id})
        self.map = ChannelMap(self.store, self.scheduler, self.apply)
        self.inputs = [
            Input("free", "", FOUR),
            Input("pairs", "", FOUR, block_size=2),
            Input("fixed", "", FOUR, reordering=False),
        ]
        self.outputs = [
            Output("one", "", FOUR, source_id="s1"),
            Output("two", "", FOUR, source_id="s2", routable_inputs=("free", None)),
        ]
        self.map.configure(self.inputs, self.outputs, {})

    async def apply(self, outputs, until):
        self.applied = set(outputs)

    async def post(self, activation=NOW, **outputs):
        action = {
            id: {str(channel): {"input": input, "channel_index": index} for channel, (input, index) in routes.items()}
            for id, routes in outputs.items()
        }
        try:
            return await self.map.activate({"activation": activation, "action": action})
        except ApiError as error:
            return error.status, error.message


@pytest.mark.parametrize(
    ("routes", "words"),
    [
        (
            {0: ("pairs", 2)},
            "block_size: input pairs is routed in blocks of 2, "
            "but output one channels 0 would take its channels 2 without 3",
        ),
        (
            {0: ("fixed", 1), 1: ("fixed", 0)},
            "reordering: input fixed cannot be reordered, but output one channels 0, 1",
        ),
        ({0: ("free", None)}, "must both be null"),
        ({0: ("other", 0)}, "there is no input 'other'"),
        ({4: ("free", 0)}, "output one has channels 0 to 3"),
    ],
)
def test_a_refusal_names_the_constraint_and_changes_no_output(routes, words):
    rig = Rig()
    status, message = asyncio.run(rig.post(two={0: ("free", 0)}, one=routes))
    assert (status, rig.map.routes("two")) == (400, (None,) * 4)
    assert words in message


def test_a_request_is_judged_by_the_map_that_it_would_leave():
    async def scenario():
        rig = Rig()
        assert (await rig.post(one={0: ("pairs", 0), 1: ("pairs", 1)}))[0] == 200
        assert (await rig.post(one={1: (None, None)}))[0] == 400
        assert (
            "routable_inputs: output two channels 0 cannot take input fixed"
            in (await rig.post(two={0: ("fixed", 0)}))[1]
        )

    asyncio.run(scenario())


def test_a_scheduled_change_locks_its_outputs_until_it_fires_or_is_cancelled():
    async def scenario():
        rig = Rig()
        versions = {each["id"]: each["version"] for kind in ("device", "source") for each in rig.store.all(kind)}
        (cancelled,) = (await rig.post(after(1), two={0: ("free", 1)}))[1]
        status, (id,) = await rig.post(after(1), one={0: ("free", 3)})
        assert (status, (await rig.post(one={2: ("free", 0)}))[0]) == (202, 423)
        assert rig.map.timeline("one")[-1] == (rig.time + 10**9, (("free", 3), None, None, None))
        await rig.map.cancel(cancelled)
        assert (list(rig.map.pending()), rig.map.routes("one")[0], rig.applied) == ([id], None, {"two"})
        rig.time += 10**9
        await asyncio.gather(*rig.scheduler.run_due())
        assert (rig.map.pending(), rig.map.routes("one")[0], rig.map.routes("two")[0]) == ({}, ("free", 3), None)
        assert {
            each["id"]
            for kind in ("device", "source")
            for each in rig.store.all(kind)
            if each["version"] != versions[each["id"]]
        } == {"d", "s1"}
        with pytest.raises(ApiError, match="no pending activation"):
            await rig.map.cancel(id)

    asyncio.run(scenario())


def test_pending_activations_have_a_limit():
    async def scenario():
        rig = Rig()
        return [(await rig.post(after(9)))[0] for _ in range(257)]

    assert asyncio.run(scenario()) == [202] * 256 + [429]


def test_routes_survive_a_new_layout_where_they_still_fit():
    async def scenario():
        rig = Rig()
        await rig.post(one={0: ("free", 2), 1: ("fixed", 1)})
        rig.map.configure(rig.inputs[:1], rig.outputs, {"two": (("free", 0), None, None, None)})
        assert (rig.map.routes("one")[:2], rig.map.routes("two")[0]) == ((("free", 2), None), ("free", 0))

    asyncio.run(scenario())
