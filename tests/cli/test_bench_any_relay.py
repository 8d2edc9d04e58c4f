"""Plans in secondary values, for any maker's relay."""

import re
from pathlib import Path

import pytest

from support.banks import document
from support.bench_files import bank_and_record, write_toml
from support.browser import PHONE, chromium, open_page
from support.commands import json_lines, run
from support.fake_board import FakeBoard

RIG = Path(__file__).parents[2] / "hw" / "bench" / "rig-feeder.toml"
CHANNELS = {"IA": "A", **{f"V{phase}": {"unit": "V", "magnitude": 66.4, "angle_deg": -120 * k}
                          for k, phase in enumerate("ABC")}}
VOLTS = ["VA", "VB", "VC"]
TIMED = {"channels": "IA", "pickup": 1.0, "curve": "iec-very", "time_multiplier": 0.1}
RAMP = {"vary": "magnitude", "channels": "IA", "start": 0.905, "stop": 1.1, "step": 0.01, "dwell_s": 0.05,
        "contact": "OUT101", "pickup": 1.0}
CURVE = {**TIMED, "multiples": [2, 4, 10], "contact": "OUT101", "tolerance_s": 0.01}


def plan(folder, *tests, function=TIMED, follows="F", **tables):
    stand_in = {"functions": {"F": function}, "contacts": {"OUT101": follows}}
    return write_toml(folder / "plan.toml", {
        "frequency_hz": 50, "settle_s": 0.3, "channels": CHANNELS, "stand_in": stand_in, **tables,
        "tests": [{"name": f"t{k}", **test} for k, test in enumerate(tests)]})


def results(path, *options, status=0):
    result = run("bench", path, "--json", *options)
    assert result.exit_code == status, result.output
    return json_lines(result.stdout)


def values(test):
    return [check["value"] for check in test["checks"]]


def shipped(folder, *changes):
    text = run("bench", "overcurrent", "--show").stdout
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    (folder / "feeder.toml").write_text(text)
    return folder / "feeder.toml"


def test_the_shipped_plan_passes_and_its_report_is_two_pages_to_sign(tmp_path):
    html = tmp_path / "report.html"
    path = shipped(tmp_path, ('# relay = "Maker and model"', 'relay = "<b>OC</b> 100"'))
    pickup, _, _, curve, reset, *_ = results(path, "--html", html, "--tester", "Zoë", "--serial", "0042")
    assert values(pickup) == pytest.approx([2.0, 1.94], abs=0.015)
    # Half of the check values of IEEE C37.112 at 2 and 5 times the pickup.
    assert values(curve)[::2] == pytest.approx([3.803 / 2, 1.688 / 2], abs=0.012)
    assert values(reset)[2] == pytest.approx(values(reset)[0] / 2, abs=0.015)
    with chromium() as browser, open_page(browser, html.as_uri()) as page:
        text = page.locator("main").inner_text()
        for words in ("<b>OC</b> 100", "0042", "Zoë", "time dial 0.5", "Signature", "Deviation", "1.9016 s ± 95.1 ms",
                      "This is a rehearsal"):
            assert words in text
        assert page.locator(".band:visible").count() == 1
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 2
        page.set_viewport_size(PHONE)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@pytest.mark.parametrize("dial", [0.45, 0.55])
def test_the_shipped_plan_fails_when_the_time_dial_is_a_tenth_off(tmp_path, dial):
    path = shipped(tmp_path, ("time_multiplier = 0.5, reset", f"time_multiplier = {dial}, reset"))
    [curve] = results(path, "--only", "curve", status=1)
    assert {check["verdict"] for check in curve["checks"]} == {"fail"}
    found = re.search(r"fit a time multiplier of ([\d.]+),", curve["checks"][0]["cause"])
    assert float(found[1]) == pytest.approx(dial, rel=0.01)


def test_the_shipped_plan_fails_a_relay_that_resets_at_once(tmp_path):
    [reset] = results(shipped(tmp_path, (', reset = "curve"', "")), "--only", "51P reset", status=1)
    assert [check["verdict"] for check in reset["checks"]] == ["pass", "pass", "fail"]


