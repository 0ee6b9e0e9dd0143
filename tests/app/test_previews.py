"""Moving pictures and sound: from a node, and in the page."""

import io
import os
import re
import signal
import uuid
import wave

import numpy as np
from playwright.sync_api import expect

import mxl
from nmos_mxl.node.adapters.previews._makers import MOST_FEEDS
from tests.support import wait_for
from tests.support.media import SMALL_NAME
from tests.support.servers import running

TONES = [500, 1000, 2000]
LINE_UP = {
    "bars": {"video": SMALL_NAME, "enabled": True, "group": "Line-up"},
    "tone": {
        "audio": {"labels": ["Left", "Right", "Talk"]},
        "source": {"type": "tone", "frequencies": TONES, "level": -18},
        "enabled": True,
        "group": "Line-up",
    },
}
# Whatever the page plays also goes to an analyser.
TAP = """{
    const connect = AudioNode.prototype.connect;
    AudioNode.prototype.connect = function (target) {
        if (window.tap?.context !== this.context) window.tap = new AnalyserNode(this.context, { fftSize: 4096 });
        if (target === this.context.destination) connect.call(this, window.tap);
        return connect.call(this, target);
    };
}"""
HEARD = """() => {
    const levels = new Float32Array(2048);
    window.tap?.getFloatFrequencyData(levels);
    return [500, 1000, 2000].filter((hertz) => window.tap && levels[Math.round(hertz / 48000 * 4096)] > -50);
}"""
PIXELS = """image => {
    const context = new OffscreenCanvas(64, 36).getContext("2d");
    context.drawImage(image, 0, 0, 64, 36);
    return context.getImageData(0, 0, 64, 36).data.join();
}"""


def test_the_selected_picture_moves_and_is_heard_with_labelled_meters_and_losses_that_reset(site, page):
    site.registry()
    node = site.node(senders=LINE_UP, receivers={"picture": {"video": "any"}, "sound": {"audio": 3}})
    assert site.control("connect", "tone", "sound").returncode == 0
    idle, moving = len(running(node.family())), []
    page.add_init_script(TAP)
    page.on("response", lambda response: ".jpg?after" in response.url and moving.append(response.status))
    page.goto(site.controller().url)

    page.locator('.cell[aria-label^="Node/bars → Node/picture:"]').click()
    card = page.locator(f'#pair .card[data-id="{node.id("bars")}"]')
    expect(card.locator("img")).to_be_visible()
    seen = set()
    wait_for(lambda: seen.add(card.locator("img").evaluate(PIXELS)) or (len(seen) > 10 and moving.count(200) > 10))
    card.get_by_role("button", name="Listen").press("Enter")
    wait_for(lambda: page.evaluate(HEARD) == TONES[:2])
    card.get_by_label("Channels to hear").select_option("tone 3")
    wait_for(lambda: page.evaluate(HEARD) == TONES[2:])

    page.locator('.cell[aria-label^="Node/tone → Node/sound:"]').click()
    wait_for(lambda: page.evaluate("window.tap.context.state") == "closed")
    card = page.locator(f'#pair .card[data-id="{node.id("sound")}"]')
    expect(card.locator(".bars span")).to_have_text(["Left", "Right", "Talk"])
    expect(card.locator(".scale")).to_contain_text("dBFS")
    mark, bar = card.locator(".scale span", has_text="-18").bounding_box(), card.locator(".bars i").first
    unlit = "bar => bar.getBoundingClientRect().top + parseFloat(getComputedStyle(bar, '::after').height)"
    wait_for(lambda: abs(bar.evaluate(unlit) - mark["y"] - mark["height"] / 2) < 2)
    wait_for(lambda: len(running(node.family())) == idle)  # nobody looks or listens

    card, pid = page.locator(f'#pair .card[data-id="{node.id("tone")}"]'), node.status("tone")["pid"]
    os.kill(pid, signal.SIGSTOP)
    resume = mxl.now() + 1_500_000_000  # longer than the ring
    wait_for(lambda: mxl.now() > resume)
    os.kill(pid, signal.SIGCONT)
    lost = wait_for(lambda: node.status("tone")["lost"])
    expect(card.locator(".lost")).to_contain_text(re.compile(r"^[1-9][\d,]+ samples lost since \d\d:\d\d:\d\d"))
    card.get_by_role("button", name="Reset").click()
    expect(card.locator(".lost")).to_contain_text(re.compile("^0 samples lost since"))
    assert node.status("tone")["lost"] >= lost


def test_sound_has_no_gaps_and_neither_viewers_nor_a_damaged_flow_harm_the_node(site):
    node = site.node(senders=LINE_UP, receivers={"picture": {"video": "any"}})
    node.wait("tone", "writing")
    idle, position, parts = len(running(node.family())), 0, []
    while sum(map(len, parts)) < 24_000:
        response = node.http.get("/api/v1/senders/tone/preview.wav", params={"after": position, "channel": 1})
        position = response.headers["preview-position"]
        with wave.open(io.BytesIO(response.content)) as file:
            assert (file.getnchannels(), file.getframerate()) == (2, 48_000)
            parts.append(np.frombuffer(file.readframes(file.getnframes()), "<i2").reshape(-1, 2) / 32767)
    for samples, hertz in zip(np.concatenate(parts).T, TONES[1:], strict=True):
        assert abs(samples.max() - 10 ** (-18 / 20)) < 1e-3
        step = 2 * np.cos(2 * np.pi * hertz / 48_000)  # each sample of a sine follows from the two before it
        assert np.abs(samples[2:] - step * samples[1:-1] + samples[:-2]).max() < 1e-3

    for file, cause in (
        ("bars/preview.wav", "has no sound"),
        ("tone/preview.jpg?after=0", "has no picture"),
        ("tone/preview.wav?channel=3", "has channels 0 to 2"),
    ):
        response = node.http.get(f"/api/v1/senders/{file}")
        assert response.status_code == 404 and cause in response.json()["error"]

    with mxl.open_writer(site.domain, mxl.FlowDefinition(uuid.uuid4(), mxl.VideoFormat(192, 108, 50))) as writer:
        with writer.open(mxl.now() // 20_000_000):
            pass
        node.connect("picture", writer.definition.id)
        path = "/api/v1/receivers/picture/preview.jpg?after=0"
        assert node.http.get(path).is_success
        for grain in site.domain.path.glob(f"{writer.definition.id}*/grains/*"):
            os.truncate(grain, 8192)
        wait_for(lambda: not node.http.get(path).is_success)
    node.enable("picture", False)
    assert node.http.get(f"/api/v1/senders/bars/preview.jpg?after={10**30}").is_success
    assert node.status("bars")["restarts"] == 0
    wait_for(lambda: len(running(node.family())) == idle)


def test_feeds_are_limited(site):
    node = site.node(senders={"tone": {"audio": 16, "enabled": True}})
    node.wait("tone", "writing")

    def refused():
        answers = [node.http.get(f"/api/v1/senders/tone/preview.wav?channel={n}") for n in range(MOST_FEEDS + 1)]
        return [each.status_code for each in answers] == [200] * MOST_FEEDS + [429]

    wait_for(refused)
