"""What reads like a gross fault, and must not trip; and beside each, the fault that still must."""

import random

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.relay.protection.coverage import Study
from caprelay.relay.relay import Relay
from caprelay.simulator.simulation import Simulation
from support import healthy_runs
from support.banks import bank, document, located, of_type
from support.injection import Injector, raised
from support.random_banks import random_bank
from support.random_runs import random_run
from support.simulate import events, samples, simulate


@pytest.mark.parametrize("frequency_hz", [50, 60])
def test_a_passing_arc_over_one_group_does_not_trip(frequency_hz):
    settings = bank(fusing="internal", frequency_hz=frequency_hz)

    def trips(length_s):
        arc = {"kind": "flashover", "location": "A", "groups": 1, "start_s": 0.6, "end_s": 0.6 + length_s}
        return raised(events(settings, simulate(settings, "", arc, seconds=1)), but=())

    assert (trips(0.06), trips(0.1)) == ([], ["rack_fault"])


def test_a_restrike_as_the_breaker_opens_does_not_trip_but_a_fault_that_outlasts_the_opening_does():
    settings = bank(fusing="internal", frequency_hz=50)
    for start_s in (0.6, 0.607, 0.611):
        opening = {"kind": "bank_off", "start_s": start_s, "restrike": True}
        assert raised(events(settings, simulate(settings, "", opening, seconds=1.1))) == []
    rig = Injector(settings.document)
    rig.inject(0.5)
    assert raised(rig.inject(0.35, {"vn": 0.3 * rig.healthy["va"]}, on=())) == ["rack_fault"]


def test_a_restrike_that_no_status_or_current_shows_does_not_trip_but_a_bridged_phase_does():
    settings = bank("va vb vc vn", fusing="internal", frequency_hz=50)
    for start_s in 0.5 + np.arange(8) / 400:
        opening = {"kind": "bank_off", "start_s": start_s, "restrike": True}
        assert raised(events(settings, simulate(settings, "", opening, seconds=1, rate_hz=1000))) == []
    rig = Injector(settings.document)
    assert raised(rig.inject(0.5) + rig.inject(0.27, {"vn": rig.healthy["va"]})) == ["rack_fault"]


@pytest.mark.parametrize("roles", ["vn ia ib ic", "vab vbc vn"])
def test_a_standing_earth_fault_does_not_trip_the_default_59nt_where_the_other_inputs_tell(roles):
    rig = Injector(document(roles, fusing="internal"), rate_hz=1920)
    found = rig.inject(0.5) + rig.inject(10.5, rig.failed({}, rig.circuit.base_v * (POSITIVE_SEQUENCE - 1)))
    assert (raised(found), raised(found, "alarm")) == ([], ["59NT alarm"])
    assert "59NT slow" in raised(rig.inject(0.5) + rig.inject(5.5, with_phase_a(rig, 0.75)))


@pytest.mark.parametrize(("roles", "grounding"), [("vn ia ib ic", "ungrounded"), ("ia ib ic ig", "solid")])
def test_an_open_pole_does_not_trip_the_default_function_where_a_current_shows_it(roles, grounding):
    rig = Injector(document(roles, grounding=grounding, fusing="internal"), rate_hz=1200)
    assert raised(rig.inject(0.5) + rig.inject(5.5, with_phase_a(rig, 0))) == []
    assert raised(rig.inject(0.5) + rig.inject(5.5, with_phase_a(rig, 0.75)))


def test_lesser_failures_in_both_wyes_are_no_flashover_beside_a_failed_neutral_ct():
    rig = Injector(document("va vb vc vn in", "double-wye", "capacitor", strings=1, series_groups=2, voltage_kv=42))
    farads = rig.circuit.healthy_farads * [1.13, 1, 1.29, 1.29, 1, 1, 1]
    assert raised(rig.inject(0.3, rig.circuit.solve(farads).signals)) == []


