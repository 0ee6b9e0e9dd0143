"""The Functions view, in Chromium."""

import time
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from nmos import parse_time
from tests.support import wait_for
from tests.support.media import SMALL_NAME

PAINT = '''
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import mxl


@dataclass
class Shown:
    said: str


def paint(
    out: mxl.VideoOut,
    level: Annotated[float, Field(ge=0, le=1)] = 0,
    colour: Literal["red", "green", "blue"] = "red",
    invert: bool = False,
    text: Annotated[str, Field(max_length=30)] = "",
    take: Annotated[int, Field(ge=1, le=3)] = 1,
    share: Annotated[float, Field(gt=0, lt=1)] = 0.5,
) -> Shown:
    """One <b>colour</b>."""
    rgb = np.zeros((out.video.height, out.video.width, 3), np.uint8)
    rgb[..., ["red", "green", "blue"].index(colour)] = round(255 * level)
    out.lines()[:] = mxl.essence.from_rgb(255 - rgb if invert else rgb)
    return Shown(text)
'''
COLOUR = """image => {
    const context = new OffscreenCanvas(1, 1).getContext("2d");
    context.drawImage(image, 0, 0, 1, 1);
    return [...context.getImageData(0, 0, 1, 1).data].slice(0, 3).map((level) => Math.round(level / 255));
}"""
HOSTILE = "<img src=x onerror=alert(1)>"


def test_a_panel_operates_its_function_and_follows_it_and_only_those_on_screen_are_asked_about(site, page):
    site.registry()
    (site.folder / "paint.py").write_text(PAINT)
    idle = {f"spare {n}": {"type": "mixer", "video": SMALL_NAME, "ports": {"input": {"count": 2}}} for n in range(60)}
    node = site.node(functions={"paint": {"call": "paint:paint", "video": SMALL_NAME, "enabled": True}} | idle)
    controller, asked = site.controller(), set()
    page.on("request", lambda request: asked.update(parse_qs(urlsplit(request.url).query).get("name", ())))
    page.goto(controller.url)
    expect(page.locator("#functions .timing")).to_contain_text("61 of 61 functions")
    assert not asked
    page.keyboard.press("3")
    panel = page.get_by_role("region", name="Node/paint")
    slider, text = panel.get_by_role("slider", name="level"), panel.get_by_role("textbox", name="text")

    def shows(colour):
        wait_for(lambda: panel.locator("img").evaluate(COLOUR) == colour)

    def value(name):
        return node.function("paint")["parameters"][name]

    def follows_a_change(take):
        node.set("paint", take=take)
        expect(panel.get_by_role("combobox", name="take")).to_have_value(str(take))

    expect(panel).to_contain_text("One <b>colour</b>.")
    expect(panel.locator(".status")).to_contain_text("runningLoad")
    expect(panel.locator("img")).to_be_visible()
    slider.press("End")
    shows([1, 0, 0])
    panel.get_by_role("combobox", name="colour").select_option("blue")
    shows([0, 0, 1])
    panel.get_by_role("switch", name="invert").press(" ")
    shows([1, 1, 0])
    panel.get_by_role("slider", name="share").press("End")
    wait_for(lambda: value("share") == 0.99)

    # Text that is being typed, and a slider that is held, are left alone.
    text.press_sequentially(HOSTILE)
    follows_a_change(2)
    text.press("Enter")
    expect(panel.locator("dd")).to_have_text(HOSTILE)
    text.fill("x" * 31)
    text.press("Enter")
    expect(panel.locator(".refusal")).to_contain_text("30")
    expect(text).to_have_value(HOSTILE)
    slider.hover()
    page.mouse.down()
    held = slider.input_value()
    wait_for(lambda: value("level") == float(held) < 1)
    node.set("paint", level=0.25)
    follows_a_change(3)
    assert slider.input_value() == held
    page.mouse.up()
    wait_for(lambda: value("level") == float(held))
    node.set("paint", level=1)
    expect(slider).to_have_value("1")

    page.locator("#function-ramp").fill("2")
    page.locator("#function-delay").fill("600")
    slider.press("Home")
    expect(panel.locator(".later")).to_contain_text("s: level to 0, over 2 s")
    expect(page.locator("#function-delay")).to_have_value("")
    expect(slider).to_have_value("1")
    panel.get_by_role("button", name="Cancel pending").click()
    expect(panel.locator(".later")).to_be_hidden()
    assert node.function("paint")["pending"] == []
    page.locator("#function-time").fill(time.strftime("%H:%M:%S", time.localtime(due := int(time.time()) + 600)))
    slider.press("Home")
    panel.get_by_role("switch").click()
    expect(panel.locator(".later li")).to_have_count(2)
    assert {parse_time(each["at"]) for each in node.function("paint")["pending"]} == {(due + 37) * 10**9}
    page.locator("#function-delay").fill("0.5")
    page.locator("#function-ramp").fill("0.2")
    slider.press("Home")
    shows([1, 1, 1])

    assert "spare 0" in asked and len(asked) < 20 and page.locator(".panel .card").count() < 20
    page.get_by_label("Search functions").fill("spare 57")
    expect(page.locator(".panel .status")).to_contain_text("disabled")

    path = f"/api/v1/nodes/{node.get('/x-nmos/node/v1.3/self')['id']}/functions/paint"
    for each in (path, f"{path}/cancel"):
        assert controller.http.post(each, json={"parameters": {}}, headers={"Origin": "null"}).status_code == 403
    assert "has passed" in controller.http.post(path, json={"parameters": {}, "utc": 1}).json()["error"]
