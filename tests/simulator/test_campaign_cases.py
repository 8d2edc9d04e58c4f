"""The rule by which campaigns draw their cases."""

import math

import pytest

from caprelay.bank.branch import Damage
from caprelay.simulator.simulation import Simulation
from support.connections import connection
from support.random_runs import healthy_run, random_run
from support.resolvable import Sight


def needed_s(name, wired, labels, snr_db=70, **keys):
    zone = connection(name, wired, **keys).bank()
    circuit = zone.circuit
    change = {location: 1 for location in circuit.locations if location.label in labels.split()}
    after = circuit.farads(dict.fromkeys(change, Damage(1)))
    return Sight(zone).seconds_needed({}, change, circuit.healthy_farads, after, snr_db, 3840)


@pytest.mark.parametrize("name, labels, too_few, enough", [
    ("wye", "A B C", "va vb vc vn", "va vb vc vn ia ib ic"),
    ("double-grounded", "A-left B-left", "ia ib ic in", "va vb vc ia ib ic in"),
    ("filter", "A-left", "va vb vc vn", "ia ib ic in"),
    ("h-bridge", "A-left-upper", "ia ib ic iha ihb ihc", "ia ib ic iha ihb ihc vta vtb vtc"),
])
def test_the_known_limits_of_a_wiring_are_not_drawn(name, labels, too_few, enough):
    assert needed_s(name, too_few, labels) == math.inf
    assert needed_s(name, enough, labels) < 0.5


def test_ten_times_the_noise_takes_a_hundred_times_as_long():
    assert needed_s("wye", "va vb vc vn", "B", 50) == pytest.approx(100 * needed_s("wye", "va vb vc vn", "B", 70))


@pytest.mark.parametrize("draw", [random_run, lambda number: healthy_run(number, 300)])
def test_a_run_is_made_from_its_number_alone(draw):
    cases = [draw(number) for number in range(6)]
    assert len({case.describe() for case in cases}) == 6
    assert (draw(3).scenario, draw(3).settings.document) == (cases[3].scenario, cases[3].settings.document)
    assert all(len(next(Simulation(case.settings.banks, case.scenario).blocks())) for case in cases)
