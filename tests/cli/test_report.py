import json
import re
from html import unescape

import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.examples import example_path
from caprelay.settings.file import load_settings
from support.browser import chromium, open_page
from support.commands import run
from support.running import SIGNAL, bank_file, played
from support.simulate import save, simulate

MARKUP = '<script>alert("$x^$")</script>'


def words(path):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", path.read_text())).split())


def report_of(folder, failures, *disturbances, name="north", **options):
    bank = bank_file(folder, name=name)
    record = save(simulate(bank, failures, *disturbances, **SIGNAL, **options), folder / "r.cfg")
    return run("report", bank, record, "-o", folder / "out.html", "--json"), folder / "out.html"


def test_a_record_gives_what_where_when_and_the_margin(tmp_path):
    result, file = report_of(tmp_path, "B*2@1.25 B@1.5", name=MARKUP)
    text, markup = words(file), file.read_text()
    assert json.loads(result.stdout)["zones"][MARKUP].startswith("3 elements failed in phase B. The worst unit")
    assert re.search(r"First, UTC 2026-01-01 00:00:01\.2[45]\d Latest, UTC 2026-01-01 00:00:01\.[45]", text)
    assert re.search(r"Margin \d+ more elements can trip it", text)
    # 1.5 uF x 12 / 4 when whole, and with one row of 11: 1.5 / (3 / 12 + 1 / 11).
    assert "None 4.500 µF 1 element 4.400 µF −2.2 %" in text
    assert re.findall(r'data-location="(\w)" data-tone', markup) == ["B"]
    assert markup.count('class="plot"') == 3 + 2 * 2
    assert (MARKUP in text, "<script" in markup, re.search(r"\b(src|href)=", markup)) == (True, False, None)


def summary_of(folder, *arguments):
    (summary,) = json.loads(run("report", *arguments, "-o", folder / "out.html", "--json").stdout)["zones"].values()
    return summary


@pytest.mark.parametrize(("failures", "leaks", "seconds", "headline"), [
    ("", True, 2, "A step in the unbalance is unexplained."), ("A@1.2", True, 2.5, "1 element failed in phase A."),
    ("", True, 0.15, "A step in the unbalance is unexplained."), ("", False, 0.15, "No failed elements."),
])
def test_the_summary_says_what_has_changed_since_the_reference(tmp_path, failures, leaks, seconds, headline):
    bank = bank_file(tmp_path)
    before = save(simulate(bank, seconds=seconds, **SIGNAL), tmp_path / "before.cfg")
    leak = [{"kind": "leakage", "start_s": 0, "location": "B", "change_pu": 0.03}] * leaks
    after = simulate(bank, failures, *leak, seconds=seconds, start_utc="2026-01-02T00:00:00Z", **SIGNAL)
    summary = summary_of(tmp_path, bank, save(after, tmp_path / "after.cfg"), "--reference", before)
    assert summary.startswith(headline)
    assert ("An unexplained step since the reference is not counted" in summary) == leaks


def test_an_unexplained_step_heads_a_journal_until_it_is_reset(tmp_path):
    bank, state = example_path("single-wye"), tmp_path / "state"
    link = {"kind": "loose_contact", "start_s": 1.2, "location": "B", "change_pu": 0.008}
    with played(bank, state, "", link, seconds=4) as service:
        assert summary_of(tmp_path, "--state", state).startswith("A step in the unbalance is unexplained.")
        service.reset(by="the crew")
    assert summary_of(tmp_path, "--state", state).startswith("No failed elements.")


@pytest.mark.parametrize(("options", "added", "said"), [
    ("--inputs vod", "", "Failures that this wiring cannot place."),
    ("--filter c-type --grounding solid --inputs va,ixa,ixb,ixc", "", "does not see failures in A, B and C."),
    ("", "[stress]\ntrip = false", "more elements can take it past the limit."),
])
def test_the_summary_claims_no_more_than_the_wiring_and_the_settings_give(tmp_path, options, added, said):
    run("init", bank := tmp_path / "bank.toml", *options.split())
    bank.write_text(bank.read_text() + added)
    record = save(simulate(bank, "A@1.5", seconds=3.5, **SIGNAL), tmp_path / "r.cfg")
    assert said in summary_of(tmp_path, bank, record)


def test_a_healthy_record_says_so(tmp_path):
    _, file = report_of(tmp_path, "", ("fault", 1.2, 1.3, "AG"))
    assert "No failed elements." in words(file)
    assert "What to look for" not in words(file)


def test_a_record_too_short_to_judge_is_not_called_healthy(tmp_path):
    _, file = report_of(tmp_path, "", seconds=0.1)
    assert "Not assessed. The record is short, and shows no failure." in words(file)
    assert "No failed" not in words(file)


