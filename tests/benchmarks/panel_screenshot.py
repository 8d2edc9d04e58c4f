"""Takes the README's picture: the lab in Chromium, after four clicks on a double wye."""

import sys

from playwright.sync_api import expect

from caprelay.cli.lab import lab_banks
from support.browser import chromium, open_page
from support.panel import lab_at

CLICKS = ("A-left", "A-left", "C-right", "A-left")

with (lab_at(lab_banks(None)) as url, chromium() as browser,
      open_page(browser, url, {"width": 1440, "height": 898}) as page):
    page.select_option("#lab-bank", "double-wye")
    expect(page.locator("#gauges")).to_contain_text("60N")
    expect(page.locator("#gauges")).to_contain_text("below alarm")
    for count, label in enumerate(CLICKS, 1):
        page.click(f'[data-location="{label}"]')
        expect(page.locator("#condition h2")).to_contain_text(f"{count} element")
        page.wait_for_timeout(1200)
    page.mouse.move(0, 0)
    expect(page.locator("#toast")).to_be_empty()
    page.screenshot(path=sys.argv[1])
