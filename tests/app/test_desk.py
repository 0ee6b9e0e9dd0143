"""Running a show from the page, in Chromium: groups, pending takes, undo, salvos and the signal flow."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support import wait_for
from tests.support.browsers import HOSTILE, PIXEL, cell
from tests.support.media import SMALL_NAME
from tests.support.servers import after

YELLOW, BLUE = [True, True, False], [False, False, True]
VIDEO = {"video": SMALL_NAME, "enabled": True}
# How many points along the wires are inside a box.
BEHIND = """() => [...document.querySelectorAll(".wire path")].flatMap((path) => {
    const steps = Array.from({ length: 50 }, (_, step) => path.getPointAtLength(path.getTotalLength() * step / 50));
    return [...document.querySelectorAll(".box")].flatMap(({ offsetLeft, offsetTop, offsetWidth, offsetHeight }) =>
        steps.filter(({ x, y }) => x > offsetLeft + 2 && x < offsetLeft + offsetWidth - 2
            && y > offsetTop && y < offsetTop + offsetHeight));
}).length"""


@pytest.fixture
def show(site):
    """A studio with two cameras and a mixer, and a gallery that has a desk and relays its picture."""
    site.registry()
    (site.folder / "blue.ppm").write_text("P3 2 1 255 0 0 255 0 0 255\n")

    def tone(level):
        return {"audio": 1, "enabled": True, "source": {"type": "tone", "level": level}}

    senders = {
        "bars": VIDEO | {"group": "One"},
        "loud": tone(-6) | {"group": "One"},
        "blue": VIDEO | {"group": HOSTILE, "source": {"type": "file", "path": "blue.ppm"}},
        "quiet": tone(-30) | {"group": HOSTILE},
    }
    mixer = VIDEO | {"type": "mixer", "ports": {"input": {"count": 2, "connect": ["bars", "blue"]}}}
    studio = site.node("Studio", senders=senders, functions={"mixer": mixer})
    gallery = site.node(
        "Gallery",
        receivers={"picture": {"video": "any", "group": "Desk"}, "sound": {"audio": 1, "group": "Desk"}},
        senders={"back": VIDEO | {"source": {"type": "relay", "receiver": "picture"}}},
    )
    return studio, gallery, site.controller()


def test_groups_undo_pending_takes_and_salvos(show, page, tmp_path):
    studio, gallery, controller = show
    page.clock.set_system_time("2001-01-01T00:00:00")  # the countdown must not go by it
    page.goto(controller.url)
    message, press = page.locator("#message"), page.keyboard.press
    thumbnail = page.locator(f'#wall [data-id="{gallery.id("picture")}"] img')

    def on_air(colour, level):
        expect(thumbnail).to_be_visible()
        wait_for(lambda: thumbnail.evaluate(PIXEL) == colour)
        wait_for(lambda: gallery.status("sound").get("levels") == [pytest.approx(level, abs=0.5)])

    def take(sender, delay=0):
        cell(page, f"Studio/{sender} → Gallery/picture").click()
        page.keyboard.type(f"d{delay}\n")
        expect(page.locator("#take")).to_be_enabled()
        press("Enter")

    press("g")
    take("bars")
    expect(message).to_contain_text("Gallery/picture, Gallery/sound: takes the group One")
    on_air(YELLOW, -6)
    picture, sound = (gallery.active(each)["activation"] for each in ("picture", "sound"))
    assert picture["requested_time"] is not None and picture["requested_time"] == sound["requested_time"]
    with page.expect_download() as download:
        page.get_by_role("button", name="Save to a file").press("Enter")
    saved = json.loads(download.value.path().read_text())
    assert saved["routes"]["Gallery/sound"] == "Studio/loud"

    take("blue")
    on_air(BLUE, -30)
    press("u")
    expect(message).to_contain_text("back as it was")
    on_air(YELLOW, -6)

    take("blue", 600)
    pending = page.locator("#pending li")
    expect(pending).to_contain_text(["Gallery/picture takes Studio/blue, Gallery/sound takes Studio/quiet"])
    expect(page.locator("#delay")).to_have_value("0")
    expect(cell(page, "Studio/blue → Gallery/picture")).to_contain_class("pending")
    expect(page.get_by_role("timer")).to_have_text(re.compile("09:[345]"))
    press("u")
    expect(pending).to_be_hidden()
    assert gallery.get(f"{gallery.path('sound')}/staged")["activation"]["mode"] is None
    gallery.patch("sound", {"master_enable": False, "activation": after(7200)}, 202)  # as another controller would
    expect(pending).to_contain_text(re.compile("1:59:..Gallery/sound disconnects"))
    pending.get_by_role("button").press("Enter")
    expect(pending).to_be_hidden()
    on_air(YELLOW, -6)
    take("blue", -1)
    expect(message).to_contain_text("Delay must be")
    take("blue", 1.5)
    on_air(BLUE, -30)
    expect(pending).to_be_hidden()

    studio.set("mixer", position=1)
    for text, said in (
        ("routes:", "it is not JSON"),
        ('{"routes": {"nowhere": null}}', "no receiver is called 'nowhere'"),
        (json.dumps(saved), "news.json would change Gallery/picture, Gallery/sound, Studio/mixer"),
    ):
        (file := tmp_path / "news.json").write_text(text, "utf-16")
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Load a file").press("Enter")
        chooser.value.set_files(file)
        expect(message).to_contain_text(said)
    assert gallery.flow_id("picture") == studio.flow_id("blue")
    page.get_by_role("button", name="Recall news.json").press("Enter")
    on_air(YELLOW, -6)
    wait_for(lambda: studio.function("mixer")["parameters"]["position"] == 0)
    press("u")
    on_air(BLUE, -30)
    wait_for(lambda: studio.function("mixer")["parameters"]["position"] == 1)
    page.locator("#delay").fill("600")
    page.get_by_role("button", name="Recall news.json").press("Enter")
    wait_for(lambda: studio.function("mixer")["pending"])
    expect(pending).to_be_visible()
    expect(page.locator("#undo")).to_be_enabled()
    press("u")
    expect(pending).to_be_hidden()
    assert studio.function("mixer")["pending"] == []
    expect(page.locator("#disconnect")).to_be_enabled()
    press("Delete")
    gallery.wait("sound", "disabled")
    elsewhere = {"Origin": "http://elsewhere.example"}
    assert controller.http.post("/api/v1/recall", json={"salvo": saved}, headers=elsewhere).status_code == 403


def test_the_signal_flow_and_every_view_on_a_desk_and_on_a_phone(show, page):
    from axe_playwright_python.sync_playwright import Axe

    studio, gallery, controller = show
    gallery.connect("picture", studio.flow_id("mixer-out"))
    gallery.connect("sound", studio.flow_id("loud"))
    page.goto(controller.url)
    page.keyboard.press("4")
    wires, note = page.locator(".wire title"), page.locator("#port-note")
    expect(wires).to_have_count(4)
    expect(page.locator(".box", has_text="back").locator(".port span")).to_have_text(["picture", "back"])
    expect(page.locator(".box b", has_text=HOSTILE)).to_be_visible()

    page.keyboard.press("/")
    page.keyboard.type("studio/bars\n")
    expect(page.locator(".box")).to_have_count(4)  # its group, and all that that feeds
    for key, port in (
        ("Down", "Studio/bars feeds 1 receiver"),
        ("Right", "Studio/mixer-input1 takes Studio/bars"),
        ("Right", "Studio/mixer-out feeds 1 receiver"),
        ("Right", "Gallery/picture takes Studio/mixer-out"),
    ):
        page.keyboard.press(f"Arrow{key}")
        expect(note).to_contain_text(port)
    expect(page.locator("#pair")).to_contain_text("Gallery/picture")
    page.locator("#search").fill("")
    page.keyboard.press("Enter")

    studio.connect("mixer-input2", gallery.flow_id("back"))
    expect(page.locator(".wire.loop")).to_have_text("Gallery/back → Studio/mixer-input2← loop")
    assert page.evaluate(BEHIND) == 0
    studio.enable("loud", False)
    expect(page.locator(".wire.broken", has_text="Studio/loud → Gallery/sound")).to_be_attached()
    expect(page.locator('.port[title^="Gallery/sound"]')).to_contain_text("alert")

    gallery.patch("sound", {"master_enable": False, "activation": after(600)}, 202)
    expect(page.get_by_role("timer")).to_be_visible()
    for width, height in ((1920, 1080), (390, 844)):
        page.set_viewport_size({"width": width, "height": height})
        for key, part in zip("1234", ("#matrix .cell", "#map .corner", "#functions > *", ".box"), strict=True):
            page.keyboard.press(key)
            expect(page.locator(part).first).to_be_visible()
            if key == "1":
                page.keyboard.press("ArrowDown")
                expect(page.locator("#take")).to_be_in_viewport()
            assert page.evaluate("document.documentElement.scrollWidth") == width
            found = Axe().run(page).response["violations"]
            serious = [each for each in found if each["impact"] in ("serious", "critical")]
            assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == [], (width, key)