def test_noise_that_rises_does_not_trip_and_a_fault_in_it_does():
    settings = bank("va vb vc ia ib ic", grounding="solid", fusing="internal", series_groups=20, voltage_kv=400)
    flashover = {"kind": "flashover", "location": "A", "start_s": 2.5}
    simulation = simulate(settings, "", flashover, seconds=2.8, rate_hz=1200)
    block = samples(simulation)
    noise = 0.12 * block.analog[:600].std(axis=0) * np.random.default_rng(1).normal(size=block.analog.shape)
    block.analog[1200:, 3:] += noise[1200:, 3:]
    trips_s = [event.reported_s for event in Relay(settings, simulation.layout).process(block) if event.type == "trip"]
    assert 2.5 < trips_s[0] < 2.7


def test_a_tapped_bank_that_hangs_on_one_pole_does_not_trip():
    def trips(state):
        rig = Injector(document("va vb vc iha ihb ihc vta vtb vtc", "h-bridge", strings=2))
        rig.inject(0.5)
        return raised(rig.inject(0.3, {role: state(rig)[role] for role in ("vta", "vtb", "vtc")}))

    def flashed_over(rig):
        factors = [1e4 if place.phase == "B" else 1 for place in rig.circuit.locations]
        return rig.circuit.solve(rig.circuit.healthy_farads * factors).signals

    assert trips(lambda rig: rig.failed({}, np.full(3, rig.healthy["vb"]))) == []
    assert trips(flashed_over) == ["rack_fault"]


@pytest.mark.parametrize(("factor", "trips"), [(0.93, []), (0.7, []), (0.35, []), (1.3, ["rack_fault"])])
def test_a_ct_of_an_ungrounded_bank_that_reads_low_does_not_trip_but_a_fault_to_ground_does(factor, trips):
    rig = Injector(document("va vb vc vn ia ib ic", fusing="internal", series_groups=20, voltage_kv=400))
    rig.inject(0.5)
    # A clipped input stops the ratio check, and leaves the signal's own restraint.
    assert raised(rig.inject(0.5, rig.scaled("ic", factor), clipped=["vn"])) == trips


def grounded(roles="va vb vc ia ib ic ig", **nameplate):
    return Injector(document(roles, grounding="solid", tables={"stress": {"trip": False}}, **nameplate))


def with_phase_a(rig, factor):
    return rig.circuit.solve(rig.circuit.healthy_farads * [factor, 1, 1]).signals


def ratio_alarms(found):
    return [event["message"].split()[0] for event in of_type(found, "alarm") if event["element"] == "input_ratio"]


@pytest.mark.parametrize("factor", [0.6, 0.84, 1.25, 1.73, 5])
@pytest.mark.parametrize("grounding", ["solid", "ungrounded"])
def test_a_wrong_ratio_that_the_other_inputs_contradict_is_an_alarm(grounding, factor):
    neutral = "ig" if grounding == "solid" else "vn"
    rig = Injector(document(f"va vb vc ia ib ic {neutral}", grounding=grounding, fusing="internal"))
    found = rig.inject(2.5, rig.scaled("ib", factor))
    assert (raised(found), ratio_alarms(found)) == ([], ["ib"])
    assert "input_ratio ib" in rig.status()["alarms"]
    rig.inject(0.5)
    assert "input_ratio ib" not in rig.status()["alarms"]


@pytest.mark.parametrize("factor", [0.3, 0.6, 0.85])
def test_a_ct_that_sags_in_service_is_an_alarm_and_a_later_fault_trips(factor):
    rig = grounded()
    found = rig.inject(0.5) + rig.inject(2.5, rig.scaled("ib", factor))
    assert (raised(found), ratio_alarms(found)) == ([], ["ib"])
    assert raised(rig.inject(0.3, with_phase_a(rig, 1.5) | rig.scaled("ib", factor))) == ["rack_fault"]


