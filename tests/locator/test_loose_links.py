"""Steps that creep, fade, overlap or mimic failures elsewhere. None may run the counts up."""

import json
from collections import Counter

import pytest

from caprelay.relay.relay import Relay
from support.banks import bank, of_type
from support.passing_steps import (
    DOUBLE,
    FUSED,
    FUSED_ELEMENT_PU,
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
from support.random_runs import healthy_run
from support.simulate import events, samples, simulate


def counts(found):
    net = Counter()
    for event in found:
        sign = {"element_failure": 1, "fuse_blown": 1, "failure_withdrawn": -1}.get(event["type"])
        if sign:
            net["-".join(filter(None, (event["phase"], event["section"])))] += sign * event["count"]
    return {place: n for place, n in net.items() if n}


def jump(start_s, elements, end_s=None):
    return span("loose_contact", start_s, end_s, location="A", change_pu=elements * FUSED_ELEMENT_PU)


def ramp(start_s, end_s, elements):
    return span("sun", start_s, end_s, location="A", change_pu=elements * FUSED_ELEMENT_PU)


def test_a_contact_that_jumps_and_eases_back_is_withdrawn_each_time():
    found = run(FUSED, "", jump(1, 2), ramp(2.5, 7.5, -2), jump(8, 2), ramp(9.5, 14.5, -2), seconds=15)
    assert [(e["count"], e["was_confirmed"]) for e in of_type(found, "failure_withdrawn")] == [(2, True)] * 2
    assert counts(found) == {}


def test_the_sun_does_not_take_a_failure_back():
    sun = span("sun", 2, 402, location="A", change_pu=0.015 * 400 / 3600)
    assert story(run(FUSED, "A@1", sun, seconds=400, rate_hz=960)) == ["element_failure", "failure_confirmed"]


def test_a_link_that_creeps_and_snaps_back_gives_both_readings_and_then_one_alarm():
    cycles = [part for start_s in (1, 4, 7, 10) for part in (ramp(start_s, start_s + 2.5, 1), jump(start_s + 2.5, -1))]
    found = run(FUSED, "", *cycles, seconds=13.5)
    assert [word for word in story(found) if word != "unexplained"] == [*["unexplained_step"] * 3, "intermittent"]
    assert [part["phase"] for part in of_type(found, "unexplained_step")[0]["candidates"][0]] == ["B", "C"]


def test_failures_that_one_link_would_mimic_cannot_trip_and_go_with_it():
    settings = bank(fusing="internal", tables={"stress": {"max_failures": 1}})
    found = run(settings, "", jump(1, -2, 3), jump(3, -1, 4.5), seconds=5)
    assert [(e["phase"], e["count"]) for e in of_type(found, "failure_confirmed")][:2] == [("B", 2), ("C", 2)]
    assert of_type(found, "unexplained_step")[0]["resembles"] == "a loose connection at A"
    assert counts(found) == {}
    assert [e for e in of_type(found, "trip") if e["reported_s"] < 3] == []


def test_a_step_that_goes_undecided_stays_out_of_the_baseline():
    """On this filter a VT's step is ten elements, and waits longer for the bus to prove it than it lasts."""
    case = healthy_run(1001, 1)
    bursts = [span("ratio_step", start_s, end_s, input="va", change_pu=-0.0072)
              for start_s, end_s in ((6.25, 6.43), (6.94, 7.06), (7.65, 8.01), (8.5, 8.62))]
    site = case.scenario.model_dump(exclude={"failures", "disturbances", "seconds"})
    assert counts(events(case.settings, simulate(case.settings, "", *bursts, seconds=10, **site))) == {}


def test_an_arc_that_moves_the_currents_goes_as_it_came():
    case = healthy_run(3065, 1)
    site = case.scenario.model_dump(exclude={"failures", "disturbances", "seconds"})
    found = events(case.settings, simulate(case.settings, "", bird(3.967, 4.017, "A-right"), seconds=5.5, **site))
    assert of_type(found, "failure_withdrawn")[0]["cause"] == "flashover"
    assert counts(found) == {}


def test_a_step_that_goes_and_leaves_the_neutral_silent_is_no_bank_switched_out():
    case = healthy_run(3349, 14, 1)
    found = events(case.settings, simulate(case.settings, "", *(
        span("loose_contact", start_s, start_s + 0.08, location="A-left", change_pu=0.0204) for start_s in (2, 3)
    ), seconds=5, **case.scenario.model_dump(exclude={"failures", "disturbances", "seconds"})))
    assert (len(of_type(found, "failure_withdrawn")), counts(found)) == (2, {})


@pytest.mark.parametrize("seed", range(3))
def test_a_failure_during_an_arc_is_found_after_it(seed):
    assert counts(run(DOUBLE, "Bl@2.03", bird(2, 2.06, "A-left"), seconds=4, seed=seed)) == {"B-left": 1}


def test_rain_on_two_phases_is_not_failures_in_three_places():
    found = run(DOUBLE, "", span("leakage", 1, location="A-left", change_pu=0.006),
                span("leakage", 1, location="B-left", change_pu=0.004), seconds=3)
    assert "leakage" in story(found)
    assert of_type(found, "failure_confirmed") == []


@pytest.mark.parametrize(("failures", "away_s", "expected"), [("", 3600, [0, 0, 0]), ("C@1.7", 1, [0, 0, 1])])
def test_a_provisional_step_that_went_while_the_relay_was_down_is_withdrawn(failures, away_s, expected):
    simulation = simulate(FUSED, failures, loose(1, 1.6), seconds=5, **SITE)
    block, before, after = samples(simulation), Relay(FUSED, simulation.layout), Relay(FUSED, simulation.layout)
    feed(before, rows(block, 0, 1.4))
    after.restore(json.loads(json.dumps(before.checkpoint()[1])), away_s=away_s)
    feed(after, rows(block, 2))
    assert [place["total"] for place in places(after)] == expected


def test_a_drift_that_takes_two_thirds_of_a_failure_away_does_not_withdraw_it():
    drift = span("sun", 3, 9, location="B", change_pu=-FUSED_ELEMENT_PU * 2 / 3)
    assert story(run(FUSED, "B@1.5", drift, seconds=11)) == ["element_failure", "failure_confirmed"]
