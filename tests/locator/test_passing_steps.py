"""Steps that come and go, and causes other than failures."""

import json

import pytest

from caprelay.relay.limits import wiring_limits
from caprelay.relay.relay import Relay
from support.banks import bank, located, of_type
from support.passing_steps import (
    DOUBLE,
    DOUBLE_WITHOUT_CURRENTS,
    FUSED,
    FUSED_ELEMENT_PU,
    FUSELESS,
    SITE,
    bird,
    feed,
    loose,
    places,
    rows,
    run,
    span,
    story,
)
from support.simulate import samples, simulate


@pytest.mark.parametrize("confirm_s", [0.3, 1.0, 2.5])
def test_a_failure_that_stands_is_confirmed_once(confirm_s):
    found = run(bank(tables={"locator": {"confirm_s": confirm_s}}), "B*2@1", seconds=4.5)
    (report,), (confirmed,) = of_type(found, "element_failure"), of_type(found, "failure_confirmed")
    assert [confirmed[key] for key in ("of", "phase", "count", "total", "onset_s")] == [
        "element_failure", "B", 2, 2, report["onset_s"]]
    assert confirmed["reported_s"] - report["reported_s"] == pytest.approx(confirm_s + 0.01, abs=0.015)


def test_a_bird_is_withdrawn_and_trips_nothing():
    simulation = simulate(FUSELESS, "", bird(2, 2.06), seconds=4, **SITE)
    relay = Relay(FUSELESS, simulation.layout)
    found = feed(relay, samples(simulation))
    assert [e["type"] for e in found] == ["element_failure", "alarm", "failure_withdrawn", "cleared"]
    assert [found[2][key] for key in ("phase", "count", "total", "was_confirmed", "cause")] == [
        "A", 8, 0, False, "flashover"]
    assert found[2]["lasted_s"] == pytest.approx(0.06, abs=0.005)
    assert [(place["total"], place["passing"]) for place in places(relay)] == [(0, 1), (0, 0), (0, 0)]


def test_a_bird_does_not_trip_even_with_no_delay_but_a_shorted_unit_does():
    settings = bank(strings=2, tables={"stress": {"delay_s": 0, "max_failures": 4}})
    assert of_type(run(settings, "", bird(1, 1.09), seconds=2), "trip") == []
    assert {e["element"] for e in of_type(run(settings, "A*12@1", seconds=1.3), "trip")} >= {"stress", "count"}


def test_a_bird_on_a_fused_bank_is_news_but_no_failure():
    found = run(bank(fusing="internal", strings=2), "C@2", bird(1, 1.06), seconds=2.5)
    assert story(found) == ["passing_step", "element_failure"]
    assert (found[0]["cause"], found[0]["phase"]) == ("flashover", "A")
    assert found[0]["lasted_s"] == pytest.approx(0.06, abs=0.005)


def test_an_arc_that_leaves_one_element_shorted_leaves_a_count_of_one():
    found = run(FUSELESS, [{"time_s": 1.03, "location": "A", "group": 6}], bird(1, 1.06), seconds=3)
    assert [(e["phase"], e["count"]) for e in of_type(found, "failure_confirmed")] == [("A", 1)]
    assert of_type(found, "trip") == []


def test_a_confirmed_step_that_goes_is_withdrawn_too():
    found = run(FUSED, "", loose(1, 3), seconds=3.5)
    assert story(found) == ["element_failure", "failure_confirmed", "failure_withdrawn"]
    assert of_type(found, "failure_withdrawn")[0]["was_confirmed"]


def test_a_failure_elsewhere_outlives_a_loose_contact():
    found = run(FUSED, "C@1.2", loose(1, 1.5), seconds=3)
    assert [(e["type"], e["phase"]) for e in found if "of" in e] == [("failure_withdrawn", "B"),
                                                                     ("failure_confirmed", "C")]


def test_repeats_give_one_alarm_and_a_tally_and_hide_no_failure():
    simulation = simulate(FUSED, "B@8", loose(1, 6.9, on_s=0.2, off_s=0.4), seconds=9.5, **SITE)
    relay = Relay(FUSED, simulation.layout)
    found = feed(relay, samples(simulation))
    assert story(found) == [*["element_failure", "failure_withdrawn"] * 3, "intermittent", "element_failure",
                            "failure_confirmed"]
    assert [(place["total"], place["passing"]) for place in places(relay)] == [(0, 0), (1, 10), (0, 0)]


def test_the_phase_current_tells_masking_from_recovery():
    masked = run(DOUBLE, "Bl@1 Br@1.1", seconds=2.5)
    assert [e["section"] for e in of_type(masked, "failure_confirmed")] == ["left", "right"]
    assert story(run(DOUBLE, "", loose(1, 1.1, "B-left"), seconds=2.5)) == ["element_failure", "failure_withdrawn"]