@pytest.mark.parametrize(("functions", "follows", "cause"), [
    ({"F": TIMED | {"pickup": 1.2}}, "F", "fit a pickup of 1.2"),
    ({"F": TIMED | {"curve": "iec-standard"}}, "F", "fit the curve iec-standard with a time multiplier of 0."),
    ({"F": TIMED, "50P": {"channels": "IA", "pickup": 8}}, ["F", "50P"], "50P tripped first"),
    ({"F": TIMED | {"pickup": 20}}, "F", "did not respond"),
    ({"F": TIMED}, {"follows": "F", "normally_closed": True}, "the other way round"),
])
def test_a_failed_curve_names_its_cause(tmp_path, functions, follows, cause):
    path = plan(tmp_path, {"time_curve": CURVE}, stand_in={"functions": functions, "contacts": {"OUT101": follows}})
    assert cause in results(path, status=1)[0]["checks"][-1]["cause"]


def test_a_slow_instantaneous_function_is_told_its_delay(tmp_path):
    curve = {"channels": "IA", "contact": "OUT101", "pickup": 1, "curve": "definite", "delay_s": 0, "multiples": [2, 3]}
    [test] = results(plan(tmp_path, {"time_curve": curve}, function=DEFINITE | {"delay_s": 0.1}), status=1)
    assert float(re.search(r"a delay of (.*) ms", test["checks"][0]["cause"])[1]) == pytest.approx(100, abs=5)


def test_a_rehearsal_says_which_checks_the_real_rig_cannot_make(tmp_path, caplog):
    path = plan(tmp_path, {"shot": SHOT, "expect": [{"event": "trip"}]}, {"shot": SHOT, "expect": CLOSES},
                function=DEFINITE)
    results(path, "--rig", RIG, "--rehearse")
    assert "these tests check: t0." in caplog.text


def test_a_makers_own_curve_on_a_latched_normally_closed_contact(tmp_path):
    curve = {key: value for key, value in CURVE.items() if key != "curve"} | {"k_s": 13.5, "exponent": 1}
    path = plan(tmp_path, {"time_curve": curve | {"closed": False}},
                follows={"follows": "F", "latch": True, "normally_closed": True})
    assert values(results(path)[0]) == pytest.approx([1.35, 0.45, 0.15], abs=0.012)


@pytest.mark.parametrize(("function", "ramp", "levels"), [
    ({"channels": VOLTS, "pickup": 50, "under": True},
     {"vary": "magnitude", "channels": VOLTS, "start": 53.5, "stop": 47, "step": 1, "pickup": 50, "dropout": 52},
     [49.5, 52.5]),
    ({"channels": VOLTS, "measure": "frequency", "pickup": 49, "under": True},
     {"vary": "frequency", "start": 49.09, "stop": 48.9, "step": 0.02, "dwell_s": 0.25, "pickup": 49}, [48.99]),
    ({"channels": "IA", "pickup": 1, "polarizing": "VA", "angle_deg": -45},
     {"vary": "angle", "channels": "IA", "others": {"IA": 2}, "start": -150, "stop": -120, "step": 2, "pickup": -135},
     [-134]),
    ({"channels": "IA", "measure": "harmonic", "harmonic": 2, "pickup": 0.15, "delay_s": 0.05},
     {"vary": "harmonic", "harmonic": 2, "channels": "IA", "others": {"IA": 2}, "start": 0.132, "stop": 0.17,
      "step": 0.005, "pickup": 0.15, "tolerance": 0.04}, [0.152]),
    # Steps would trip this one on time; each pulse is too short.
    (TIMED | {"time_multiplier": 0.01},
     {"vary": "magnitude", "channels": "IA", "start": 1.2, "stop": 2.4, "step": 0.4, "dwell_s": 0.16, "rest_s": 0.1,
      "pickup": 2.0, "tolerance": 0.2}, [2.0]),
], ids=["magnitude", "frequency", "angle", "harmonic", "pulsed"])
def test_each_quantity_can_be_ramped(tmp_path, function, ramp, levels):
    [test] = results(plan(tmp_path, {"ramp": {**ramp, "contact": "OUT101"}}, function=function))
    assert values(test) == pytest.approx(levels)


