import re
import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from caprelay.bench.plan.judge import check_expectations
from caprelay.bench.plan.tables import Expectation
from caprelay.bench.responses import Playback, Timing, contact_response
from caprelay.bench.rig_file import load_rig
from support.banks import document
from support.bench_files import bank_and_record, write_toml
from support.browser import chromium, open_page
from support.commands import json_lines, run
from support.fake_board import FakeBoard

HW = Path(__file__).parents[2] / "hw" / "bench"
OVERVOLTAGE = {"protection": {"59": {"pickup_pu": 1.1, "delay_s": 0.05, "action": "alarm"}}}
SHOT = {"vary": "bus", "level": 1.3, "hold_s": 0.1, "after_s": 0.1}
RAMP = {"vary": "bus", "start": 1.05, "stop": 1.15, "step": 0.02, "contact": "alarm", "pickup": 1.1}


def plan(folder, *tests, tables=OVERVOLTAGE):
    return write_toml(folder / "plan.toml", {"bank": "it", "settle_s": 0.3, "banks": {"it": document(tables=tables)},
                                             "tests": [{"name": f"t{k}", **test} for k, test in enumerate(tests)]})


def test_the_published_cases_pass():
    result = run("bench", "published")
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "Published cases: 47 passed."), result.stdout


def test_the_conventional_element_is_masked_and_the_locator_is_not():
    result = run("bench", "masking", "--json")
    assert result.exit_code == 0, result.stdout
    for test, n_pickups in zip(json_lines(result.stdout), (1, 2), strict=True):
        assert [a["closed"] for a in test["answers"] if a.get("contact") == "conventional"] == n_pickups * [True, False]
        assert sum(a["type"] == "element_failure" for a in test["answers"]) == 4


def test_commissioning_tests_each_location_and_element_and_catches_a_changed_setting(tmp_path):
    tables = {"protection": {**OVERVOLTAGE["protection"], "51P": {"time_multiplier": 0.1},
                             "59NU": {"alarm_s": 0.05, "slow_s": 0.05, "fast_s": 0.05}}}
    bank = write_toml(tmp_path / "bank.toml", document("va vb vc vn ia ib ic breaker", tables=tables))
    result = run("bench", "commissioning", "--bank", bank)
    assert result.exit_code == 0, result.stdout
    for name in ("One element in C", "Stress trip: the count", "59: pickup", "51P: pickup", "51P: time",
                 "59NU fast: pickup"):
        assert name in result.stdout

    saved = tmp_path / "saved.toml"
    saved.write_text(run("bench", "commissioning", "--bank", bank, "--show").stdout)
    bank.write_text(bank.read_text().replace('"pickup_pu" = 1.1', '"pickup_pu" = 1.135'))
    result = run("bench", saved, "--bank", bank, "--only", "59: pickup")
    assert result.exit_code == 1 and "Found: at 1.1" in result.stdout


@pytest.mark.parametrize(("roles", "nameplate", "name", "pickup"), [
    ("vab vbc ia ic", {}, "59", {"pickup_v": 152_000}),
    ("va vb vc vn ia ic", {}, "50P", {"pickup_pu": 2}),
    ("va vb vc vn ia ib ic", {"grounding": "resistor", "neutral_ohm": 20}, "50G", {"pickup_pu": 0.5}),
])
def test_commissioning_plays_what_each_function_is_wired_to(tmp_path, roles, nameplate, name, pickup):
    tables = {"protection": {name: {**pickup, "delay_s": 0.05}}}
    bank = write_toml(tmp_path / "bank.toml", document(roles, tables=tables, **nameplate))
    result = run("bench", "commissioning", "--bank", bank, "--only", f"{name}:", "--json")
    assert [test["outcome"] for test in json_lines(result.stdout)] == ["pass", "pass"], result.stdout + result.stderr


