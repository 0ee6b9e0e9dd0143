"""Groups, rehearsals, pending takes, undoing and salvos. The nodes run in the test's process."""

import contextlib
import time
from datetime import datetime

import pytest
import typer

from nmos import ApiError, parse_time, tai_now, tai_offset
from nmos.controller import Health, Salvos
from nmos_mxl.cli.times import parse_at, time_of_day
from nmos_mxl.ui.api import _time
from tests.support.facility import Facility, Maker
from tests.support.inline import InlineNode
from tests.support.loops import scenario

VIDEO, ON = {"video": "320x180p50"}, {"enabled": True}
KINDS = {"v": VIDEO, "a1": {"audio": 2}, "a2": {"audio": 2}, "d": {"data": 50}}
CONFIG = {
    "node": {"label": "Studio"},
    "senders": {f"cam-{name}": kind | ON | {"group": "Camera"} for name, kind in KINDS.items()}
    | {"bars": VIDEO | ON, "tone": {"audio": 2} | ON, "spare": {"video": "640x360p50"}},
    "receivers": {f"mon-{name}": kind | {"group": "Monitor"} for name, kind in KINDS.items()}
    | {"lone": VIDEO | {"connect": "bars"}, "ear": {"audio": 2}},
    "functions": {
        "wall": VIDEO | {"type": "multiviewer", "ports": {"input": {"count": 10}, "sound": {"count": 10}}},
        "me": VIDEO | {"type": "mixer", "ports": {"input": {"count": 2}}},
    },
}


class Studio(Facility):
    async def routes(self):
        found = await self.ls()
        labels = {each["id"]: each["label"] for each in found["senders"]}
        return {each["label"]: labels[each["sender_id"]] for each in found["receivers"] if each["sender_id"]}

    async def recall(self, salvo, **options):
        """Returns once it has happened."""
        outcome = await Salvos(await self.controller()).recall(salvo, **options)
        while not options and any(each["pending"] for each in (await self.ls())["receivers"]):
            pass
        return outcome

    async def position(self):
        function = await self.ours.get("/api/v1/functions/me")
        return [function["parameters"], *(each["parameters"] for each in function["pending"])][-1]["position"]


@pytest.fixture
def studio(tmp_path, domain):
    @contextlib.asynccontextmanager
    async def make(*makers):
        async with InlineNode(tmp_path, domain, CONFIG) as node:
            yield Studio(node, *makers)

    return make


@scenario
async def test_what_goes_with_a_sender_and_a_receiver(studio):
    maker = Maker()
    for label, hint in (("theirs 10", "Wall:In 10:node"), ("theirs 9", "Wall:In 9:node"), ("unhinted", "")):
        maker.mxl_receiver(label, tags={"urn:x-nmos:tag:grouphint/v1.0": [hint, "Other:x"]})
    async with studio(maker) as facility:
        groups = (await facility.controller()).groups

        def routes(sender, receiver):
            found = groups.routes(groups.find("sender", sender), groups.find("receiver", receiver))
            return {f"{one['label']} {other['label']}" for one, other in found}

        whole = {f"cam-{each} mon-{each}" for each in KINDS}
        assert routes("camera", "Studio/Monitor") == routes("cam-d", "mon-d") == whole
        assert routes("cam-a2", "mon-a1") == {"cam-v mon-v", "cam-a2 mon-a1", "cam-a1 mon-a2", "cam-d mon-d"}
        assert routes("cam-v", "wall-input10") == {"cam-v wall-input10", "cam-a1 wall-sound10"}
        assert routes("cam-v", "me-input2") == {"cam-v me-input2"}
        assert routes("bars", "lone") == {"bars lone"}, "ports with no group of their own are not one group"
        assert routes("cam-v", "maker/Wall") == {"cam-v theirs 9"}
        assert groups.of(groups.find("receiver", "unhinted")) is None
        for name, why in (("wall", "fits 2 groups"), ("Receivers", "no group")):
            with pytest.raises(ApiError, match=why):
                groups.find("receiver", name)


@scenario
async def test_a_take_together_gives_every_node_one_time(studio):
    maker = Maker()
    maker.mxl_receiver("theirs")
    async with studio(maker) as facility:
        outcome = await facility.connect("cam-v mon-v", "cam-a1 mon-a1", "cam-v theirs", together=True)
        asked = [request.content for request in facility.requests if request.method in ("PATCH", "POST")]
        assert outcome.ok and sum(each.count(outcome.at.encode()) for each in asked) == 3


