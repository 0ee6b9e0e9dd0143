"""IS-05's rules, with a clock that the test turns and a device that it can make refuse."""

import asyncio
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos import ApiError, ResourceStore, Scheduler
from nmos.connection import Connections, Settings
from tests.support.loops import scenario, settle
from tests.support.servers import NOW, after

ID, DOMAIN, FLOW, BAD_FLOW, PEER = (f"00000000-0000-4000-8000-00000000000{n}" for n in range(5))
SECOND = 10**9


class Rig:
    def __init__(self, record=None):
        self.time, self.running, self.expected, self.saved = 100 * SECOND, Settings(), None, record
        self.store, self.scheduler = ResourceStore(), Scheduler(lambda: self.time)
        self.connections = Connections(self.store, self.scheduler, self, self.save)
        self.connections.add("receiver", ID, Settings(domain_id="auto"), Settings(), record)

    def domains(self, kind):
        return [DOMAIN]

    async def activate(self, id, settings, at):
        if settings.enabled and settings.flow_id == BAD_FLOW:
            raise ApiError(400, "refused")
        self.running, self.expected = replace(settings, domain_id=settings.domain_id and DOMAIN), None
        return self.running

    async def expect(self, id, settings, at):
        self.expected = settings

    async def save(self, id, record):
        self.saved = record

    async def patch(self, body):
        try:
            return await self.connections.patch("receiver", ID, body)
        except ApiError as error:
            return error.status, error.message

    async def advance(self, seconds):
        self.time += seconds * SECOND
        await asyncio.gather(*self.scheduler.run_due())

    def state(self):
        return {"staged": self.connections.staged("receiver", ID), "active": self.connections.active("receiver", ID)}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"transport_params": []}, "transport_params"),
        ({"transport_params": [{}, {}]}, "at most 1"),
        ({"transport_params": [{"mxl_flow_id": "auto"}]}, "mxl_flow_id"),
        ({"transport_params": [{"mxl_domain_id": FLOW}]}, f"it has {DOMAIN}"),
        ({"transport_params": [{"destination_port": 1}]}, "transport_params[0].destination_port: there is no such key"),
        ({"transport_file": {"data": "v=0", "type": "application/sdp"}}, "MXL uses none"),
        ({"receiver_id": None}, "no such key"),
        ({"master_enable": "true"}, "master_enable"),
        ({"activation": {"mode": "activate_scheduled_absolute"}}, "needs a time"),
        ({"activation": {}}, "activation.mode: this key is required"),
    ],
)
def test_a_bad_patch_is_refused_whole(body, words):
    rig = Rig()
    before = rig.state()
    status, message = asyncio.run(rig.patch({"sender_id": PEER} | body))
    assert (status, rig.state()) == (400, before)
    assert words in message


def test_partial_patches_merge_and_is_04_names_the_sender_only_while_enabled():
    async def run():
        rig, seen = Rig(), []
        await rig.patch({"sender_id": PEER, "transport_params": [{"mxl_flow_id": FLOW}]})
        await rig.patch({"transport_params": [{}], "transport_file": {"data": None, "type": None}})
        for enabled in (True, True, False):
            await rig.patch({"master_enable": enabled, "activation": NOW})
            seen.append(rig.store.get("receiver", ID))
        assert [each["subscription"]["sender_id"] for each in seen] == [PEER, PEER, None]
        assert len({each["version"] for each in seen}) == 3
        assert rig.running == Settings(False, DOMAIN, FLOW, PEER)
        assert rig.state()["staged"]["transport_params"][0]["mxl_domain_id"] == "auto"

    asyncio.run(run())


def test_a_time_in_the_past_fires_at_once():
    async def run():
        rig = Rig()
        status, body = await rig.patch(
            {"master_enable": True, "activation": {"mode": "activate_scheduled_absolute", "requested_time": "1:0"}}
        )
        assert (status, body["activation"]["activation_time"]) == (202, "100:0")
        await rig.advance(0)
        assert rig.running.enabled

    asyncio.run(run())


def test_each_item_of_a_bulk_request_has_its_own_code():
    items = [
        {"id": ID, "params": {"nonsense": 1}},
        {"id": PEER, "params": {}},
        {"id": ID, "params": {"activation": after(1)}},
    ]
    assert [each["code"] for each in asyncio.run(Rig().connections.bulk("receiver", items))] == [400, 404, 202]


PATCH = st.fixed_dictionaries(
    {},
    optional={
        "master_enable": st.booleans(),
        "transport_params": st.sampled_from([[{"mxl_flow_id": each}] for each in (FLOW, BAD_FLOW, None)]),
        "activation": st.sampled_from([NOW, after(2), {"mode": None}]),
    },
)


