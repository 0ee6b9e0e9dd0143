"""The system's Chromium, kept off the network, and finding things in the controller's page."""

import contextlib
import os
import shutil

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PIXEL = """image => {
    const context = new OffscreenCanvas(64, 36).getContext("2d");
    context.drawImage(image, 0, 0, 64, 36);
    return [...context.getImageData(12, 5, 1, 1).data].slice(0, 3).map((level) => level > 128);
}"""
HOSTILE = "<img src=x onerror=alert(1)> & co"


@contextlib.contextmanager
def browser_page(width, height):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS, chromium_sandbox=os.geteuid() != 0)
        yield browser.new_page(viewport={"width": width, "height": height}, ignore_https_errors=True)
        browser.close()


def cell(page, text):
    return page.locator(f'.cell[aria-label^="{text}:"]')
