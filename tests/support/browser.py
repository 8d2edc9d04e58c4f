"""Debian's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest

DESKTOP = {"width": 1440, "height": 900}
PHONE = {"width": 375, "height": 740}
PATIENCE_MS = 60_000
_OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
            "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    sync_api = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("chromium is not on PATH")
    sync_api.expect.set_options(timeout=PATIENCE_MS)
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_page(browser, url, viewport=DESKTOP, **options):
    """A script error, a breach of the page's security policy or a request to another site fails the test."""
    faults = []
    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: ("Content Security" in line.text or "TypeError" in line.text
                                         or "ReferenceError" in line.text) and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
    assert not faults