def test_a_journal_gives_what_is_still_to_repair_with_its_waveforms(tmp_path):
    bank, state, file = bank_file(tmp_path), tmp_path / "state", tmp_path / "out.html"
    with played(bank, state, "A@1.2 C*2@1.6") as service:
        service.repaired(location="A", by="the crew")
    bank.unlink()
    result = run("report", "--state", state, "-o", file)
    text = words(file)
    assert result.stdout.startswith("north: 2 elements failed in phase C.")
    assert ("Phase C: 2 elements failed" in text, "Phase A:" in text) == (True, False)
    for shown in ("Failures at each location", "Neutral voltage", "count cleared by the crew"):
        assert shown in text

    # One of the relay's own records starts from the counts that it had then.
    record = max((state / "records").glob("*element-failure.cfg"))
    assert "3 elements failed in phases A and C" in run("report", bank_file(tmp_path), record, "-o", file).stdout


def test_slips_are_named_and_nothing_is_overwritten(tmp_path):
    bank = bank_file(tmp_path)
    slips = {(bank,): "BANK and RECORD", (bank, bank, "--state", tmp_path): "or --state",
             ("--state", tmp_path): "holds no journal", (bank, tmp_path / "r.cfg", "-o", bank): "not an HTML file"}
    for arguments, message in slips.items():
        result = run("report", *arguments)
        assert (result.exit_code, message in result.stderr) == (2, True)
    assert load_settings(bank).name == "north"


def test_a_failure_hidden_by_a_fault_gets_no_exact_time(tmp_path):
    _, file = report_of(tmp_path, "B*2@1.3", ("fault", 1.2, 1.4, "AG"))
    assert re.search(r"First, UTC 2026-01-01 00:00:01\.[12]\d\d or later", words(file))


def test_a_withdrawn_failure_is_on_no_count_and_no_label_covers_a_trace(tmp_path):
    bank, scenario, html = example_path("single-wye"), tmp_path / "bird.toml", tmp_path / "report.html"
    scenario.write_text('seconds = 3.6\nfailures = [{ time_s = 2.2, location = "B", count = 18 }]\ndisturbances = '
                        '[{ kind = "flashover", location = "C", groups = 1, start_s = 1.5, end_s = 1.56 }]\n')
    run("simulate", bank, scenario, "-o", tmp_path / "bird.cfg")
    assert "18 elements failed in phase B." in run("report", bank, tmp_path / "bird.cfg", "-o", html).stdout
    with chromium() as browser, open_page(browser, html.as_uri()) as page:
        text = page.inner_text("main")
        assert "adds more than the last" in text and "Withdrawn after" in text
        circuit = load_settings(bank).banks[0].circuit
        neutral_v = abs(circuit.solve(circuit.farads({circuit.locations[1]: Damage(18)})).signals["vn"])
        shown = re.search(r"is ([\d.]+) (k?)V in VN", text)
        assert float(shown[1]) * (1e3 if shown[2] else 1) == pytest.approx(neutral_v, rel=0.02)
        assert "C +8" not in text and "Confirmed" not in text
        assert page.evaluate("""[...document.querySelectorAll('.guide text:not([stroke])')].every((label) =>
            [...label.ownerSVGElement.querySelectorAll('.series')].every((trace) => {
              const [a, b] = [label.getBBox(), trace.getBBox()];
              return a.y + a.height <= b.y + 1 || b.y + b.height <= a.y + 1;
            }))""")


def test_a_failure_in_an_auxiliary_capacitor_gets_the_readings_of_its_own_units(tmp_path):
    bank, unit = tmp_path / "bank.toml", "[bank.auxiliary.unit]\nvoltage_kv = 11.0\nkvar = 500"
    text = example_path("c-type").read_text().replace(unit, unit.replace("500", "250"))
    bank.write_text(text.replace("parallel_units = 4", "parallel_units = 4\nstrings = 2")
                    + 'ixa = "IXA"\nixb = "IXB"\nixc = "IXC"\n')
    failure = {"time_s": 1.2, "location": "B-left-auxiliary"}
    record = save(simulate(bank, [failure], **SIGNAL), tmp_path / "r.cfg")
    assert run("report", bank, record, "-o", tmp_path / "out.html").exit_code == 0
    text = words(tmp_path / "out.html")
    assert "Phase B left auxiliary: 1 element failed" in text
    assert "Failed in an auxiliary unit It measures Change None 6.577 µF" in text  # 250 kvar at 11 kV and 50 Hz
    assert "13.15 µF" not in text