DEFINITE = {"channels": "IA", "pickup": 1.0}
SHOT = {"vary": "magnitude", "channels": "IA", "level": 4, "hold_s": 0.15}


@pytest.mark.parametrize(("test", "function", "cause"), [
    ({"ramp": RAMP | {"stop": 1.065, "dropout": 1.02}}, DEFINITE | {"pickup": 1.04, "delay_s": 0.42}, "longer than"),
    ({"ramp": RAMP}, DEFINITE | {"pickup": 0.92, "delay_s": 0.4}, "F had been timing since 0.925 A"),
    ({"ramp": RAMP | {"step": 0.02}}, DEFINITE | {"pickup": 0.97}, "between 0.965 and 0.985 A"),
    ({"shot": SHOT, "expect": [{"contact": "OUT101", "never": True, "to_s": 1}]}, TIMED, "ended before the window"),
    ({"shot": SHOT, "expect": [{"event": "trip", "never": True, "from_s": 1}]}, TIMED, "ended before the window"),
    ({"states": [{"seconds": 0.1, "channels": {"IA": amperes}} for amperes in (4, 0, 4)],
      "expect": [{"contact": "OUT101", "at_s": 0.21}]}, DEFINITE, "F operated first"),
], ids=["on the way back", "low and slow", "across the limit", "window too long", "window too late", "second closing"])
def test_a_reading_that_is_right_only_by_chance_fails(tmp_path, test, function, cause):
    check = results(plan(tmp_path, test, function=function), status=1)[0]["checks"][0]
    assert check["verdict"] == "fail" and cause in check["cause"], check


def test_a_contact_that_releases_on_the_way_out_has_no_dropout(tmp_path):
    functions = {"F": DEFINITE | {"blocked_by": "G"}, "G": DEFINITE | {"pickup": 1.02}}
    path = plan(tmp_path, {"ramp": RAMP | {"dropout": 0.99, "tolerance": 0.04}},
                stand_in={"functions": functions, "contacts": {"OUT101": "F"}})
    pickup, dropout = results(path, status=1)[0]["checks"]
    assert (pickup["verdict"], dropout["measured"]) == ("pass", "before the ramp had turned, at 1.025 A")


def test_signs_tell_names_apart(tmp_path):
    functions = {"I>": DEFINITE | {"delay_s": 1}, "I>>": DEFINITE | {"pickup": 3}}
    states = [{"name": "-10 %", "seconds": 0.05}, {"name": "10 %", "seconds": 0.1, "channels": {"IA": 4}}]
    expect = [{"state": "10 %", "event": "trip", "element": "I>"}, {"event": "pickup", "element": "i >"}]
    [test] = results(plan(tmp_path, {"states": states, "expect": expect}, stand_in={"functions": functions}), status=1)
    assert [check["verdict"] for check in test["checks"]] == ["fail", "pass"]
    assert "I>> tripped first" in test["checks"][0]["cause"]


def test_an_angle_is_the_same_a_turn_later(tmp_path):
    ramp = {"vary": "angle", "channels": ["IA", "ia"], "others": {"IA": 2}, "start": 220, "stop": 230, "step": 2,
            "contact": "OUT101", "pickup": -135}
    [test] = results(plan(tmp_path, {"ramp": ramp}, function=DEFINITE | {"polarizing": "VA", "angle_deg": -45}))
    assert (test["checks"][0]["value"], test["checks"][0]["deviation"]) == (226, 1)


def test_a_stand_in_file_does_not_go_with_a_real_relay(tmp_path):
    result = run("bench", "overcurrent", "--rig", RIG, "--stand-in", write_toml(tmp_path / "s.toml", {"stand_in": {}}))
    assert result.exit_code == 2 and "Add --rehearse" in result.stderr


