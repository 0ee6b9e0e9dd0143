"""The web UI, in Chromium."""

from playwright.sync_api import expect

from tests.support import wait_for
from tests.support.browsers import HOSTILE, PIXEL, cell
from tests.support.media import SMALL_NAME
from tests.support.resources import register_family


def test_routing_thumbnails_negotiation_and_a_node_that_vanishes(site, page):
    site.registry()
    (site.folder / "blue.ppm").write_text("P3 2 1 255 0 0 255 0 0 255\n")
    blue = {"video": SMALL_NAME, "source": {"type": "file", "path": "blue.ppm"}}
    studio = site.node(HOSTILE, senders={"bars": {"video": SMALL_NAME}, "blue": blue})
    gallery = site.node("Gallery", receivers={"wide": {"video": "any"}, "small": {"video": "96x54p50"}})
    page.goto(site.controller().url)

    cell(page, f"{HOSTILE}/bars → Gallery/wide").dblclick()
    thumbnail = page.locator("#wall img")
    expect(thumbnail).to_be_visible()
    wait_for(lambda: thumbnail.evaluate(PIXEL) == [True, True, False])
    expect(page.locator("#wall .health.good")).to_have_text("Health: healthy")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    wait_for(lambda: thumbnail.evaluate(PIXEL) == [False, False, True])
    assert gallery.flow_id("wide") == studio.flow_id("blue")

    cell(page, f"{HOSTILE}/bars → Gallery/small").click()
    expect(page.locator("#verdict")).to_contain_text("frame_width is 192, and must be 96")
    expect(page.locator("#take")).to_be_disabled()
    page.get_by_role("button", name="Negotiate and take").click()
    expect(page.locator("#matrix .cell.on")).to_have_count(2)
    assert gallery.wait("small", "receiving")["format"] == "96x54p50"
    expect(page.locator("#disconnect")).to_be_enabled()
    page.locator("#delay").fill("60")
    page.locator("#disconnect").click()
    expect(page.get_by_text("disconnects in 60 s")).to_be_visible()
    page.keyboard.press("c")
    expect(page.get_by_text("stays as it is")).to_be_visible()
    page.locator("#delay").fill("0")
    page.locator("#matrix").press("Delete")
    expect(page.locator("#matrix .cell.on")).to_have_count(1)

    expect(page.locator("#nodes li", has_text=HOSTILE).get_by_role("link")).to_have_attribute(
        "href", f"{studio.url}/docs"
    )
    studio.stop()
    expect(page.locator("#nodes")).not_to_contain_text(HOSTILE)
    expect(page.locator("#counts")).to_have_text("0 of 0 senders, 2 of 2 receivers")


def test_editing_a_channel_map_moves_the_meters(site, page):
    site.registry()
    inputs = {"lineup": {"tone": {"frequencies": [440, 880], "level": -6}, "block_size": 2}}
    node = site.node(
        senders={"mix": {"audio": 4, "source": "channel_map", "enabled": True}}, channel_mapping={"inputs": inputs}
    )
    page.goto(site.controller().url)
    expect(page.locator("#nodes")).to_contain_text("Node")
    page.keyboard.press("2")
    cell(page, "lineup Channel 2 → mix Channel 4").click()
    expect(page.locator("#map-note")).to_have_text("2 to apply")
    page.keyboard.press("a")
    expect(page.locator('#outputs .meters i[title="-6 dBFS"]')).to_have_count(2)
    assert node.status("mix")["levels"][:2] == [-120, -120]
    cell(page, "silence → mix Channel 4").click()
    page.locator("#apply").click()
    expect(page.locator("#message")).to_contain_text("block_size")


def test_two_hundred_by_two_hundred_by_keyboard_with_search_and_a_salvo(site, page):
    site.registry()
    node = site.node(
        senders={f"out {n}": {"data": 50} for n in range(200)},
        receivers={f"in {n}": {"data": "any"} for n in range(200)},
    )
    page.goto(site.controller().url)
    expect(page.locator("#counts")).to_have_text("200 of 200 senders, 200 of 200 receivers")
    assert page.locator("#matrix .cell").count() < 2000
    for key in ("ArrowDown", "End", *["PageDown"] * 10, " ", "ArrowUp", "ArrowLeft", " ", "t"):
        page.keyboard.press(key)
    expect(cell(page, "Node/out 199 → Node/in 199")).to_contain_class("on")
    expect(cell(page, "Node/out 198 → Node/in 198")).to_be_in_viewport()
    assert node.wait("in 198", "receiving")["flow_id"] == node.flow_id("out 198")
    page.keyboard.press("/")
    page.keyboard.type("in 77")
    expect(page.locator("#counts")).to_have_text("200 of 200 senders, 2 of 200 receivers")


def test_a_receiver_with_no_is_05_and_a_resource_that_breaks_its_schema_are_shown(site, page):
    register_family(site.registry("--expiry", 600))
    controller = site.controller()
    model = controller.get("/api/v1/overview")
    model["faults"] = ["flow 1: it is left out"]  # our own registry would refuse these
    model["receivers"][0] |= {"node_id": None, "transport": "rtp"}
    page.route("**/api/v1/overview", lambda route: route.fulfill(json=model))
    page.goto(controller.url)
    expect(page.locator("#alerts")).to_contain_text("flow 1: it is left out")
    expect(page.locator(".rowhead")).to_have_text(["No node", "Otherrtp · anything · no IS-05"])
    cell(page, "Other/Other → Other/Other").click()
    expect(page.locator("#verdict")).to_contain_text("the receiver has no IS-05 API")
    expect(page.locator("#take")).to_be_disabled()


def test_the_openapi_page_works_offline(site, page):
    node = site.node(senders={"bars": {"video": SMALL_NAME}})
    page.goto(f"{node.url}/docs")
    page.get_by_text("Change a sender", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"master_enable": true')
    assert node.status("bars")["state"] == "writing"