def test_commissioning_finds_the_pickup_of_a_step_behind_shared_cts(tmp_path):
    steps = [document("va vb vc ia ib ic", name=name, tables={"protection": {"50P": {"delay_s": 0.05}}})
             for name in ("one", "two")]
    for number, step in enumerate(steps):
        step["channels"] |= {"vn": f"VN{number}", "breaker": f"52A{number}"}
    bank = write_toml(tmp_path / "bank.toml", {"relay": {"name": "steps", "frequency_hz": 60}, "banks": steps})
    result = run("bench", "commissioning", "--bank", bank, "--only", "one: 50P: pickup", "--json")
    assert [test["outcome"] for test in json_lines(result.stdout)] == ["pass"], result.stdout + result.stderr


def test_commissioning_leaves_out_overcurrent_that_has_only_string_cts(tmp_path):
    settings = document("va vb vc", grounding="solid", strings=1, tables={"protection": {"50P": {}, "50G": {}}})
    settings["channels"] |= {"isa": "ISA", "isb": "ISB", "isc": "ISC"}
    shown = run("bench", "commissioning", "--bank", write_toml(tmp_path / "bank.toml", settings), "--show").stdout
    names = [test["name"] for test in tomllib.loads(shown)["tests"]]
    assert "One element in A" in names and not [name for name in names if name.startswith("50")]


def test_ramps_shots_and_records_give_their_measurements(tmp_path):
    bank_and_record(tmp_path, "B@0.4", seconds=0.6)
    result = run("bench", "--json", plan(
        tmp_path, {"ramp": {**RAMP, "dropout": 1.06}},
        {"shot": SHOT, "expect": [{"contact": "Alarm", "to_s": 0.08}, {"event": "cleared", "element": "59"}]},
        {"record": "record.cfg", "answer": "record.json", "expect": [{"event": "element failure", "location": "b"}]}))
    ramp, shot, record = ([check["value"] for check in test["checks"]] for test in json_lines(result.stdout))
    assert result.exit_code == 0, result.stdout
    assert ramp == [1.11, 1.05]
    assert shot == pytest.approx([0.05, 0.115], abs=0.011)
    assert record[1] == pytest.approx(0.4 + record[0])


def test_a_wrong_expectation_fails_and_both_reports_say_why(tmp_path):
    name = "<img src=x onerror=alert(1)> & co"
    path = plan(tmp_path, {"name": name, "shot": SHOT, "expect": [
        {"contact": "alarm", "to_s": 0.01}, {"event": "element_failure"}, {"event": "alarm", "never": True}]},
        {"ramp": {**RAMP, "pickup": 1.06}}, {"ramp": RAMP})
    html, xml = tmp_path / "report.html", tmp_path / "junit.xml"
    assert run("bench", path, "--html", html, "--junit", xml).exit_code == 1
    suite = ElementTree.parse(xml).find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.find("testcase").get("name")) == ("3", "2", name)
    assert re.search(r"it came at \d+\.\d ms, which is \d+\.\d ms late", suite.find("testcase/failure").get("message"))
    with chromium() as browser, open_page(browser, html.as_uri()) as page:
        text = page.locator("#result-1").inner_text()
        assert all(words in text for words in (name, "ms late", "it did not come", "contact alarm closes"))
        assert "1.06 pu ± 2 %\t1.11 pu\t+4.72 %" in page.locator("#result-2").inner_text()
        assert page.locator("#failed-1 .window.fail:visible").count() == 3
        page.locator("summary").first.click()
        assert page.locator("#test-1 svg:visible").count() == 2  # the phases and the neutral
        assert page.locator("img").count() == page.locator("#test-3 svg:visible").count() == 0


@pytest.mark.parametrize(("expected", "verdicts"), [
    ([{"never": True}], ["fail"]),
    ([{"never": True, "from_s": 1.5, "to_s": 1.6}], ["fail"]),  # it is closed all through
    ([{"never": True, "from_s": 2.1}, {"never": True, "to_s": 0.9}], ["pass", "pass"]),
    ([{"never": True, "closed": False, "to_s": 0.9}], ["fail"]),
    ([{}, {"to_s": 1.1}], ["fail", "pass"]),  # one move meets one expectation
])
def test_contact_expectations(expected, verdicts):
    moves = [contact_response("trip", True, 1.0), contact_response("trip", False, 2.0)]
    expectations = [Expectation(contact="trip", **keys) for keys in expected]
    checks = check_expectations(expectations, Playback(moves, ("trip",), Timing(1, 0, 0, True)), True, 3.0)
    assert [check.verdict for check in checks] == verdicts


