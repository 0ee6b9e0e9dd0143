"""The controller's page in Chromium, with 1,000 senders and 1,000 receivers."""

import statistics
import time

from tests.support.browsers import CHROMIUM, browser_page

from .common import limit, site

_NODES, _FUNCTIONS, _PORTS = 4, 25, 10
_CODE = "import mxl\ndef rack(input: list[mxl.DataIn], out: list[mxl.DataOut]): ...\n"
# From an event until the frame that shows its result has been drawn, in milliseconds.
_TIMED = """async ([id, key, text]) => {
    const target = document.getElementById(id);
    const drawn = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    await drawn();
    const start = performance.now();
    if (key) target.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    else Object.assign(target, { value: text }).dispatchEvent(new Event("input"));
    await drawn();
    return performance.now() - start;
}"""


def large_facility(place):
    """Gives its controller. The flows are of data, slow, and ten to a process, so that the page has the processor."""
    place.registry()
    (place.folder / "large.py").write_text(_CODE)
    function = {"call": "large:rack", "data": 10, "ports": {"input": {"count": _PORTS}, "out": {"count": _PORTS}}}
    for node in range(_NODES):
        place.node(f"Rack {node}", functions={f"f{n}": function for n in range(_FUNCTIONS)})
    controller = place.controller()
    routes = [
        {"sender": f"Rack 0/f{n // 5}-out{port}", "receiver": f"Rack 1/f{n}-input{port}"}
        for n in range(_FUNCTIONS)
        for port in range(1, _PORTS + 1)
    ]
    controller.http.post("/api/v1/connect", json={"routes": routes}, timeout=120).raise_for_status()
    return controller


def measure(page, url):
    def median(*events):
        return statistics.median(page.evaluate(_TIMED, each) for each in events * (20 // len(events)))

    start = time.perf_counter()
    page.goto(url)
    page.get_by_text("1000 of 1000 senders, 1000 of 1000 receivers").wait_for()
    yield limit("The page at 1,000 by 1,000: until it shows", time.perf_counter() - start, "s", 2)
    yield limit("The page: an arrow key", median(["matrix", "ArrowRight"], ["matrix", "ArrowDown"]), "ms", 100)
    yield limit("The page: Page Down", median(["matrix", "PageDown"]), "ms", 100)
    yield limit("The page: a search", median(["search", None, "input7"], ["search", None, "out"]), "ms", 100)
    page.locator("#search").fill("")
    page.locator("#tab-flow").click()
    yield limit("The page: drawing the signal flow", median(["search", None, ""]), "ms", 200)


def thousand():
    if CHROMIUM:
        with site() as place, browser_page(1920, 1080) as page:
            yield from measure(page, large_facility(place).url)
