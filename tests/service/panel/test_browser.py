"""The page in a real browser."""

from contextlib import ExitStack

import pytest

from caprelay.cli.lab import lab_banks
from caprelay.lab.bank import lab_settings
from caprelay.service.paced import PacedLoop
from caprelay.service.panel.server import serve_panel
from caprelay.service.service import Service
from caprelay.settings.file import parse_settings
from support.banks import bank, document
from support.browser import PHONE, chromium, open_page
from support.panel import PASSWORD, lab_at, password_table
from support.running import bank_file, made_up_events, played
from support.simulate import simulate
from support.waiting import wait_for

expect = pytest.importorskip("playwright.sync_api").expect
MARKUP = "<img src=x onerror=alert(1)><b>\"N\" & 'S'</b></svg>"
VIEWS = {"Signals": "#waves canvas", "Trends": "#trends canvas", "Events": "#events li", "Health": "#flags .badge",
         "Overview": "#plane .point"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def fail(page, label):
    """In a lab whose relay has learned the bank and set its conventional element's null."""
    expect(page.locator("#condition")).to_contain_text("The locator is watching")
    expect(page.locator("#gauges")).to_contain_text("below alarm")
    page.click(f'[data-location="{label}"]')


def lit(page):
    return page.locator(".location.alarm").evaluate_all("boxes => boxes.map((box) => box.dataset.location)")


def test_a_clicked_location_lights_up_in_each_connection(browser):
    with lab_at(lab_banks(None)) as url, open_page(browser, url) as page:
        for name, label in [("single-wye", "B"), ("double-wye", "C-right"), ("h-bridge", "A-left-lower")]:
            if name != "single-wye":
                page.select_option("#lab-bank", name)
            expect(page.locator(f'[data-location="{label}"] .count')).to_have_text("healthy")
            assert lit(page) == []
            fail(page, label)
            expect(page.locator(f'[data-location="{label}"] .count')).to_have_text("1 failed")
            assert lit(page) == [label]
            expect(page.locator("#condition h2")).to_have_text(f"1 element failed in phase {label.replace('-', ' ')}")
            expect(page.locator('[data-contact="alarm"]')).to_contain_text("operated")
            expect(page.locator("#methods tr", has_text="caprelay")).to_contain_text("right")
            expect(page.locator(f'.sector.reached[data-locations~="{label}"]')).to_have_count(1)


def test_markup_in_a_name_stays_text_and_every_view_fits_a_phone(browser):
    settings = lab_settings(bank(name=MARKUP).bank(), "test")
    with lab_at({MARKUP: settings}) as url, open_page(browser, url, PHONE) as page:
        fail(page, "A")
        for view, content in VIEWS.items():
            page.click(f"#tabs >> text={view}")
            expect(page.locator(content).first).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"], view
        expect(page.locator("#locations")).to_contain_text("can trip it")
        assert page.locator(".scroll").evaluate_all("all => all.every((box) => box.scrollWidth <= box.clientWidth)")
        page.click("#latest >> text=1 element failed")
        expect(page.locator("#record .chart canvas, #record .viewer .analog canvas")).to_have_count(3)
        expect(page.locator("#record .viewer-values tbody tr")).to_have_count(4)
        for holder in ("h1", "#lab-bank option", "#record-facts dd >> nth=0"):
            expect(page.locator(holder)).to_have_text(MARKUP)
        assert page.title() == f"ALARM · {MARKUP} · caprelay"
        assert page.locator("img[src=x], [onerror]").count() == 0


def test_the_page_goes_stale_when_the_relay_stops_and_recovers_when_it_is_back(browser):
    banks = {"test": lab_settings(bank().bank(), "test")}
    with ExitStack() as running:
        url = running.enter_context(lab_at(banks))
        with open_page(browser, url) as page:
            expect(page.locator("#link-state")).to_have_text("Live")
            expect(page.locator("#stale")).to_be_hidden()
            running.close()
            expect(page.locator("#stale")).to_contain_text("The relay has not answered")
            expect(page.locator("#link-state")).to_have_text("Stale")
            assert page.title().startswith("STALE")
            with lab_at(banks, address=url):
                expect(page.locator("#link-state")).to_have_text("Live")


def test_the_lab_draws_a_failure_repairs_it_and_links_its_exercises(browser):
    with lab_at({"test": lab_settings(bank().bank(), "test")}) as url, open_page(browser, url) as page:
        fail(page, "B")
        expect(page.locator("#inside .shorted")).to_have_count(1)
        expect(page.locator("#inside-place")).to_have_value("B")
        page.get_by_label("Mark B as repaired").click()
        expect(page.locator("#inside .shorted")).to_have_count(0)
        expect(page.locator('[data-location="B"] .count')).to_have_text("healthy")
        expect(page.locator("#snr")).to_contain_text("0.016 %")
        page.locator("#noise").fill("-60")
        expect(page.locator("#snr")).to_contain_text("0.1 %")
        page.goto(url + page.get_by_role("link", name="Masking").get_attribute("href"))
        assert "120 degrees apart" not in page.inner_text("body")
        page.get_by_role("link", name="answers").click()
        expect(page.locator(":target")).to_have_text("Exercise 3: masking")
        expect(page.locator("body")).to_contain_text("120 degrees apart")


def test_after_a_record_the_trip_keeps_its_colour_and_the_point_its_place(browser, tmp_path):
    off = {"kind": "bank_off", "start_s": 2.6}
    source = simulate(document(), "B*18@1.2", off, seconds=2.9)
    with Service(bank(), PacedLoop(source, 100), tmp_path) as service, serve_panel(service, "0") as url:
        wait_for(lambda: service.state == "finished")
        with open_page(browser, url) as page:
            expect(page.locator("#link-state")).to_have_text("Ended")
            assert page.title().startswith("TRIP")
            assert page.evaluate("[...document.all].every((each) => getComputedStyle(each).filter == 'none')")
            expect(page.locator("#plane-reading")).to_contain_text("adds more than the last")
            assert "(0px, 0px)" not in page.locator("#plane .point").get_attribute("style")


def test_repaired_asks_for_the_password(browser, tmp_path):
    file = bank_file(tmp_path, password_table(tmp_path))
    with (played(file, tmp_path / "state", "B*2@1.2 C@1.6") as service, serve_panel(service, "0") as url,
          open_page(browser, url) as page):
        # The relay answers, but its samples have ended.
        expect(page.locator("#stale")).to_contain_text("The source has ended")
        page.get_by_label("Mark B as repaired").click()
        page.fill("#note", MARKUP)
        page.fill("#password", "not the password")
        page.click("#confirm")
        expect(page.locator("#action-error")).to_have_text("That is not the panel's password.")
        assert lit(page) == ["B", "C"]
        page.fill("#password", PASSWORD)
        page.click("#confirm")
        expect(page.locator('[data-location="B"] .count')).to_have_text("healthy")
        expect(page.locator("#latest")).to_contain_text(MARKUP)
        assert (lit(page), page.input_value("#password")) == (["C"], "")


def test_a_relay_of_several_zones_opens_on_the_one_in_trouble(browser, tmp_path):
    south = document(name="south")
    south["channels"] |= {"vn": "VN2", "breaker": "52B"}
    settings = parse_settings({
        "relay": {"name": "yard", "frequency_hz": 60}, "banks": [document(name="north"), south],
        "buses": [{"name": "bus", "voltage_kv": 138, "rated_a": 400,
                   "channels": {"va": "VA", "vb": "VB", "vc": "VC"}}]})
    source = simulate(settings, [{"time_s": 1.2, "location": "C", "bank": "south"}], seconds=1.6)
    with Service(settings, PacedLoop(source, 100), tmp_path) as service, serve_panel(service, "0") as url:
        wait_for(lambda: service.state == "finished")
        with open_page(browser, url) as page:
            expect(page.locator("#condition h2")).to_have_text("1 element failed in phase C")
            expect(page.locator("#reset")).to_be_hidden()
            page.click("#zones >> text=north")
            expect(page.locator("#condition")).to_contain_text("Alarm in south")
            assert lit(page) == []
            page.click("#zones >> text=bus")
            expect(page.locator("#zone-details")).to_contain_text("kV")
            expect(page.locator("#bank-card")).to_be_hidden()


def test_older_events_come_a_page_at_a_time_and_new_ones_join_them(browser, tmp_path):
    with played(bank_file(tmp_path), tmp_path / "state", seconds=0.5) as service, serve_panel(service, "0") as url:
        service.journal.commit(made_up_events(130), {})
        with open_page(browser, url) as page:
            page.click("#tabs >> text=Events")
            expect(page.locator("#events li")).to_have_count(100)
            page.click("#older")
            expect(page.locator("#events li")).to_have_count(130)
            service.reset(by="the test")
            expect(page.locator("#events li")).to_have_count(131)
            expect(page.locator("#events li").first).to_contain_text("released by the test")
            expect(page.locator("#older")).to_be_hidden()