def test_without_it_both_readings_are_given_and_the_worse_does_not_trip():
    found = run(DOUBLE_WITHOUT_CURRENTS, "Bl*2@1 Br*2@2.5 Br*2@4", seconds=5.5)
    step = of_type(found, "unexplained_step")[0]
    assert [[(part["type"], part["section"], part["count"]) for part in reading] for reading in step["candidates"]] == [
        [("element_failure", "right", 2)], [("failure_withdrawn", "left", 2)]]
    assert of_type(found, "failure_confirmed")[-1]["total"] == 4
    assert of_type(found, "trip") == []
    assert len(of_type(run(DOUBLE_WITHOUT_CURRENTS, "Br*2@2.5 Br*2@4", seconds=5.5), "trip")) == 1


@pytest.mark.parametrize("size_pu", [0.0016, 0.0022, 0.003])
def test_leakage_is_named_and_never_confirmed_as_failures(size_pu):
    found = run(FUSED, "A@4", span("leakage", 1, 1.3, location="C", change_pu=size_pu),
                span("leakage", 2, location="C", change_pu=size_pu), seconds=5.5, seed=1)
    assert [(e["cause"], e["phase"]) for e in of_type(found, "passing_step")] == [("leakage", "C")]
    assert [e["phase"] for e in of_type(found, "alarm") if e["element"] == "leakage"] == ["C"]
    assert located(found) == [("A", 1)]


@pytest.mark.parametrize("change_pu", [0.005, -0.005, -FUSED_ELEMENT_PU])
def test_a_punctured_cvt_element_names_its_vt(change_pu):
    found = run(FUSED, "C@3", span("ratio_step", 1, input="vc", change_pu=change_pu), cvt_q=0.15, seconds=3.5)
    assert story(found) == ["vt_ratio", "element_failure"]
    assert (found[0]["input"], found[0]["change_pu"]) == ("vc", pytest.approx(change_pu, rel=0.15))


def test_a_loose_terminal_at_a_tap_is_not_failures_in_every_quadrant():
    settings = bank("va vb vc iha ihb ihc vta vtb vtc", "h-bridge")
    found = run(settings, "", span("ratio_step", 1, 1.4, input="vtb", change_pu=-0.02), seconds=2)
    assert [(e["type"], e["input"]) for e in found] == [("passing_step", "vtb")]


@pytest.mark.parametrize(("end_s", "expected"), [(1.6, "failure_withdrawn"), (None, "failure_confirmed")])
def test_a_provisional_failure_is_followed_up_across_a_restart(end_s, expected):
    simulation = simulate(FUSED, "", loose(1, end_s), seconds=4, **SITE)
    block, before, after = samples(simulation), Relay(FUSED, simulation.layout), Relay(FUSED, simulation.layout)
    feed(before, rows(block, 0, 1.4))
    assert places(before)[1]["provisional"] == 1
    after.restore(json.loads(json.dumps(before.checkpoint()[1])), away_s=0.6)
    assert story(feed(after, rows(block, 2))) == [expected]
    assert (places(after)[1]["total"], places(after)[1]["provisional"]) == (end_s is None, 0)


def test_a_step_that_goes_while_the_bank_is_off_looks_like_a_repair():
    found = run(FUSED, "", loose(1, 2.7), ("bank_off", 2.5, 3), seconds=4.5)
    assert located(found) == [("B", 1)]
    assert "repair" in of_type(found, "unexplained_step")[0]["reason"]


def test_a_failure_that_trips_the_bank_is_confirmed_while_it_is_off():
    assert story(run(FUSELESS, "A*9@1", ("bank_off", 1.3), seconds=2.5))[-1] == "failure_confirmed"


def test_a_restart_with_one_vt_dead_watches_with_the_rest():
    settings = bank("va vb vc vtla vtlb vtlc vtra vtrb vtrc", "double-wye", "solid", tap_uf=500.0)
    simulation = simulate(settings, "Br@3.5", ("vt_loss", 1.2, None, "B"), seconds=4, **SITE)
    block, before, after = samples(simulation), Relay(settings, simulation.layout), Relay(settings, simulation.layout)
    feed(before, rows(block, 0, 1.1))
    after.restore(before.checkpoint()[1], away_s=1)
    assert located(feed(after, rows(block, 2))) == [("B-right", 1)]


def test_failures_found_another_way_join_the_count_without_an_event():
    simulation = simulate(FUSED, "A*2@0 A@2", seconds=2.5, **SITE)
    block, relay = samples(simulation), Relay(FUSED, simulation.layout)
    feed(relay, rows(block, 0, 1))
    relay.recount(None, "A", 3)
    relay.recount(None, "A", -1)
    assert [(e["count"], e["total"]) for e in of_type(feed(relay, rows(block, 1)), "element_failure")] == [(1, 3)]


def test_check_says_which_wiring_cannot_tell_masking_from_recovery():
    assert [any("recovery of A-left" in limit for limit in wiring_limits(settings.bank()))
            for settings in (DOUBLE, DOUBLE_WITHOUT_CURRENTS)] == [False, True]


def test_leakage_that_keeps_coming_is_not_taken_for_a_failure_in_another_phase():
    bursts = span("leakage", 1, location="B", change_pu=0.002, on_s=0.113, off_s=0.117)
    found = run(FUSED, "", bursts, seconds=10, snr_db=68, rate_hz=3840)
    first_gone_s = of_type(found, "passing_step")[0]["reported_s"]
    assert [event for event in of_type(found, "element_failure") if event["reported_s"] > first_gone_s] == []
