"""The viewer's page, in Chromium."""

import numpy as np
import pytest

from caprelay.reports.viewer import packing
from support.browser import chromium, open_page
from support.commands import run
from support.comtrade_forms import data, header, save, wave

MARKUP = "</script><b>VA"
TIME_S = np.arange(140_000) / 4000


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """The voltage halves, and the breaker opens, at 30 s."""
    raw = wave(TIME_S) * np.where(TIME_S < 30, 1, 0.5)[:, None]
    raw[100:200, 1] = np.nan
    text = header([(4000, len(TIME_S))], channels=[f"{MARKUP},,,V,1,0", "VB,,,V,1,0"], station=MARKUP)
    return save(tmp_path_factory.mktemp("view"), text, data(raw, TIME_S * 1e6, closed=(TIME_S < 30).astype(int)))


def test_zoom_cursors_phasors_harmonics_and_status(record):
    from playwright.sync_api import expect

    output = record.with_suffix(".html")
    assert run("view", record, "-o", output).exit_code == 0
    with chromium() as browser, open_page(browser, output.as_uri()) as page:
        def settled():
            return page.wait_for_selector(".viewer[aria-busy=false]")

        def cells(row):
            return page.locator(".viewer-values tbody tr").nth(row).locator("th, td").all_inner_texts()

        settled()
        box = page.locator(".viewer-glass").bounding_box()

        def point(time_s):
            return box["x"] + box["width"] * time_s / 35, box["y"] + 100

        is_on = """(share) => { const canvas = document.querySelector(".status canvas");
            return canvas.getContext("2d").getImageData(share * canvas.width, 8, 1, 1).data[3] > 0 }"""
        assert [page.evaluate(is_on, time_s / 35) for time_s in (1, 29.8, 30.2)] == [True, True, False]
        page.mouse.click(*point(5))
        settled()
        assert (cells(0)[0], cells(0)[3:], cells(1)[3:]) == (MARKUP, ["70.71 kV", "0.0°"], ["70.71 kV", "−120.3°"])
        expect(page.locator("[data-order='5'] title")).to_have_text("Order 5: 2.00 %")
        page.get_by_label("Cursor B").click()
        page.mouse.click(*point(33))
        page.keyboard.press("ArrowRight")
        settled()
        times_s = [float(part.split()[1]) for part in page.locator("output").inner_text().split("·")[:2]]
        assert times_s == pytest.approx([5, 33], abs=0.05) and cells(0)[3] == "35.36 kV"
        shown_kv = float(cells(0)[1].replace("−", "-").split()[0])
        assert shown_kv == pytest.approx(wave(times_s[:1])[0, 0] / 1e3, abs=0.06)
        page.mouse.move(*point(29))
        page.mouse.down()
        page.mouse.move(*point(31))
        page.mouse.up()
        assert [float(settled().get_attribute(f"data-{end}-s")) for end in ("first", "last")] == pytest.approx(
            [29, 31], abs=0.05)
        assert [page.evaluate(is_on, share) for share in (0.45, 0.55)] == [True, False]
        page.set_viewport_size({"width": 375, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_record_past_the_limit_is_refused_and_a_part_of_it_is_not(record, monkeypatch, tmp_path):
    monkeypatch.setattr(packing, "MAX_VALUES", 100_000)
    monkeypatch.chdir(tmp_path)
    result = run("view", record)
    assert result.exit_code == 2 and "--start" in result.stderr and not list(tmp_path.iterdir())
    assert run("view", record, "--start", 29, "--end", 31).exit_code == 0
    assert '"first_s": 29.0' in (tmp_path / "r.html").read_text()
