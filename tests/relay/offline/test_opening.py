"""Records that are too short for the locator to arm before their step."""

import numpy as np
import pytest

import caprelay
from caprelay.relay.offline.residuals import Residuals, as_rows
from caprelay.relay.offline.verdict import StepJudge
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from support.banks import bank, located, of_type
from support.commands import json_lines, run
from support.running import bank_file
from support.simulate import save, simulate

WYE = bank(fusing="internal")
CYCLE_S = 1 / 60


def replayed(settings, failures="", *disturbances, seconds=0.25, **options):
    source = simulate(settings, failures, *disturbances, seconds=seconds, **{"snr_db": 70, **options})
    relay = Relay(settings, source.layout)
    events = [event.as_dict() for event in play(relay, source)]
    places = relay.status()["zones"]["test"]["locator"]["locations"]
    return events, {place["label"]: place["total"] for place in places if place["total"]}


@pytest.mark.parametrize(("settings", "failure", "expected"), [
    (WYE, "B*2", ("B", 2)),
    (bank("va vb vc ia ib ic", grounding="solid"), "C", ("C", 1)),
    (bank("ia ib ic in", "double-wye", fusing="internal"), "Ar", ("A-right", 1)),
    (bank(fusing="external"), "A*0", ("A", -1)),
], ids=["neutral VT", "grounded", "double wye", "external fuse"])
def test_three_cycles_either_side_are_enough(settings, failure, expected, caplog):
    events, _ = replayed(settings, f"{failure}@{3 * CYCLE_S}", seconds=6 * CYCLE_S)
    assert located(events) == [expected]
    assert next(event for event in events if event["count"])["onset_s"] == pytest.approx(0.05, abs=0.005)
    assert not caplog.text


@pytest.mark.parametrize("cycles", [3.3, 6, 9.5, 12, 12.7, 13.1, 13.5, 14, 15, 18])
def test_a_step_is_counted_once_however_near_it_is_to_the_locators_arming(cycles):
    events, totals = replayed(WYE, f"B@{cycles * CYCLE_S:.4f}", seconds=1.6)
    assert (located(events), totals) == ([("B", 1)], {"B": 1})
    assert len(of_type(events, "failure_confirmed")) == 1 and not of_type(events, "unexplained_step")
    assert [event["reported_s"] for event in events] == sorted(event["reported_s"] for event in events)


def test_later_steps_add_to_an_early_one():
    events, totals = replayed(WYE, "B@0.07 B@0.17 C@0.3 B@1.2", seconds=1.5)
    assert [(event["phase"], event["total"]) for event in of_type(events, "element_failure")] == [
        ("B", 1), ("B", 2), ("C", 1), ("B", 3)]
    assert totals == {"B": 3, "C": 1}


def test_a_failure_that_masks_an_early_one_is_no_recovery():
    events, _ = replayed(bank("ia ib ic in", "double-wye"), "Bl@0.07 Br@0.16", seconds=0.3)
    assert located(events) == [("B-left", 1), ("B-right", 1)]


@pytest.mark.parametrize("end_s", [0.1, 0.16, 0.6])
def test_what_comes_early_and_goes_is_not_counted(end_s):
    arc = {"kind": "flashover", "location": "A", "groups": 1, "start_s": 0.07, "end_s": end_s}
    events, totals = replayed(bank(strings=8), "", arc, seconds=2.0)
    assert (located(events), totals) == ([], {})
    assert len(of_type(events, "passing_step")) == (end_s > 0.1)


def test_a_system_fault_is_no_failure_but_hides_none():
    fault = ("fault", 0.07, 0.13, "AG")
    assert not located(replayed(WYE, "", fault, seconds=0.3)[0])
    assert located(replayed(WYE, "C@0.1", fault, seconds=0.3)[0]) == [("C", 1)]


def test_a_record_too_noisy_to_show_one_element_says_so(caplog):
    assert replayed(WYE, seconds=0.2, snr_db=40) == ([], {})
    assert "noise can hide a step of up to" in caplog.text


def test_a_step_in_one_vt_is_not_counted():
    events, totals = replayed(WYE, "", {"kind": "ratio_step", "input": "va", "change_pu": 0.01, "start_s": 0.07})
    assert not totals and "VA moved alone" in of_type(events, "unexplained_step")[0]["reason"]


def test_a_reference_finds_what_failed_before_the_record(tmp_path, caplog):
    path = bank_file(tmp_path)
    healthy, same = (save(simulate(path, seconds=seconds), tmp_path / name) for name,
                     seconds in (("a", 0.1), ("b", 0.2)))
    failed = save(simulate(path, "C*2@0.001", seconds=0.06), tmp_path / "c")
    assert caprelay.replay(path, failed) == caprelay.replay(path, same, reference=healthy) == []
    events = json_lines(run("replay", "--json", path, failed, "--reference", healthy).stdout)
    assert located(events) == [("C", 2)] and of_type(events, "element_failure")[0]["onset_unseen"]
    assert "no more than sun" in caplog.text
    healthy.write_text(healthy.read_text().replace(",00:00:", ",06:00:"))
    (doubt,) = caprelay.replay(path, failed, reference=healthy)
    assert "another time of day" in doubt.details["reason"] and doubt.details["candidates"][0][0]["phase"] == "C"
    dead = save(simulate(path, seconds=0.02), tmp_path / "d")
    assert "cannot be the reference" in run("replay", path, failed, "--reference", dead).stderr


def test_leakage_is_not_counted_as_failures_in_two_places():
    judge = StepJudge(Residuals(bank("ia ib ic in", "double-wye").bank()))
    element = judge.residuals.per_element[0].view(complex)
    verdict = judge.judge(as_rows(3**0.5 * 1j * element), 1e-3 * np.eye(2 * len(element)))
    assert (verdict.is_clear, verdict.counts) == (True, {}) and "leakage" in verdict.reason
