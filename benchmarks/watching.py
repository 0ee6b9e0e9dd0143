"""The selected picture and its sound, in Chromium, from a 1080p50 flow."""

import statistics
import time

import psutil

import mxl
from tests.support.browsers import CHROMIUM, browser_page

from .common import figure, limit, processor_time, site

_CLOCK = '''
import numpy as np

import mxl

WHITE, BLACK = (mxl.essence.from_rgb(np.full((1, 96, 3), level, np.uint8))[0] for level in (255, 0))


def clock(out: mxl.VideoOut):
    """Twenty stripes, which are the low bits of the grain's index."""
    out.lines()[:] = np.concatenate([WHITE if out.index >> bit & 1 else BLACK for bit in range(20)])
'''
# The index that is on screen at each of the browser's frames, and the time when it first was.
_WATCH = """async (image, seconds) => {
    const context = new OffscreenCanvas(640, 1).getContext("2d", { willReadFrequently: true }), seen = new Map();
    for (let end = Date.now() + seconds * 1000, source; Date.now() < end; await new Promise(requestAnimationFrame)) {
        if (!image.complete || image.src === source) continue;
        source = image.src;
        context.drawImage(image, 0, 0, 640, 1, 0, 0, 640, 1);
        const { data } = context.getImageData(0, 0, 640, 1);
        const index = [...Array(20).keys()].reduce((sum, bit) => sum | (data[(32 * bit + 16) * 4] > 128) << bit, 0);
        if (!seen.has(index)) seen.set(index, Date.now());
    }
    return [...seen];
}"""
_PERIOD_MS, _SECONDS = 20, 10


def watching():
    if not CHROMIUM:
        return
    with site() as made, browser_page(1280, 720) as page:
        made.registry()
        (made.folder / "clock.py").write_text(_CLOCK)
        node = made.node(
            functions={"clock": {"call": "clock:clock", "video": "1080p50", "enabled": True, "group": "Clock"}},
            senders={"tone": {"audio": 2, "enabled": True, "group": "Clock"}},
        )
        controller = made.controller()
        node.wait("clock-out", "writing")
        media = {node.status(name)["pid"] for name in ("clock-out", "tone")}

        def cost(work):
            """What `work` gives, and the percentages of a core that the node and the controller take meanwhile."""
            own = [psutil.Process(node.process.pid), *(each for each in node.family() if each.pid not in media)]
            groups = own, [psutil.Process(controller.process.pid)]
            before, start, result = [processor_time(*group) for group in groups], time.monotonic(), work()
            spent = [processor_time(*group) - earlier for group, earlier in zip(groups, before, strict=True)]
            return result, *(100 * each / (time.monotonic() - start) for each in spent)

        _, unwatched, _ = cost(lambda: time.sleep(_SECONDS / 2))
        page.goto(controller.url)
        page.locator("#tab-functions").click()
        page.get_by_role("button", name="Listen").click()
        picture = page.locator(".panel img")
        picture.evaluate(_WATCH, 2)
        seen, watched, relaying = cost(lambda: picture.evaluate(_WATCH, _SECONDS))
    ahead_ms = mxl.kernel_tai_offset() * 1000
    delays = [(shown + ahead_ms - index * _PERIOD_MS) % (_PERIOD_MS << 20) for index, shown in seen]
    rate = len(seen) / _SECONDS
    yield f"| Selected picture, 1080p50 | {rate:.3g} frames/s | | | 12 frames/s | {'yes' if rate >= 12 else 'no'} |"
    yield limit("Its delay, median", statistics.median(delays), "ms", 500)
    yield limit("Its delay, longest", max(delays), "ms", 500)
    for what, share in ("Node, unwatched", unwatched), ("Node, seen and heard", watched), ("Controller", relaying):
        yield figure(f"{what}, of one core", share, "%")
