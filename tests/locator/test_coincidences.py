"""A failure that comes just as something else comes or goes."""

import random

import pytest

from caprelay.simulator.simulation import Simulation
from support.banks import bank, located, of_type
from support.passing_steps import DOUBLE, FUSED, FUSED_ELEMENT_PU, run, span
from support.random_runs import random_run
from support.simulate import events

GROUND = bank("va vb vc ig", grounding="solid", fusing="internal")


def confirmed(found):
    return located([{**event, "type": event["of"]} for event in of_type(found, "failure_confirmed")])


# Leakage at C of root 3 elements makes one element in A look like one in B.
@pytest.mark.parametrize("leak_elements", [1.0, 3**0.5])
@pytest.mark.parametrize("failed_s", [1.498, 1.503, 1.798, 1.803, 1.809])
@pytest.mark.parametrize("place", ["A", "B"])
@pytest.mark.parametrize("settings", [FUSED, GROUND], ids=["neutral", "ground"])
def test_a_failure_at_the_edge_of_leakage_is_confirmed_in_its_place(settings, place, failed_s, leak_elements):
    leak = span("leakage", 1.5, 1.8, location="C", change_pu=-leak_elements * FUSED_ELEMENT_PU)
    found = run(settings, f"{place}@{failed_s}", leak, seconds=4.2)
    assert confirmed(found) == [(place, 1)]
    assert "leakage" not in [event["element"] for event in of_type(found, "alarm")]


def test_a_failure_is_not_withdrawn_in_silence_where_further_failures_fit_too():
    case = random_run(31128)
    found = events(case.settings, Simulation(case.settings.banks, case.scenario))
    (doubt,) = of_type(found, "unexplained_step")
    assert [{part["type"] for part in reading} for reading in doubt["candidates"]] == [
        {"element_failure"}, {"failure_withdrawn"}]
    assert "or a failure elsewhere hides it" in of_type(found, "failure_withdrawn")[0]["reason"]


def test_a_repair_of_failures_older_than_the_baseline_is_no_failure_in_the_other_section():
    damage = span("loose_contact", 0, 2.0, location="A-left", change_pu=4.6 * FUSED_ELEMENT_PU)
    found = run(DOUBLE, "", damage, span("bank_off", 1.5, 2.5), seconds=4.5)
    assert located(found) == []
    assert ["looks like a repair" in event["reason"] for event in of_type(found, "unexplained_step")] == [True]


@pytest.mark.parametrize("seed", range(6))
def test_the_mean_of_a_chattering_link_is_not_confirmed(seed):
    rng, spans, start_s = random.Random(seed), [], 1.5
    while start_s < 4.5:
        end_s = start_s + rng.uniform(0.005, 0.06)
        spans.append(span("loose_contact", start_s, end_s, location="A",
                          change_pu=rng.uniform(0.5, 3) * FUSED_ELEMENT_PU))
        start_s = end_s + rng.uniform(0.005, 0.06)
    assert confirmed(run(FUSED, "", *spans, seconds=7, snr_db=66, seed=seed)) == []
