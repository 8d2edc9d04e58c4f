import pytest

from caprelay.bank.branch import Damage
from caprelay.simulator.rack import Rack
from caprelay.simulator.scenario import Failure
from support.connections import connection
from support.simulate import simulate


def rack_of(name):
    return Rack(next(iter(connection(name).bank().circuit.branches.values())))


def fail(rack, **keys):
    rack.fail(Failure(time_s=0, location="A", **keys))
    return rack.farads() / rack.branch.farads()


@pytest.mark.parametrize("name", ["wye", "wye-external", "wye-grounded"])
def test_gathered_failures_match_the_relays_model(name):
    rack = rack_of(name)
    for count in range(1, rack.branch.most_elements() + 1):
        assert fail(rack) == pytest.approx(rack.branch.farads(Damage(count)) / rack.branch.farads())
    rack = rack_of(name)
    for count in range(1, rack.branch.most_units() + 1):
        assert fail(rack, kind="unit") == pytest.approx(rack.branch.farads(Damage(0, count)) / rack.branch.farads())


@pytest.mark.parametrize("name, key", [("wye", "row"), ("wye", "unit"), ("wye", "group"), ("wye-grounded", "string")])
def test_scattered_failures_show_less_than_gathered_ones(name, key):
    scattered = rack_of(name)
    one = fail(scattered, count=3) - 1
    both = fail(scattered, count=3, **{key: 2}) - 1
    assert both == pytest.approx(2 * one, rel=0.08)
    assert abs(both) < 0.95 * abs(fail(rack_of(name), count=6) - 1)


def test_an_external_fuse_takes_its_shorted_elements_with_it():
    rack = rack_of("wye-external")
    assert fail(rack, count=6) > 1
    assert fail(rack, kind="fuse") == pytest.approx(fail(rack_of("wye-external"), kind="fuse"))


@pytest.mark.parametrize("name, counts", [("wye", [2, 10]), ("wye-grounded", [2, 6]), ("wye-external", [2, 0])])
def test_the_answer_counts_a_whole_unit_as_a_relay_would(name, counts):
    assert [f["count"] for f in simulate(connection(name), "A*2@0.1 A*1U@0.2").answer()["failures"]] == counts