def test_a_state_ends_on_its_contact_after_the_breakers_time_or_else_on_time(tmp_path):
    states = [{"name": "load", "seconds": 0.1, "channels": {"ia": 0.5}, "until": "out101"},
              {"name": "fault", "seconds": 5, "channels": {"IA": {"magnitude": 4, "angle_deg": -80}},
               "until": {"contact": "OUT101", "breaker_s": 0.08}},
              {"name": "open", "seconds": 1, "until": {"contact": "OUT101", "closed": False, "breaker_s": 0.01}}]
    expect = [{"state": "load", "contact": "OUT101", "never": True},
              {"state": "Fault", "contact": "OUT101", "at_s": 0.45},
              {"state": "fault", "event": "pickup", "element": "F", "to_s": 0.02},
              {"state": "open", "contact": "OUT101", "closed": False}]
    [test] = results(plan(tmp_path, {"states": states, "expect": expect}))
    _, trip_s, _, reset_s = values(test)
    assert [state["end_s"] - state["start_s"] for state in test["states"]] == pytest.approx(
        [0.1, trip_s + 0.08, reset_s + 0.01], abs=3e-4)


def test_a_harmonic_blocks_the_stand_in(tmp_path):
    functions = {"F": {"channels": "IA", "pickup": 1, "delay_s": 0.05, "blocked_by": "inrush"},
                 "inrush": {"channels": "IA", "measure": "harmonic", "harmonic": 2, "pickup": 0.15}}
    states = [{"name": "inrush", "seconds": 0.2, "channels": {"IA": {"magnitude": 5, "harmonics": {"2": 0.2}}}},
              {"name": "fault", "seconds": 0.2, "channels": {"IA": 5}}]
    results(plan(tmp_path, {"states": states, "expect": [{"state": "inrush", "contact": "T", "never": True},
                                                         {"state": "fault", "contact": "T"}]},
                 stand_in={"functions": functions, "contacts": {"T": "F"}}))


def test_a_bank_plan_takes_the_users_contact_names_and_finds_an_inverse_time_pickup(tmp_path):
    protection = {"51P": {"pickup_pu": 1.5, "curve": "iec-very", "time_multiplier": 0.1}}
    bank = write_toml(tmp_path / "bank.toml", document("va vb vc vn ia ib ic", tables={"protection": protection}))
    vary = {"vary": "channels", "channels": ["ia"]}
    ramp = {**vary, "start": 1.43, "stop": 1.6, "step": 0.02, "pickup": 1.5}
    path = write_toml(tmp_path / "plan.toml", {"settle_s": 0.3, "tests": [
        {"name": "by element", "ramp": {**ramp, "element": "51P pickup"}},
        {"name": "by contact", "ramp": {**ramp, "contact": "OUT102"}},
        {"name": "curve", "time_curve": {**vary, "contact": "OUT101", "pickup": 1.5, "curve": "iec-very",
                                         "time_multiplier": 0.1, "multiples": [2, 4]}}]})
    contacts = write_toml(tmp_path / "map.toml", {"stand_in": {"contacts": {"OUT101": "trip", "OUT102": "51P pickup"}}})
    by_element, by_contact, curve = map(values, results(path, "--bank", bank, "--stand-in", contacts))
    assert by_element == by_contact == [1.51]
    assert curve == pytest.approx([1.35, 0.45], abs=0.03)


def test_a_record_in_primary_values_reaches_the_stand_in_as_secondary(tmp_path):
    bank_and_record(tmp_path, seconds=0.3)
    rig = write_toml(tmp_path / "rig.toml", {"hardware": {"contacts": {"OUT101": "GPIO4"}},
                                             "outputs": {"VA": {"output": 1, "ratio": 2000, "scale": 0.01}}})
    test = {"record": "record.cfg", "expect": [{"contact": "OUT101", "never": True}]}
    for pickup_v, status in ((200, 0), (10, 1)):
        path = plan(tmp_path, test, function={"channels": "VA", "pickup": pickup_v})
        results(path, "--rig", rig, "--rehearse", status=status)


@pytest.mark.parametrize(("change", "words"), [
    (("OUT102 = ", "OUT103 = "), "senses no contact 'OUT102'"),
    (("IB = ", "IN = "), "has no output for the channel 'IB'"),
    (("3, ratio = 120, scale = 0.01537", "3"), "gives no scale for IC"),
    (("1, ratio = 120, scale = 0.01537", "1, scale = 0.05"), "would clip"),
])
def test_a_rehearsal_finds_what_the_real_rig_lacks(tmp_path, change, words):
    (tmp_path / "rig.toml").write_text(RIG.read_text().replace(*change))
    result = run("bench", "overcurrent", "--rig", tmp_path / "rig.toml", "--rehearse")
    assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr


