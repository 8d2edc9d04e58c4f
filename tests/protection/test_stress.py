"""The trip from located failures."""

import json

import pytest

from caprelay.relay.relay import Relay
from caprelay.reports.views.margin import Margin
from support.banks import bank, located, of_type
from support.commands import run
from support.simulate import events, samples, simulate


def trips(settings, failures, *disturbances, **options):
    return [(e["element"], e["reported_s"]) for e in of_type(
        events(settings, simulate(settings, failures, *disturbances, **options)), "trip")]


def grounded(**stress):
    """48 rows in a string, whose units run at 92.2 %: the eighth short takes them to 110.7 %."""
    return bank("va vb vc ig breaker", grounding="solid", tables={"stress": stress})


def test_it_trips_at_the_failure_that_passes_110_percent():
    assert trips(grounded(), "B*4@1 B*3@1.3") == []
    ((element, time_s),) = trips(grounded(), "B*4@1 B*3@1.3 B@1.6")
    assert (element, time_s) == ("stress", pytest.approx(2.15, abs=0.02))


def test_a_failure_that_puts_units_far_past_the_limit_trips_after_the_delay_alone():
    settings = bank("va vb vc ig breaker", grounding="solid", tables={"protection": {"rack_fault": {"enabled": False}}})
    assert trips(settings, "B*7@1 B*9@2.2") == [("stress", pytest.approx(2.43, abs=0.03))]


def test_a_loose_connection_of_half_a_second_does_not_trip_a_bank_near_its_limit_unless_the_file_sets_a_delay():
    def trips_after(length_s, **stress):
        link = {"kind": "loose_contact", "location": "B", "start_s": 2.2, "end_s": 2.2 + length_s, "change_pu": 0.0144}
        return bool(trips(grounded(**stress), "B*7@1", link, seconds=3.2, rate_hz=1920))

    assert (trips_after(0.48), trips_after(0.7), trips_after(0.48, delay_s=0.2)) == (False, True, True)


def test_it_uses_the_measured_voltage():
    assert trips(grounded(), "B*4@1 B*4@1.3", voltage_pu=0.97) == []
    assert len(trips(grounded(), "B*4@1 B*2@1.3", voltage_pu=1.06)) == 1


def test_failures_that_cancel_still_trip():
    settings = bank("ia ib ic in", "double-wye", "solid")
    assert [element for element, _ in trips(settings, "Al*4@1 Ar*4@1.2 Ar*4@1.4 Al*4@1.6")] == ["stress"]


@pytest.mark.parametrize("disturbance", [
    ("fault", 1.5, 2.3, "AG"), {"kind": "voltage", "start_s": 1.5, "end_s": 1.9, "change_pu": 0.2},
])
def test_a_passing_overvoltage_does_not_trip_a_damaged_bank(disturbance):
    assert trips(grounded(), "B*4@1", disturbance) == []


def test_the_element_basis_sees_the_row_that_has_lost_fuses():
    by_unit, by_element = bank(fusing="internal"), bank(fusing="internal", tables={"stress": {"basis": "element"}})
    assert trips(by_unit, "C*3@1") == []
    assert len(trips(by_element, "C*3@1")) == 1


def test_shorts_below_a_tap_trip_for_the_healthy_units_above_it():
    def below(*counts):
        return [{"time_s": 1 + k / 3, "location": "A-lower", "count": count} for k, count in enumerate(counts)]

    settings = bank("va vb vc ia ib ic vta vtb vtc", grounding="solid", strings=1, tap_groups=1,
                    tables={"protection": {"rack_fault": {"enabled": False}}})
    assert trips(settings, below(2, 2), voltage_pu=1.05) == []
    assert [element for element, _ in trips(settings, below(2, 2, 1), voltage_pu=1.08)] == ["stress"]


def test_a_limit_on_the_count():
    assert trips(grounded(max_failures=2), "A*2@1 B*2@1.2") == []
    assert [element for element, _ in trips(grounded(max_failures=2), "A*2@1 A@1.2")] == ["count"]


def test_it_can_alarm_only():
    settings = grounded(trip=False)
    found = events(settings, simulate(settings, "B*4@1 B*4@1.3"))
    assert [e["element"] for e in of_type(found, "alarm")] == ["failure", "stress"]
    assert of_type(found, "trip") == []


def test_a_count_too_large_to_be_sure_of_is_a_lower_bound_and_trips():
    settings = grounded()
    found = events(settings, simulate(settings, "A*20@1", ratio_error=0.005))
    ((place, count),) = located(found)
    assert place == "A" and 18 <= count <= 20
    assert "stress" in [e["element"] for e in of_type(found, "trip")]


def test_the_timer_pauses_while_the_locator_is_blocked():
    def trip_s(*disturbances):
        ((_, time_s),) = trips(grounded(delay_s=1.5), "B*4@1 B*4@1.3", *disturbances, seconds=5)
        return time_s

    assert trip_s(("gap", 2.0, 2.8)) - trip_s() == pytest.approx(0.85, abs=0.1)


def test_the_element_limit_trips_beside_the_unit_limit_and_is_an_alarm_where_it_is_not_set():
    # With 6 of a row's 12 fuses blown the rest are at 1.53 pu, and the other units at 1.01.
    both = bank(fusing="internal", tables={"stress": {"element_trip_pu": 1.5}})
    assert trips(both, "C*3@1 C*2@1.4") == []
    assert [element for element, _ in trips(both, "C*3@1 C*3@1.4", seconds=3)] == ["element_stress"]
    relay = Relay(both, (source := simulate(both, "C*3@1")).layout)
    relay.process(samples(source))
    assert Margin(both.bank(), relay.status()["zones"]["test"]["locator"]["locations"]).failures_to_trip(2) == 3

    plain = bank(fusing="internal")
    relay = Relay(plain, (source := simulate(plain, "C*3@1 C*3@1.4", seconds=3)).layout)
    found = [event.as_dict() for event in relay.process(samples(source))]
    assert [(e["type"], e["element"]) for e in found if "element" in e] == [("alarm", "failure"),
                                                                            ("alarm", "element_stress")]
    again = Relay(plain, source.layout)
    again.restore(relay.checkpoint()[1], 1.0)
    assert again.process(samples(simulate(plain, "C*6@0", seconds=2))) == []
    assert "element_stress" in again.status()["zones"]["test"]["alarms"]


def test_init_writes_both_limits_and_check_warns_of_a_file_without_them(tmp_path):
    path = tmp_path / "bank.toml"
    run("init", path, "--fusing", "internal")
    assert json.loads(run("check", path, "--json").stdout)["warnings"] == []
    path.write_text(path.read_text().replace("element_trip_pu", "# "))
    (warning,) = json.loads(run("check", path, "--json").stdout)["warnings"]
    assert "times their rating before the stress trip" in warning


def test_a_trip_stands_while_a_further_large_failure_is_located():
    settings = bank()
    found = events(settings, simulate(settings, "B*9@1 B*10@1.5", seconds=2, rate_hz=1920))
    assert located(found) == [("B", 9), ("B", 10)]
    assert [e["type"] for e in found if e.get("element") == "stress"] == ["trip"]
