"""Failures are told from sun, season, repairs and faulty VTs."""

import numpy as np
import pytest

from caprelay.analysis.trend.history import bank_history
from caprelay.relay.events import place_of
from support.banks import bank, of_type
from support.seasons import DAY_S, Season, at, every, mistakes

WYE = bank(fusing="internal").bank()
GROUNDED = bank("va vb vc ia ib ic", grounding="solid", fusing="internal").bank()
DOUBLE = bank("ia ib ic in", "double-wye", fusing="internal").bank()


def history(zone, changes, times_s, seed=0, **options):
    return bank_history(zone, Season(zone, seed, changes, **options).readings(times_s))


@pytest.mark.parametrize("zone", [WYE, GROUNDED, DOUBLE], ids=["neutral VT", "grounded", "double wye"])
def test_failures_are_found_under_sun_with_their_dates(zone):
    first, second = (place.label for place in zone.circuit.locations[:2])
    changes = [(at(9, 5), first, 1), (at(20, 13), second, 1), (at(22, 5), first, 2), (at(44, 5), second, 1),
               (at(76, 5), first, 1)]
    found = history(zone, changes, every(3, 80))
    assert mistakes(changes, found.events) == ([], [])
    assert found.counts[-1, :2, 0].tolist() == [4, 2]


@pytest.mark.parametrize("times_s", [every(3, 365), every(2, 200, 9, 17), every(1, 300, 12, 12)],
                         ids=["a year", "by day only", "at noon only"])
def test_sun_and_season_are_no_failure(times_s):
    assert history(GROUNDED, [], times_s, seed=1).events == []


def test_records_at_random_times():
    changes = [(at(21, 3), "C", 1), (at(40, 15), "A", 1)]
    times_s = np.sort(np.random.default_rng(0).uniform(at(0), at(60), 240))
    assert mistakes(changes, history(WYE, changes, times_s).events, 5 * DAY_S) == ([], [])


def test_a_repair_is_not_two_failures_in_the_other_phases():
    changes = [(at(10, 5), "B", 2), (at(20, 5), "B", None), (at(30, 5), "B", 1)]
    found = history(WYE, changes, every(3, 40))
    assert mistakes(changes, found.events) == ([], [])
    assert [event["total"] for event in found.events] == [2, 0, 1]


def test_a_repair_after_an_outage_is_not_counted_in_the_other_section():
    changes = [(at(10, 5), "B-left", 1), (at(20, 12), "B-left", None)]
    events = history(DOUBLE, changes, [each for each in every(3, 30) if not at(20) < each < at(21)]).events
    assert [event["type"] for event in events] == ["element_failure", "unexplained_step"]
    assert "repair would do at B-left" in events[1]["reason"] and events[1]["candidates"][0][0]["section"] == "right"


def test_a_punctured_element_in_a_vt_is_not_counted():
    (event,) = history(WYE, [], every(3, 30), vt_steps=[(at(15, 7), "vb", 1.005)]).events
    assert event["type"] == "unexplained_step" and "VB moved alone" in event["reason"]


@pytest.mark.parametrize("hours", [2, 14])
def test_what_comes_and_goes_within_a_day_is_not_counted(hours):
    changes = [(at(12, 5), "A", 6), (at(12, 5 + hours), "A", None), (at(20, 5), "C", 1)]
    assert mistakes(changes[2:], history(WYE, changes, every(3, 30)).events) == ([], [])


def test_a_step_in_the_last_hours_is_not_counted_yet():
    assert not of_type(history(WYE, [(at(19, 16), "A", 1)], every(3, 20)).events, "element_failure")


def test_two_records_show_only_what_no_sun_could_do():
    times_s = [at(0, 6), at(50, 13)]
    assert history(WYE, [(at(9), "A", 1)], times_s).events == []
    changes = [(at(9), "A", 3)]
    events = history(bank(strings=1).bank(), changes, times_s).events
    assert mistakes(changes, events, 51 * DAY_S) == ([], [])


def test_a_repair_between_daily_records_is_not_counted_in_the_other_section():
    changes = [(at(10, 12), "B-left", 1), (at(20, 12), "B-left", None)]
    events = history(DOUBLE, changes, every(3, 30, 3, 3)).events
    assert [event["type"] for event in events] == ["element_failure", "unexplained_step"]
    assert "repair would do at B-left" in events[1]["reason"]


@pytest.mark.parametrize("zone", [WYE, DOUBLE], ids=["neutral VT", "double wye"])
def test_a_failure_in_months_without_a_record_is_told(zone):
    place, times_s = zone.circuit.locations[1], [each for each in every(5, 200) if not at(20) < each < at(180)]
    (event,) = history(zone, [(at(100), place.label, 1)], times_s).events
    assert "drift" in event["reason"] and place_of(event["candidates"][0][0], "-") == place.label
    assert history(zone, [], times_s).events == []


@pytest.mark.parametrize("zone", [WYE, DOUBLE], ids=["neutral VT", "double wye"])
def test_late_records_with_an_early_date_are_no_failure(zone):
    changes = [(at(10, 3), zone.circuit.locations[1].label, 2)]
    readings = Season(zone, 0, changes).readings(every(5, 30))
    readings.time_s[90:100] -= 26 * 365 * DAY_S
    missed, (stray,) = mistakes(changes, bank_history(zone, readings[np.argsort(readings.time_s)]).events)
    assert not missed and "their date may be wrong" in stray["reason"]


def test_a_failure_since_an_old_record_counts_though_it_was_repaired():
    changes = [(at(100), "B", 8), (at(410, 3), "B", None)]
    events = history(WYE, changes, every(5, 2) + every(5, 420)[1600:]).events
    assert [(event["type"], event["phase"]) for event in events] == [("element_failure", "B"), ("repaired", "B")]


def test_records_from_noon_alone_are_known_to_hide_an_element():
    noon, all_day = (history(WYE, [], times_s).least_step_elements for times_s in (every(1, 40, 12, 12), every(3, 40)))
    assert all_day < 0.65 < noon
