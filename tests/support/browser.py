"""Headless Chromium, which can reach nothing but this machine."""

from contextlib import contextmanager

import pytest

from tests.support.brokers import TIMEOUT_S, program

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PICTURE = "canvas => canvas.toDataURL()"
COLOURS = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return new Set(new Uint32Array(data.buffer)).size;
}"""


def expectations():
    expect = pytest.importorskip("playwright.sync_api").expect
    expect.set_options(timeout=1000 * TIMEOUT_S)
    return expect


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def clean_page(browser, url):
    """A page that must throw nothing, break no content policy, and load nothing from elsewhere."""
    page = browser.new_page(viewport={"width": 1200, "height": 900}, base_url=url, reduced_motion="reduce")
    page.set_default_timeout(1000 * TIMEOUT_S)
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on(
        "console", lambda message: "Content Security Policy" in message.text and faults.append(message.text)
    )
    page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
    try:
        yield page
    finally:
        page.close()
    assert not faults


def tile(page, device):
    return page.locator(f'.tile[data-device="{device}"]')