@pytest.mark.parametrize(("test", "words"), [
    ({"shot": SHOT}, "expects nothing"),
    ({"shot": SHOT, "ramp": RAMP}, "exactly one of"),
    ({"shot": SHOT, "expect": [{"contact": "tirp", "never": True}]}, "no contact 'tirp'"),
    ({"shot": SHOT, "expect": [{"event": "trip", "element": "50P", "never": True}]}, "no element '50P'"),
    ({"shot": SHOT, "expect": [{"event": "element_failure", "location": "A-left"}]}, "not a location"),
    ({"shot": SHOT, "expect": [{"event": "trip", "from_s": 2, "to_s": 1}]}, "before from_s"),
    ({"ramp": {**RAMP, "step": 1e-9}}, "must fit 1 to 2000 times"),
    ({"ramp": {**RAMP, "vary": "channels", "channels": ["ia"]}}, "not a wired role"),
    ({"ramp": {**RAMP, "vary": "elements", "location": "A"}}, "whole numbers"),
    ({"record": "none.cfg", "expect": [{"event": "trip"}]}, "none.cfg"),
])
def test_a_slip_in_the_last_test_is_found_before_the_first_is_played(tmp_path, test, words):
    result = run("bench", plan(tmp_path, {"ramp": RAMP}, test))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "#2" in result.stderr and words in result.stderr


def test_a_test_that_would_clip_is_not_played_but_the_rest_are(tmp_path):
    rig = write_toml(tmp_path / "rig.toml", {"virtual": {}, "outputs": {
        "VA": {"output": 1, "scale": 1.8e-5}, "VB": 2, "VC": 3, "VN": 4}})
    result = run("bench", plan(tmp_path, {"shot": SHOT, "expect": [{"event": "alarm"}]}, {"ramp": RAMP}), "--rig", rig)
    assert result.exit_code == 2 and "would clip" in result.stdout and "1 passed, 1 not played" in result.stdout


def test_a_hardware_rig_resets_the_relay_judges_its_contacts_and_skips_events(tmp_path):
    board = FakeBoard(tmp_path, dac1="dac")
    board.set(wake_s=5e-6, jitter_s=2e-6)
    for time_s, pin, high in ((0, "GPIO4", True), (0, "GPIO5", True), (0.631, "GPIO4", False)):
        board.input_at(time_s, pin, high)
    path = plan(tmp_path, {"shot": SHOT, "expect": [{"contact": "trip"}, {"event": "trip"},
                                                     {"contact": "alarm", "never": True}]})
    result = board.caprelay("bench", path, "--rig", HW / "rig.toml", "--json")
    assert result.returncode == 0, result.stderr
    checks = json_lines(result.stdout)[0]["checks"]
    assert [check["verdict"] for check in checks] == ["pass", "skip", "pass"]
    assert checks[0]["value"] == pytest.approx(0.03, abs=5e-4)
    assert [level for _, level in result.changes("GPIO27")] == [True, False]


def test_the_output_stage_in_ngspice_is_what_the_rig_assumes():
    output = subprocess.run(["ngspice", "-b", HW / "output-stage.cir"], capture_output=True, text=True, check=True)
    found = {name: float(value) for name, value in re.findall(r"^(\w+) += +(\S+)$", output.stdout, re.MULTILINE)}
    rig = load_rig(HW / "rig.toml")
    volts = [found[name] for name in ("bottom_v", "parked_v", "top_v", "loopback_v")]
    assert volts == pytest.approx([-rig.tables.full_scale_v, 0, rig.tables.full_scale_v, 1], abs=5e-4)
    assert found["corner_hz"] == pytest.approx(rig.tables.filter_hz, rel=0.01)
    assert found["line_delay_s"] + 0.5 / 4000 == pytest.approx(rig.delay_s, abs=1e-6)


def test_the_fixture_is_registered_with_pytest():
    project = tomllib.loads((HW.parents[1] / "pyproject.toml").read_text())["project"]
    assert project["entry-points"]["pytest11"] == {"caprelay": "caprelay.bench.pytest_plugin"}
