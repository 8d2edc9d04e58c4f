"""The count that is said to trip the bank is the count at which the real core trips."""

import cmath

import pytest

from caprelay.relay.relay import Relay
from caprelay.reports.views.condition import zone_condition
from caprelay.reports.views.plane import planes
from support.banks import bank
from support.simulate import simulate

DOUBLE = {"roles": "va vb vc ia ib ic in breaker", "connection": "double-wye"}
BRIDGE = {"roles": "va vb vc ia ib ic iha ihb ihc vta vtb vtc breaker", "connection": "h-bridge", "grounding": "solid"}


def after(settings, failures, *disturbances, **options):
    simulation = simulate(settings, failures, *disturbances, snr_db=85, negative_sequence=0, tolerance=0, **options)
    relay = Relay(settings, simulation.layout)
    for block in simulation.blocks():
        relay.process(block)
    status = relay.status()
    return zone_condition(settings, settings.bank(), status), status["zones"]["test"]["locator"]


def one_by_one(word, count):
    return " ".join(f"{word}@{1.2 + 0.3 * k:.1f}" for k in range(count))


@pytest.mark.parametrize(("options", "word", "voltage_pu"), [
    ({}, "B", 1.0), ({}, "B", 1.05), ({"fusing": "external"}, "C*0", 1.0),
    (DOUBLE | {"fusing": "internal"}, "Ar", 1.0),
    (BRIDGE, "Cld", 1.0), ({"tables": {"stress": {"max_failures": 3}}}, "A", 1.0),
    ({"fusing": "internal", "tables": {"stress": {"basis": "element", "trip_pu": 1.3}}}, "A", 1.0),
])
def test_the_margin_and_the_plane_foretell_the_trip(options, word, voltage_pu):
    settings = bank(**options)

    def after_count(count):
        return after(settings, one_by_one(word, count), voltage_pu=voltage_pu, seconds=3.5 + 0.3 * count)

    first, _ = after_count(1)
    more = int(first.worst.to_trip.split()[0])
    (short, before), (tripped, past) = after_count(more), after_count(more + 1)
    assert (short.level, short.worst.to_trip.split()[0]) == ("alarm", "1")
    assert (tripped.level, tripped.worst.to_trip, tripped.headline[:8]) == ("trip", "past the limit", "Tripped:")
    assert 0 < first.worst.share <= short.worst.share < 1

    if voltage_pu == 1 and settings.bank().stress.max_failures is None:
        plane, sector = next((plane, sector) for plane in planes(settings.bank()) for sector in plane.sectors
                             if first.worst.label in [place.label for place in sector.locations]
                             and sector.fuses == ("*0" in word))
        inside, outside = (complex(*next(each["point"] for each in locator["equations"] if each["name"] == plane.name))
                           for locator in (before, past))
        assert abs(inside) < sector.trip_elements < abs(outside)
        assert abs(cmath.phase(outside / cmath.rect(1, sector.angle_rad))) < 0.05


def test_the_headline_margin_is_the_smallest_although_another_phase_is_more_stressed():
    condition, _ = after(bank(fusing="internal"), "A@1.4 C*2@1.8", {"kind": "voltage", "start_s": 0, "phases": "A",
                                                                    "change_pu": 0.05})
    a, _, c = condition.locations
    assert (a.stress_pu > c.stress_pu, c.n_to_trip < a.n_to_trip, condition.worst) == (True, True, c)


def test_failures_that_cancel_still_show():
    condition, locator = after(bank(), "A@1.2 B@1.4 C@1.6")
    assert abs(complex(*locator["equations"][0]["point"])) < 0.1
    assert (condition.level, condition.headline) == ("alarm", "3 elements failed in phases A, B and C")


def test_a_trip_stays_in_view_after_the_breaker_has_opened():
    condition, _ = after(bank(), one_by_one("A*3", 4), ("bank_off", 3.5), seconds=4.5)
    assert (condition.level, condition.trips) == ("trip", ["latched"])


def test_a_bank_that_is_off_is_not_called_healthy():
    condition, _ = after(bank(), "", ("bank_off", 1.5), seconds=2.5)
    assert (condition.level, condition.headline) == ("off", "The bank is switched off")


def test_places_that_the_wiring_cannot_tell_apart_are_only_suspected():
    condition, _ = after(bank(**BRIDGE | {"roles": "ia ib ic iha ihb ihc breaker"}), "Alu@1.2")
    suspects = {place.label: place.failures for place in condition.locations if place.failures}
    assert suspects == {"A-left-upper": "1 failure here or in A right lower",
                        "A-right-lower": "1 failure here or in A left upper"}
    assert condition.headline == "Failures that this wiring cannot place"