def test_a_fault_trips_beside_a_ratio_that_is_known_to_be_too_high():
    rig = grounded()
    assert raised(rig.inject(1.5, rig.scaled("ib", 1.73))) == []
    assert raised(rig.inject(0.3, with_phase_a(rig, 1.5) | rig.scaled("ib", 1.73))) == ["rack_fault"]


def test_a_fault_that_reads_as_a_wrong_ratio_trips():
    rig = grounded("va vb vc ia ib ic")
    assert raised(rig.inject(0.3, with_phase_a(rig, 1.5))) == ["rack_fault"]
    rig = grounded("va vb vc ia ib ic", fusing="internal")
    assert raised(rig.inject(0.5) + rig.inject(0.3, with_phase_a(rig, 0.8))) == ["rack_fault"]


@pytest.mark.parametrize("factor", [0.8, 1.5])
def test_a_dead_neutral_ct_does_not_excuse_a_fault_in_service(factor):
    rig = grounded(fusing="internal")
    assert raised(rig.inject(0.5) + rig.inject(2.5, with_phase_a(rig, factor) | {"ig": 0})) == ["rack_fault"]


def test_a_neutral_ct_that_is_seen_to_be_alive_excuses_a_ct_that_sags():
    rig = grounded(fusing="internal")
    sound = with_phase_a(rig, 1.01)
    found = rig.inject(1.0, sound) + rig.inject(3.0, sound | {"ib": 0.8 * sound["ib"]})
    assert (raised(found), ratio_alarms(found)) == ([], ["ib"])


@pytest.mark.parametrize(("roles", "nameplate", "role", "factor"), [
    ("ia ic in", {"connection": "double-wye", "grounding": "solid"}, "ic", 1.73),
    ("va vb vc ia ib vta vtb vtc", {"grounding": "solid", "tap_groups": 2}, "ib", 2),
    ("va vb vc ia ib", {"fusing": "internal"}, "ib", 0.8)])
def test_a_wrong_ratio_that_is_too_small_for_an_arc_or_lacks_a_faults_angle_does_not_trip(roles, nameplate, role,
                                                                                          factor):
    rig = Injector(document(roles, **nameplate))
    assert raised(rig.inject(2.5, rig.scaled(role, factor))) == []


@pytest.mark.parametrize(("roles", "wrong", "factor"), [
    ("va vb vc vn", "vn", -1), ("va vb vc ia ib ic", "va vb vc", 2), ("va vb vc ia ib ic", "ia ib ic", 5)])
@pytest.mark.parametrize("left_pu", [0.91, 0.85, 0.6])
def test_a_wiring_error_that_the_null_hides_does_not_trip_in_a_fault_on_the_system(roles, wrong, factor, left_pu):
    rig = Injector(document(roles, fusing="internal"))

    def measured(bus_pu):
        phasors = rig.failed({}, rig.circuit.base_v * POSITIVE_SEQUENCE * bus_pu)
        return phasors | {role: factor * phasors[role] for role in wrong.split()}

    assert raised(rig.inject(0.5, measured(1)) + rig.inject(1.8, measured([left_pu, 1, 1]))) == []


@pytest.mark.parametrize("factor", [0.8, 0.85, 1.15, 1.2])
def test_a_bus_vt_that_is_a_little_off_is_no_fault(factor):
    rig = grounded("va vb vc vta vtb vtc", tap_groups=2)
    assert raised(rig.inject(0.3, rig.scaled("va", factor))) == []


def test_one_of_two_cts_that_reads_low_is_no_flashover_in_the_other_phase():
    rig = grounded("va vb vc ia ib")
    assert raised(rig.inject(2.5, rig.scaled("ia", 0.83))) == []


def test_a_tap_that_sags_in_a_fuseless_bank_is_an_alarm():
    rig = grounded("va vb vc vta vtb vtc", tap_uf=900)
    found = rig.inject(0.5) + rig.inject(1.5, rig.scaled("vtc", 0.7))
    assert (raised(found), ratio_alarms(found)) == ([], ["vtc"])


