"""The trip on a sudden step that is too small for the stages that allow for tolerances and drift."""

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.relay.protection.coverage import BLOWN_FUSES, IN_SERVICE, NO_HISTORY, fault_rows
from support import dependability
from support.banks import document, of_type
from support.injection import Injector, raised
from support.simulate import events, simulate

# One open unit puts the other two of its group at 1.35 pu, and changes its phase by 2.4 %.
TALL = {"fusing": "internal", "series_groups": 20, "parallel_units": 3, "voltage_kv": 460}
WIRINGS = {
    "neutral VT": ("va vb vc vn breaker", {}),
    "phase CTs": ("va vb vc ia ib ic", {"grounding": "solid"}),
    "neutral CT and one VT": ("va in breaker", {"connection": "double-wye", "grounding": "solid"}),
    "every input": ("va vb vc ia ib ic ig vta vtb vtc", {"grounding": "solid", "tap_uf": 900}),
    "no status": ("va vb vc vn", {}),
    "line VTs": ("vab vbc v3v0 vn breaker", {}),
}
OPEN_UNIT = Damage(units=1)


class Tall(Injector):
    def __init__(self, wiring="neutral VT", standing=0.004, rack_fault=(), state=None, away_s=0.0, stress=(),
                 **nameplate):
        roles, keys = WIRINGS[wiring]
        tables = {"stress": {"delay_s": 3600, **dict(stress)}, "protection": {"rack_fault": dict(rack_fault)}}
        super().__init__(document(roles, tables=tables, **TALL | keys | nameplate), rate_hz=1920.0, state=state,
                         away_s=away_s)
        self.errors = np.ones(len(self.circuit.healthy_farads))
        self.errors[-1] += standing
        self.healthy = self.phasors()

    def phasors(self, damage=None, factor=1.0, bus_pu=POSITIVE_SEQUENCE, k=0):
        farads = self.circuit.farads({self.circuit.locations[k]: damage} if damage else {}) * self.errors
        farads[k] *= factor
        return self.circuit.solve(farads, self.circuit.base_v * bus_pu).signals

    def trip_s(self, seconds, phasors=(), **keys):
        return min((e["after_s"] for e in of_type(self.inject(seconds, phasors, **keys), "trip")), default=None)


def settled(*arguments, **keys):
    rig = Tall(*arguments, **keys)
    assert rig.trip_s(1.0) is None
    return rig


@pytest.mark.parametrize("wiring", WIRINGS)
def test_one_open_unit_in_a_tall_bank_trips_and_lesser_failures_do_not(wiring):
    rig = settled(wiring)
    assert 2.0 < rig.trip_s(3.0, rig.phasors(OPEN_UNIT)) < 2.8
    rig = settled(wiring)
    assert rig.trip_s(3.0, rig.phasors(Damage(elements=9))) is None


def test_the_delay_is_a_setting_and_the_table_governs_it():
    rig = settled(rack_fault={"step_s": 0.5})
    assert 0.5 < rig.trip_s(1.5, rig.phasors(OPEN_UNIT)) < 1.3
    rig = settled(rack_fault={"action": "alarm"})
    found = rig.inject(3.0, rig.phasors(OPEN_UNIT))
    assert (raised(found), raised(found, "alarm")) == ([], ["rack_fault"])


def test_it_does_not_trip_where_the_stress_trip_is_off_and_the_list_says_so():
    rig = settled(stress={"trip": False})
    assert rig.trip_s(3.0, rig.phasors(OPEN_UNIT)) is None
    row = next(fault_rows(rig.zone, "", (BLOWN_FUSES, IN_SERVICE)))
    assert 1 in {case["size"] for case in row["uncovered"]}


@pytest.mark.parametrize("wiring", ["neutral VT", "phase CTs"])
@pytest.mark.parametrize(("n_fuses", "trips"), [(1, False), (4, True)])
def test_a_fuse_that_clears_shorted_elements_is_not_taken_for_several(wiring, n_fuses, trips):
    rig = settled(wiring, fusing="external", parallel_units=9, series_groups=10, voltage_kv=245)
    assert [rig.trip_s(7.0, rig.phasors(Damage(elements=rows))) for rows in (3, 5)] == [None] * 2
    assert bool(rig.trip_s(3.5, rig.phasors(Damage(units=n_fuses)))) == trips