@scenario
async def test_a_rehearsal_says_what_would_happen_and_changes_nothing(studio):
    async with studio() as facility:
        outcome = await facility.connect("spare mon-v", dry_run=True)
        assert outcome.notes == ["Studio/spare would be given another format", "Studio/spare would be enabled"]
        controller = await facility.controller()
        assert (await controller.disconnect([controller.view.find("receiver", "lone")], dry_run=True)).ok
        salvo = {"routes": {"lone": None, "ear": "tone"}, "parameters": {"me": {"position": 1}}}
        assert [each["error"] for each in (await facility.recall(salvo, dry_run=True)).results] == [None] * 3
        with pytest.raises(ApiError, match="does not fit"):
            await facility.connect("tone lone", dry_run=True)
        assert (await facility.routes(), await facility.position()) == ({"lone": "bars"}, 0)
        assert not any(each["pending"] for each in (await facility.ls())["receivers"])


@scenario
async def test_a_pending_take_shows_to_every_controller_until_it_is_cancelled(studio):
    async with studio() as facility:

        async def version():
            return (await facility.controller()).view.find("receiver", "lone")["version"]

        versions, at = [await version()], tai_now() + 3600 * 10**9
        await facility.connect("cam-v lone", at=at)
        found, _ = await facility.ls(), versions.append(await version())
        pending = found["lone"]["pending"]
        assert (parse_time(pending["at"]), pending["active"], pending["sender_id"]) == (at, True, found["cam-v"]["id"])
        assert [each["code"] for each in (await facility.connect("bars lone", dry_run=True)).results] == [423]
        await facility.stop("cancel", "lone")
        assert (await facility.ls())["lone"]["pending"] is None and len({*versions, await version()}) == 3


@scenario
async def test_a_take_is_undone_and_a_salvo_is_saved_and_recalled(studio):
    async with studio() as facility:
        await (health := Health(controller := await facility.controller(), facility.open_socket)).load()
        saved = await Salvos(controller).save(health.connections())
        assert (saved["routes"]["Studio/lone"], saved["routes"]["Studio/ear"]) == ("Studio/bars", None)

        taken = await facility.connect("cam-v lone", "tone ear")
        assert taken.undo == {"routes": {"Studio/lone": "Studio/bars", "Studio/ear": None}}
        await facility.ours.set("me", parameters={"position": 0.5})
        recalled = await facility.recall(saved)
        assert [each["name"] for each in recalled.results] == ["Studio/lone", "Studio/ear", "Studio/me"]
        assert (await facility.routes(), await facility.position()) == ({"lone": "bars"}, 0)

        await facility.recall(recalled.undo)
        assert (await facility.routes(), await facility.position()) == ({"lone": "cam-v", "ear": "tone"}, 0.5)


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"routes": {"ear": "tone", "nobody": None}}, "no receiver is called 'nobody'"),
        ({"routes": {"ear": "tone", "lone": "tone"}}, "does not fit"),
        ({"parameters": {"me": {"position": 2}}}, "position"),
        ({"route": {}}, "salvo.route"),
    ],
)
@scenario
async def test_a_salvo_with_a_mistake_changes_nothing(studio, fault, why):
    async with studio() as facility:
        with pytest.raises(ApiError, match=why):
            await facility.recall({"routes": {"ear": "tone"}, "parameters": {"me": {"position": 1}}} | fault)
        assert (await facility.routes(), await facility.position()) == ({"lone": "bars"}, 0)


def test_a_time_beats_a_delay_as_it_did_when_it_was_released():
    assert _time({"at": "5:0", "delay": 1}) == 5 * 10**9


@pytest.fixture
def london(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "GMT0BST,M3.5.0/1,M10.5.0")
        time.tzset()
        yield
    time.tzset()


def tai(text):
    seconds = int(datetime.fromisoformat(text).timestamp())
    return (seconds + tai_offset(seconds)) * 10**9


@pytest.mark.parametrize(
    ("now", "text", "seconds"),
    [
        ("2026-07-01T12:00+01:00", "12:30", 1800),
        ("2026-07-01T12:00+01:00", " 12:00:05,25", 5.25),
        ("2026-07-01T23:59+01:00", "0:01", 120),
        ("2026-03-29T00:30+00:00", "02:30", 3600),  # the clocks go forward in between
        ("2026-07-01T12:00+01:00", "+1.5", 1.5),
    ],
)
def test_a_time_of_day_is_the_next_one_here(london, now, text, seconds):
    assert parse_at(text, tai(now)) - tai(now) == seconds * 10**9


@pytest.mark.parametrize(
    ("text", "why"), [("11:59", "has gone by"), ("25:00", "write"), ("100:0", "write"), ("", "write")]
)
def test_a_time_that_is_likely_a_slip_is_refused(london, text, why):
    now = tai("2026-07-01T12:00+01:00")
    assert time_of_day(now) == "12:00:00"
    with pytest.raises(typer.BadParameter, match=why):
        parse_at(text, now)


@scenario
async def test_a_functions_name_cannot_lead_to_another_route(studio):
    async with studio() as facility:
        controller = await facility.controller()
        for name in ("", "..", "me/pending"):
            with pytest.raises(ApiError, match="no function is called"):
                await controller.functions.get(controller.view.find("node", "Studio"), name)
