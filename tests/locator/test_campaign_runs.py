"""Runs of the campaigns, each of which needs one rule of the locator that no simpler case does."""

import pytest

from caprelay.simulator.scoring import score
from caprelay.simulator.simulation import Simulation
from support.banks import of_type
from support.random_runs import healthy_run, random_run
from support.simulate import events


@pytest.mark.parametrize("number", [
    pytest.param(10037, id="a skew that turns a fuse's step is no further failure"),
    pytest.param(10268, id="a return that is measured a little off"),
    pytest.param(20114, id="an arc's end is no fuse"),
    pytest.param(20917, id="a fuse after shorts is no recovery"),
    pytest.param(30151, id="a failure late in a long window does not go into the baseline"),
    pytest.param(30845, id="a VT's step is decided before the failure that follows it"),
    pytest.param(31824, id="a link is not counted with the failure before it"),
    pytest.param(32340, id="a link that closes is decided before the failure that follows it"),
    pytest.param(32891, id="a link's return that reads as failures is withdrawn"),
    pytest.param(31482, id="the phase currents choose between failures that a neutral CT confuses"),
    pytest.param(32461, id="a VT is proven where string CTs overstate the step"),
    pytest.param(30257, id="a skew beside a second equation adds no place"),
    pytest.param(32777, id="a failure that is a little off is no repair"),
    pytest.param(32128, id="one failure that cancels the standing unbalance is no dead input"),
    pytest.param(32577, id="an aliased harmonic is no wrong wiring"),
    pytest.param(33530, id="a CVT's error at the third harmonic is no wrong wiring"),
    pytest.param(31201, id="a ramp of the frequency through CVTs is no pair of failures"),
    pytest.param(32858, id="noise in a learned slope is no pair of failures"),
    pytest.param(31688, id="a swing hides no failure that lies across its turn"),
    pytest.param(30188, id="a VT that came and went earlier is not blamed for a failure"),
    pytest.param(34617, id="a fading inrush is no step in a VT"),
    pytest.param(33542, id="a skew adds no pair that all but cancels"),
    pytest.param(34431, id="a skew does not spread one place over three"),
    pytest.param(35003, id="a skew is allowed for within the first cycle"),
    pytest.param(30622, id="a failure that a skew turns is no return"),
    pytest.param(33009, id="a further place that fits much better is waited for"),
    pytest.param(34564, id="failures that look like drying take no confirmed one back"),
    pytest.param(34464, id="the harmonics in a filter's auxiliary branch are no failures"),
    pytest.param(60729, id="harmonics that are not learned do not blind the baseline"),
    pytest.param(41766, id="a first baseline that could show nothing is taken again"),
    pytest.param(60477, id="a skew is no wrong wiring at the third harmonic"),
    pytest.param(37074, id="a step in a swing waits for the slope to be learned"),
    pytest.param(43129, id="a saturated CT leaves no failure pending"),
])
def test_a_random_bank_is_right(number):
    case = random_run(number)
    simulation = Simulation(case.settings.banks, case.scenario)
    assert score(simulation.answer(), events(case.settings, simulation)).problems == []


def test_a_bird_that_moves_the_currents_leaves_no_failure_behind():
    case = healthy_run(5150, 120, gap_s=1)
    early = [span for span in case.scenario.disturbances if span.start_s < 19]
    scenario = case.scenario.model_copy(update={"seconds": 20, "disturbances": early})
    found = events(case.settings, Simulation(case.settings.banks, scenario, steps_per_cycle=32))
    assert [event["count"] for event in of_type(found, "failure_withdrawn")] == [1, 9]
    assert of_type(found, "failure_confirmed") == []


@pytest.mark.parametrize(("number", "seconds"), [
    pytest.param(6269, 82, id="a link and its return are not failures in both sections"),
    pytest.param(3409, 64, id="a link is not a failure above the other section's tap"),
    pytest.param(6175, 60, id="a misread link is corrected, and is not a VT that has recovered"),
    pytest.param(6244, 75, id="a link is not failures that all but cancel"),
    pytest.param(6464, 60, id="a CT's ratio that failures fit only loosely cannot trip at once"),
    pytest.param(6307, 75, id="after a bird, a dip of the bus is not a bank switched out"),
    pytest.param(5315, 48, id="the bus is trusted again soon after a furnace stops"),
    pytest.param(5319, 30, id="a lone VT's ratio is no failure in all three phases"),
])
def test_a_sound_bank_has_no_failure_confirmed(number, seconds):
    case = healthy_run(number, 120, gap_s=1)
    early = [span for span in case.scenario.disturbances if span.start_s < seconds]
    scenario = case.scenario.model_copy(update={"seconds": seconds, "disturbances": early})
    found = events(case.settings, Simulation(case.settings.banks, scenario, steps_per_cycle=32))
    assert of_type(found, "failure_confirmed") + of_type(found, "trip") == []
    assert [event for event in found if event["reported_s"] > seconds - 20]