def test_a_step_that_goes_again_does_not_trip_however_often():
    rig = settled()
    assert [rig.trip_s(1.5, rig.phasors(OPEN_UNIT)) or rig.trip_s(0.5) for _ in range(3)] == [None] * 3


@pytest.mark.parametrize("wiring", ["neutral VT", "phase CTs"])
def test_a_small_arc_that_keeps_striking_trips_as_a_steady_one_does(wiring):
    def trips(factor, between=1.0):
        rig = settled(wiring, fusing="fuseless", parallel_units=1, strings=8)
        arc, pause = rig.phasors(factor=factor), rig.phasors(factor=between)
        return any(rig.trip_s(0.047, arc) or rig.trip_s(0.057, pause) for _ in range(34))

    # 5 of 20 groups bridged put the rest at 1.2 pu, and 3 of them at 1.06. No arc takes capacitance away.
    assert (trips(1 + 0.43 / 8), trips(1 + 0.18 / 8), trips(1 + 0.43 / 8, 1 - 0.25 / 8)) == (True, False, False)


def test_a_tone_near_the_fundamental_is_no_arc():
    for order in (1.03, 1.04, 1.05):
        rig = settled("neutral CT and one VT")
        size = 1.2 * abs(rig.phasors(OPEN_UNIT)["in"] - rig.healthy["in"])
        assert rig.trip_s(5.0, harmonics=[("in", order, size)]) is None


@pytest.mark.parametrize(("wiring", "role"), [("phase CTs", "va"), ("phase CTs", "ia"), ("neutral VT", "vn")])
def test_an_input_that_comes_back_within_a_block_does_not_trip(wiring, role):
    for lost_s in (1.0, 1.04, 1.08, 1.12, 1.16):
        rig = settled(wiring, standing=0.04)
        assert (rig.trip_s(lost_s, rig.scaled(role, 0)), rig.trip_s(3.2)) == (None, None)


def test_a_ct_that_loses_more_than_blown_fuses_can_take_has_sagged():
    rig = settled("phase CTs", strings=2)
    assert rig.trip_s(3.0, rig.scaled("ia", 0.4)) is None
    assert "input_ratio ia" in rig.status()["alarms"]


def test_the_same_change_as_a_slow_drift_does_not_trip():
    rig = settled("phase CTs")
    assert [rig.trip_s(0.25, rig.phasors(factor=1 - 0.0005 * k)) for k in range(50)] == [None] * 50


@pytest.mark.parametrize("wiring", ["neutral VT", "phase CTs", "every input"])
@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_step_in_one_bus_vt_does_not_trip(wiring, factor):
    rig = settled(wiring)
    assert rig.trip_s(3.0, rig.scaled("va", factor)) is None


def test_a_step_off_the_angle_of_any_failure_does_not_trip():
    rig = settled("phase CTs")
    assert rig.trip_s(3.0, rig.scaled("ia", 0.98 + 0.03j)) is None


@pytest.mark.parametrize(("standing", "before", "after"), [(0.03, 1, 0), (-0.03, 0, 1), (0.05, 1, 0.3)])
def test_an_unbalance_input_that_dies_comes_back_or_sags_does_not_trip(standing, before, after):
    rig = Tall(standing=standing)
    assert (rig.trip_s(1.0, rig.scaled("vn", before)), rig.trip_s(3.0, rig.scaled("vn", after))) == (None, None)


def test_a_bank_that_is_switched_out_is_not_watched():
    rig = settled(standing=0.09)
    induced = {"vn": -0.004 * rig.healthy["vc"]}
    assert rig.trip_s(3.0, induced, on=()) is None


def test_switching_a_bank_in_that_has_no_status_is_no_step():
    rig = Tall("no status", standing=-0.03)
    off = rig.scaled("va vb vc", 0.98) | {"vn": 0.001 * rig.healthy["va"]}
    assert (rig.trip_s(1.0, off), rig.trip_s(3.0)) == (None, None)


