"""What a node says of itself stays true as formats, routes and the configuration change."""

import contextlib
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl
from nmos.capabilities import FORMAT, META, Constraint, ConstraintSet, explain, flow_parameters, parse_sets
from nmos_mxl import formats
from tests.support.inline import InlineNode
from tests.support.loops import scenario, until
from tests.support.servers import NOW, after, connection
from tests.support.specs import validator

IS_04, IS_08, IS_11 = "/x-nmos/node/v1.3", "/x-nmos/channelmapping/v1.0", "/x-nmos/streamcompatibility/v1.0"
BIG, OTHER_FLOW = "640x360p30", "11111111-1111-4111-8111-111111111111"
MIX = {"audio": 2, "enabled": True, "source": {"type": "channel_map", "map": ["t:0", "t:1"]}}
TONE_INTO_MIX = {
    "senders": {"tone": {"audio": 2}, "mix": MIX},
    "channel_mapping": {"inputs": {"t": {"sender": "tone"}}},
}


class Described(InlineNode):
    async def resource(self, kind, label):
        return next(each for each in await self.get(f"{IS_04}/{kind}s") if each["label"] == label)

    async def lineage(self, label, key="parents"):
        return [(await self.resource(kind, label))[key] for kind in ("source", "flow")]

    async def constrain(self, name, *sets, expect=200):
        path = f"{IS_11}/senders/{(await self.status(name))['id']}"
        await self.call("PUT", f"{path}/constraints/active", {"constraint_sets": sets}, expect)
        return (await self.get(f"{path}/status"))["state"]

    async def route(self, *inputs, activation=NOW, expect=200):
        entries = {
            str(n): {"input": each and each[0], "channel_index": each and each[1]} for n, each in enumerate(inputs)
        }
        await self.call(
            "POST", f"{IS_08}/map/activations", {"activation": activation, "action": {"mix": entries}}, expect
        )

    async def routed(self):
        return [each["channel_index"] for each in (await self.get(f"{IS_08}/map/active"))["map"]["mix"].values()]

    def written(self, domain, name):
        """The flow that the function's worker is told to write."""
        ((cue, *_),) = self.runtime.running(name).plan.outputs.values()
        return mxl.open_writer(domain, cue.value.definition)


@pytest.fixture
def start(tmp_path, domain):
    return lambda config, name="node": Described(made(tmp_path / name), domain, config)


def made(folder):
    folder.mkdir(exist_ok=True)
    return folder


def channels(count):
    return {FORMAT + "channel_count": {"enum": [count]}}


@scenario
async def test_is_08_shows_the_channels_that_an_input_has_now(start, tmp_path):
    config = TONE_INTO_MIX | {"state_dir": str(tmp_path / "state")}
    async with start(config) as node:
        await node.constrain("tone", channels(4))
        assert await node.get(f"{IS_08}/inputs/t/channels") == (await node.resource("source", "tone"))["channels"]
        await node.route(("t", 0), ("t", 3))
        await node.constrain("tone", channels(1))
        assert await node.routed() == [0, None]
        await node.route(("t", 1), expect=400)
        await node.constrain("tone", channels(4))
        assert await node.routed() == [0, 3]
    async with start(config) as node:
        assert await node.routed() == [0, 3]


@scenario
async def test_parents_are_is_04_flow_ids_whatever_the_mxl_id(start, domain):
    relay = {"video": BIG, "enabled": True, "source": {"type": "relay", "receiver": "in"}}
    relaying = {"node": {"label": "Far"}, "senders": {"out": relay}, "receivers": {"in": {"video": BIG}}}
    async with start({"senders": {"cam": {"video": BIG}}}) as near, start(relaying, "far") as far:
        await near.patch("cam", connection(OTHER_FLOW))
        with near.written(domain, "cam"):
            await far.patch("in", connection(OTHER_FLOW))
            assert await far.lineage("out") == [[each] for each in await near.lineage("cam", "id")]


@scenario
async def test_a_channel_map_names_what_is_routed_to_it_as_its_parents(start, domain):
    senders = {"tone": {"audio": 2}, "other": {"audio": 2, "enabled": True}}
    senders["mix"] = MIX | {"source": {"type": "channel_map", "map": ["snd:0", "snd:1"]}}
    async with start(TONE_INTO_MIX | {"senders": senders, "receivers": {"snd": {"audio": 2}}}) as node:
        tone, other = await node.lineage("tone", "id"), await node.lineage("other", "id")
        mixer = node.runtime.running("mix")
        assert await node.lineage("mix") == [[], []]
        with node.written(domain, "other"):
            await node.patch("snd", connection(other[1]))
            assert await node.lineage("mix") == [[each] for each in other]
            await node.route(("t", 0))
            assert await node.lineage("mix") == [list(each) for each in zip(tone, other, strict=True)]
            await node.route(None, None, activation=after(0.5), expect=202)
            await until(lambda: not any(each.routes[-1].tentative for each in mixer.plan.inputs.values()))
            assert await node.lineage("mix") == [[], []]