FAULT = {"seconds": 0.1, "channels": {"IA": 2}}
CLOSES = [{"contact": "OUT101"}]


@pytest.mark.parametrize(("test", "tables", "words"), [
    ({"ramp": RAMP | {"contact": "OUT9"}}, {}, "under [stand_in.contacts]"),
    ({"ramp": RAMP | {"channels": ["IX"]}}, {}, "not in the plan's [channels]"),
    ({"ramp": RAMP | {"channels": ["IA", "VA"]}}, {}, "volts and amperes one magnitude"),
    ({"ramp": RAMP | {"vary": "angle"}}, {}, "channels that are at zero"),
    ({"ramp": RAMP | {"start": -0.1}}, {}, "outside 0 to"),
    ({"ramp": RAMP | {"rest_s": 1, "dropout": 0.97}}, {}, "pulsed ramp cannot"),
    ({"ramp": RAMP | {"step": 0.05}}, {}, "more than the tolerance of 0.02"),
    ({"ramp": RAMP}, {"stand_in": {"functions": {"F 1": TIMED, "f-1": TIMED}}}, "could not tell apart"),
    ({"ramp": RAMP | {"vary": "channels"}}, {}, "Without a bank, vary the magnitude"),
    ({"ramp": RAMP}, {"stand_in": {}}, "has no relay to play into"),
    ({"ramp": RAMP}, {"follows": "G"}, "[stand_in.contacts] OUT101: 'G' is not a flag"),
    ({"ramp": RAMP}, {"function": TIMED | {"channels": "IN"}}, "'IN' is not in the plan's [channels]"),
    ({"ramp": RAMP | {"tolerance": 1}}, {}, "for 2 %, write 0.02"),
    ({"time_curve": CURVE | {"tolerance": 1}}, {}, "for 2 %, write 0.02"),
    ({"time_curve": CURVE | {"tolerance_s": 30}}, {}, "for 30 ms, write 0.03"),
    ({"states": [FAULT], "expect": [{"contact": "OUT101", "at_s": 2, "tolerance_s": 30}]}, {}, "for 30 ms"),
    ({"ramp": RAMP}, {"follows": []}, "It names functions"),
    ({"time_curve": CURVE | {"k_s": 1}}, {}, "either a curve"),
    ({"time_curve": CURVE | {"multiples": [1.0]}}, {}, "1.02"),
    ({"states": [FAULT], "expect": [{"contact": "OUT101", "state": "fault"}]}, {}, "has no state 'fault'"),
    ({"states": [FAULT | {"status": {"52A": True}}], "expect": CLOSES}, {}, "not in the plan's [status]"),
    ({"states": [FAULT | {"channels": {"VA": {"harmonics": {"49": 0.1}}}}], "expect": CLOSES}, {}, "2450 Hz is over"),
    ({"states": [FAULT | {"channels": {"VA": {"harmonics": {"2": 15}}}}], "expect": CLOSES}, {}, "write 0.15"),
])
def test_a_slip_is_named_before_anything_is_played(tmp_path, test, tables, words):
    result = run("bench", plan(tmp_path, test, **tables))
    assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr, result.stderr


def test_on_the_fake_board_a_contact_ends_a_state(tmp_path):
    board = FakeBoard(tmp_path, dac1="dac")
    board.set(wake_s=5e-6, jitter_s=2e-6, speed=0.5)
    for time_s, pin, high in ((0, "GPIO4", True), (0, "GPIO5", True), (0.5, "GPIO4", False)):
        board.input_at(time_s, pin, high)
    states = [{"name": "fault", "seconds": 20, "channels": {"IA": 5}, "until": "OUT101"}, {"seconds": 0.1}]
    path = plan(tmp_path, {"states": states, "expect": [{"state": "fault", "contact": "OUT101"}]})
    [test] = json_lines(board.caprelay("bench", path, "--rig", RIG, "--json").stdout)
    assert test["checks"][0]["value"] == pytest.approx(0.2, abs=2e-3)
    assert 0.25 < test["states"][0]["end_s"] < 1