def test_lesser_failures_that_follow_each_other_do_not_add_up():
    rig = settled("phase CTs")
    assert [rig.trip_s(seconds, rig.phasors(factor=1 - 0.007 * k)) for k, seconds in ((1, 0.8), (2, 0.8), (3, 3))] == [
        None] * 3


def test_a_fault_during_a_fault_on_the_system_or_in_a_gap_trips_afterwards():
    rig = settled()
    assert rig.trip_s(1.5, rig.phasors(OPEN_UNIT, bus_pu=POSITIVE_SEQUENCE * [1, 0.4, 1])) is None
    assert rig.trip_s(3.0, rig.phasors(OPEN_UNIT))
    rig = settled()
    rig.inject(1.0, lost=rig.roles)
    assert rig.trip_s(3.0, rig.phasors(OPEN_UNIT))


def test_the_reference_survives_a_restart_but_not_a_long_outage_or_a_repair():
    state = settled().relay.checkpoint()[1]
    short, long, repaired = Tall(state=state, away_s=5.0), Tall(state=state, away_s=600.0), settled()
    repaired.relay.repaired()
    assert [bool(rig.trip_s(3.0, rig.phasors(OPEN_UNIT))) for rig in (short, long, repaired)] == [True, False, False]


def test_the_reference_is_forgotten_while_the_bank_is_out():
    rig = settled("phase CTs")
    rig.inject(61.0, rig.scaled("ia ib ic", 0))
    assert rig.trip_s(3.0, rig.phasors(OPEN_UNIT)) is None


def test_a_reference_taken_in_a_burst_does_not_trip_when_the_burst_ends():
    for lasted_s in (4.7, 4.9, 5.1):
        rig = settled("phase CTs")
        other = rig.scaled("ib", 1 + 0.03j)
        found = rig.inject(lasted_s, other) + rig.inject(0.6, other | rig.scaled("ia", 1.03)) + rig.inject(3.0, other)
        assert raised(found) == []


def test_a_step_that_lesser_failures_elsewhere_would_give_does_not_trip():
    def trips(parallel_units):
        rig = settled("phase CTs", connection="double-wye", parallel_units=parallel_units)
        return bool(rig.trip_s(3.0, rig.phasors(OPEN_UNIT)))

    assert (trips([3, 3]), trips([3, 12])) == (True, False)


@pytest.mark.parametrize("groups", [5, 20])
def test_a_shorted_unit_that_reads_as_blown_fuses_opposite_gets_time_to_blow_its_fuse(groups):
    def rig_with(rack_fault):
        return settled("neutral CT and one VT", rack_fault=rack_fault, fusing="external", parallel_units=8,
                       series_groups=groups, voltage_kv=20 * groups)

    rig = rig_with({})
    assert rig.trip_s(3.5, rig.phasors(Damage(elements=7))) is None
    rig = rig_with({"fuse_s": 3})
    assert 3.0 < rig.trip_s(4.0, rig.phasors(Damage(units=4), k=1)) < 3.8


def test_noise_is_no_step():
    settings = Tall("phase CTs").settings
    assert of_type(events(settings, simulate(settings, seconds=8, snr_db=22, rate_hz=960)), "trip") == []


def test_the_list_credits_it_only_with_a_history():
    rows = {row["condition"]: row for row in fault_rows(Tall().zone, "") if row["fault"] == BLOWN_FUSES}
    assert (rows[IN_SERVICE]["uncovered"], rows[IN_SERVICE]["delay_s"]) == ([], 2.83)
    assert {case["size"] for case in rows[NO_HISTORY]["uncovered"]} == {1, 2}


def test_faults_of_the_campaign_that_no_other_stage_trips_on():
    seeds = (50019, 50058, 50411, 50541, 51181, 2905, 3038, 3977, 60023, 63431, 63895, 65246, 51283,
             70158, 71847, 43611)
    assert dependability.run(64813).verdict != "early"
    assert [dependability.run(seed).verdict for seed in seeds] == ["tripped"] * len(seeds)