@given(st.lists(PATCH | st.integers(1, 3), max_size=12))
def test_active_is_always_what_runs_a_lock_always_ends_and_what_is_saved_restores(steps):
    async def run():
        rig, locked_until = Rig(), 0
        for step in steps:
            before = rig.state()
            if isinstance(step, int):
                await rig.advance(step)
            else:
                status, _ = await rig.patch(step)
                assert (status == 423) == (rig.time < locked_until and step.get("activation") != {"mode": None})
                if status >= 400:
                    assert rig.state() == before
                else:
                    locked_until = rig.time + 2 * SECOND if status == 202 else 0
            active = rig.state()["active"]
            assert (active["master_enable"], active["transport_params"][0]["mxl_flow_id"]) == (
                rig.running.enabled,
                rig.running.flow_id,
            )
            assert (rig.expected is not None) == (rig.time < locked_until)
            assert Rig(rig.saved).state() == rig.state()

    asyncio.run(run())


def test_what_falls_due_while_its_endpoint_is_removed_ends_quietly(caplog):
    async def run():
        rig = Rig()
        await rig.patch({"master_enable": True, "activation": after(1)})
        rig.time += SECOND
        due = rig.scheduler.run_due()
        await rig.connections.remove(ID)
        await asyncio.gather(*due, rig.connections.deactivate(ID, lambda: True))
        assert (len(due), rig.running, caplog.records) == (1, Settings(), [])

    asyncio.run(run())


class SlowRig(Rig):
    """Its device does not finish an activation of `ID` until the test sets `done`."""

    def __init__(self):
        super().__init__()
        self.begun, self.done = [], asyncio.Event()

    async def activate(self, id, settings, at):
        self.begun.append(settings)
        if id == ID:
            await self.done.wait()
        return await super().activate(id, settings, at)

    async def begin(self, work):
        task = asyncio.ensure_future(work)
        await settle()
        return task


CONNECT = {"master_enable": True, "transport_params": [{"mxl_flow_id": FLOW}], "activation": NOW}


@scenario
async def test_requests_for_one_receiver_take_turns_and_each_builds_on_the_last():
    rig = SlowRig()
    bodies = CONNECT, {"sender_id": PEER, "activation": NOW}, {"master_enable": False, "activation": NOW}
    requests = [await rig.begin(rig.patch(body)) for body in bodies]
    assert len(rig.begun) == 1
    rig.done.set()
    assert [status for status, _ in await asyncio.gather(*requests)] == [200] * 3
    assert rig.begun == [
        Settings(True, "auto", FLOW),
        Settings(True, "auto", FLOW, PEER),
        Settings(False, "auto", FLOW, PEER),
    ]


@scenario
async def test_a_slow_receiver_keeps_no_other_waiting():
    rig = SlowRig()
    rig.connections.add("receiver", PEER, Settings(), Settings())
    slow = await rig.begin(rig.patch(CONNECT))
    other = await rig.begin(rig.connections.patch("receiver", PEER, CONNECT))
    assert (slow.done(), other.done()) == (False, True)


@scenario
async def test_a_request_during_a_scheduled_activation_waits_for_it_and_is_not_locked_out():
    rig = SlowRig()
    await rig.patch(CONNECT | {"activation": after(1)})
    due = await rig.begin(rig.advance(1))
    request = await rig.begin(rig.patch({"master_enable": False, "activation": NOW}))
    rig.done.set()
    await due
    assert ((await request)[0], [each.enabled for each in rig.begun]) == (200, [True, False])


@scenario
async def test_the_node_does_not_disable_what_an_activation_in_progress_puts_right():
    rig = SlowRig()
    rig.done.set()
    await rig.patch({"master_enable": True, "activation": NOW})
    rig.done.clear()
    request = await rig.begin(rig.patch(CONNECT))
    disabling = await rig.begin(rig.connections.deactivate(ID, lambda: rig.running.flow_id is None))
    rig.done.set()
    await asyncio.gather(request, disabling)
    assert rig.running == Settings(True, DOMAIN, FLOW)


@scenario
async def test_removal_waits_for_an_activation_and_a_request_behind_it_gets_404():
    rig = SlowRig()
    tasks = [await rig.begin(work) for work in (rig.patch(CONNECT), rig.connections.remove(ID), rig.patch(CONNECT))]
    assert rig.connections.ids("receiver") == [ID]
    rig.done.set()
    first, _, last = await asyncio.gather(*tasks)
    assert (first[0], last[0], len(rig.begun)) == (200, 404, 1)


@scenario
async def test_a_turn_lasts_until_the_change_is_saved():
    rig, saving, saved = SlowRig(), [], asyncio.Event()

    async def save(id, record):
        saving.append(record["staged"]["sender_id"])
        await saved.wait()

    connections = Connections(rig.store, rig.scheduler, rig, save)
    connections.add("receiver", ID, Settings(), Settings())
    requests = [await rig.begin(connections.patch("receiver", ID, {"sender_id": each})) for each in (PEER, None)]
    assert saving == [PEER]
    saved.set()
    await asyncio.gather(*requests)
    assert saving == [PEER, None]