def test_shorted_rows_in_a_lone_unit_trip_only_once_the_rest_are_grossly_overstressed():
    def trips(rows):
        rig = Injector(document("va vb vc vn iha ihb ihc", "h-bridge", tables={"stress": {"trip": False}},
                                series_groups=3, bridge_groups=1, strings=1, voltage_kv=77))
        # They are there from the start, so that the locator has not counted them.
        lower = next(place for place in rig.circuit.locations if place.position == "lower")
        return raised(rig.inject(0.8, rig.failed({lower: Damage(elements=rows)})))

    assert (trips(2), trips(6)) == ([], ["rack_fault"])


def test_21c_is_restrained_in_a_fault_between_phases():
    rig = Injector(document("va vb vc vn ia ic", fusing="internal", tables={"protection": {"21C": {}}}))
    errors = {"ia": 1.05, "ic": 0.95}

    def measured(bus_pu):
        return {role: value * errors.get(role, 1)
                for role, value in rig.failed({}, rig.circuit.base_v * bus_pu).items()}

    rig.inject(0.5, measured(POSITIVE_SEQUENCE))
    assert raised(rig.inject(0.8, measured(0.65 * POSITIVE_SEQUENCE + 0.35 * POSITIVE_SEQUENCE.conj()))) == []


def test_an_unbalance_ct_that_dies_or_comes_back_is_not_counted_as_failures():
    settings = bank("va vb vc iha ihb ihc", "double-wye", fusing="internal")
    dead = {"kind": "ratio_step", "input": "iha", "change_pu": -1, "start_s": 1.0, "end_s": 3.5}
    found = events(settings, simulate(settings, "Al*6@0 Bl@4.5", dead, seconds=5))
    assert (located(found), of_type(found, "trip")) == ([("B-left", 1)], [])
    assert "lost all its standing unbalance" in of_type(found, "unexplained_step")[0]["reason"]


@pytest.mark.parametrize("seed", [0, 42, 488, 636, 752, 763, 1006, 1048, 1227, 1239, 1288, 1958, 3137, 3670,
                                  5490, 6105, 7537, 7708, 7813, 7905, 13115, 13603, 19465])
def test_sound_banks_ride_through_troubles_of_the_system_and_the_inputs(seed):
    assert healthy_runs.run(seed).trips == []


def test_a_fault_that_the_inputs_barely_show_does_not_widen_their_errors_until_they_hide_another():
    zone = bank("va vb vc ig iha ihb ihc vta vtb vtc", "h-bridge", "solid", fusing="internal", reactor_mh=18.0).bank()
    healthy = zone.circuit.solve().signals
    assert Study(zone, "").fitted_delay_s(healthy | {"vta": 5 * healthy["vta"]}, None, True) == 0


def test_those_that_trip_read_as_a_fault_and_check_says_so():
    assert [healthy_runs.run(seed).excused for seed in (1019, 1051)] == [True, True]


@pytest.mark.parametrize("number", [70294, 70831])
def test_counted_failures_in_a_short_quadrant_are_no_fault_in_the_opposite_one(number):
    case = random_run(number)
    found = events(case.settings, Simulation(case.settings.banks, case.scenario))
    assert len(of_type(found, "element_failure")) == len(case.scenario.failures)
    assert of_type(found, "trip") == []


@pytest.mark.parametrize("bus_pu", [0.7, 0.9])
def test_one_of_two_swapped_vts_does_not_pass_for_failed_in_a_sag(bus_pu):
    zone = random_bank(random.Random(13115), lone_inputs=True).bank()
    signals = zone.circuit.solve(bus_v=bus_pu * zone.circuit.base_v * zone.circuit.sequence).signals
    assert Study(zone, "").fitted_delay_s({**signals, "va": signals["vb"], "vb": signals["va"]}, None, True) is None