def lasting(value):
    if isinstance(value, dict):
        return {key: lasting(each) for key, each in value.items() if key != "version"}
    return [lasting(each) for each in value] if isinstance(value, list) else value


RELAY = {"type": "relay", "receiver": "in"}
ANC, TAGGED = {"receivers": {"in": {"data": "any"}}}, {"tags": {"room": ["A"]}, "description": "first"}


@pytest.mark.parametrize(
    "configs",
    [
        [ANC | {"senders": {"x": {"data": 50, "source": each}}} for each in ("timecode", RELAY)],
        [{"senders": {"x": each}} for each in ({"video": "1080i25"} | TAGGED, {"video": BIG})],
        [{"senders": {"x": each}} for each in ({"video": BIG}, {"audio": 2})],
        [{"receivers": {"x": each}} for each in ({"video": BIG} | TAGGED, {"video": "any"})],
        [TONE_INTO_MIX, {"senders": {"tone": {"audio": 4}, "mix": {"audio": 2, "enabled": True}}}],
    ],
)
@pytest.mark.parametrize("order", [1, -1])
@scenario
async def test_a_reload_leaves_the_same_resources_as_a_fresh_start(start, configs, order):
    async def everything(node):
        listed = [
            each
            for kind in ("device", "source", "flow", "sender", "receiver")
            for each in await node.get(f"{IS_04}/{kind}s")
        ]
        return lasting({each["id"]: each for each in listed} | await node.get(f"{IS_08}/io"))

    first, second = configs[::order]
    async with start(second, "fresh") as fresh:
        expected = await everything(fresh)
    async with start(first) as node:
        await node.reload(second)
        assert await everything(node) == expected


@scenario
async def test_only_an_empty_list_is_unconstrained(start):
    async with start({"senders": {"cam": {"video": BIG}}}) as node:
        assert (
            await node.constrain("cam", {META + "enabled": False, FORMAT + "frame_width": {"enum": [320]}})
            == "constrained"
        )
        assert await node.constrain("cam") == "unconstrained"


@scenario
async def test_a_rational_may_have_a_negative_denominator(start):
    def rate(keyword, numerator, denominator):
        value = {"numerator": numerator, "denominator": denominator}
        return {FORMAT + "grain_rate": {keyword: [value] if keyword == "enum" else value}}

    async with start({"senders": {"cam": {"video": BIG}}}) as node:
        for asked, got in [(rate("enum", -30, -1), 30), (rate("enum", -50, -2), 25), (rate("minimum", -60, -1), 60)]:
            await node.constrain("cam", asked)
            assert (await node.resource("flow", "cam"))["grain_rate"] == {"numerator": got, "denominator": 1}
        await node.constrain("cam", rate("enum", 30, 0), expect=400)
        await node.constrain("cam", rate("enum", 30, -1), expect=422)


SENDERS = {"cam": {"video": BIG}, "tone": {"audio": 2}, "anc": {"data": 50}, "fixed": {"data": 25, "source": RELAY}}


@scenario
async def test_a_sender_publishes_capabilities_that_constraints_do_not_change(start):
    async with start(ANC | {"senders": SENDERS}) as node:
        caps = {name: (await node.resource("sender", name))["caps"] for name in SENDERS}
        await node.constrain("cam", {FORMAT + "frame_width": {"enum": [320]}})
        for name in SENDERS:
            stream = flow_parameters(await node.resource("flow", name), await node.resource("source", name))
            assert (await node.resource("sender", name))["caps"] == caps[name]
            assert explain(parse_sets(caps[name]["constraint_sets"]), stream) is None
        (only,) = parse_sets(caps["fixed"]["constraint_sets"])
        assert [each.enum for each in only.constraints.values()] == [("video/smpte291",), (25,)]


@scenario
async def test_sender_capabilities_match_amwas_schemas(start, test_data):
    async with start(ANC | {"senders": SENDERS}) as node:
        for each in await node.get(f"{IS_04}/senders"):
            validator(test_data, "bcp-004-02/v1.0-dev", "sender_constraint_sets").validate(each)


@given(
    st.sampled_from(["1080i25", "640x360p240", "720p50"]).map(mxl.VideoFormat.parse),
    st.sampled_from([2, 320, 1920, 7680]),
    st.sampled_from([2, 1080, 4320]),
    st.sampled_from([5, 10, 25, Fraction(30000, 1001), 120, 240]),
    st.sampled_from(["progressive", "interlaced_bff"]),
    st.sampled_from(["BT601", "BT2020"]),
    st.booleans(),
)
def test_a_senders_capabilities_are_the_formats_that_is_11_can_give_it(
    configured, width, height, rate, scan, colour, key
):
    with contextlib.suppress(ValueError):
        stream = formats.parameters(mxl.VideoFormat(width, height, rate, scan, key, colour))
        exact = ConstraintSet({urn: Constraint((value,)) for urn, value in stream.items()})
        chosen = formats.choose(configured, [exact], adaptable=True, keep=configured)
        assert (explain(formats.capabilities(configured, adaptable=True), stream) is None) == (chosen is not None)
