import math
import tomllib

import numpy as np
import pytest

from caprelay.bank.examples import example_path
from caprelay.common.errors import InputError
from support.banks import document
from support.injection import Injector, raised
from support.sweeps import CURRENTS, HEALTHY_STRESS_PU, VOLTAGES, curve_s, rig_for

OPEN = {"on": ()}


def rig_with(protection, roles=f"{VOLTAGES} {CURRENTS} breaker", grounding="solid", **nameplate):
    tables = {"protection": {"rack_fault": {"enabled": False}, **protection}}
    rig = Injector(document(roles, grounding=grounding, tables=tables, **nameplate))
    rig.inject(0.4)
    return rig


def test_a_fault_cleared_before_the_delay_does_not_trip_and_a_longer_one_names_its_phase():
    rig = rig_with({"50P": [{"pickup_pu": 2, "delay_s": 0.2}, {"pickup_a": 5000}]})
    assert raised(rig.inject(0.17, rig.scaled("ib", 4)) + rig.inject(0.2)) == []
    assert raised(rig.inject(0.21, rig.scaled("ib", 4))) == ["50P B"]
    assert raised(rig.inject(0.05, {"ic": 6000})) == ["50P2 C"]


@pytest.mark.parametrize(("reset", "left"), [
    ({}, 0.0), ({"reset": "curve"}, 0.6 - 0.5 * 0.75 / (0.1 * 21.6)), ({"reset": "linear", "reset_s": 2}, 0.35)])
def test_a_curve_remembers_what_its_reset_leaves(reset, left):
    rig = rig_for("51P", {"pickup_pu": 2, "time_multiplier": 0.1, **reset}, "51P")
    full_s = curve_s("ieee-very", 2, 0.1)
    rig.inject(0.6 * full_s, rig.scaled("ia", 4))
    rig.inject(0.5)
    rig.inject(full_s + 0.1, rig.scaled("ia", 4))
    assert rig.operated_s("probe") == pytest.approx((1 - left) * full_s, abs=0.012)


@pytest.mark.parametrize(("table", "trips"), [
    ({"pickup_pu": 1.2}, False), ({"pickup_pu": 1.2, "measure": "rms"}, True),
    ({"pickup_pu": 0.79, "harmonic": 5}, True), ({"pickup_pu": 0.81, "harmonic": 5}, False),
    ({"pickup_pu": 0.1, "harmonic": 7}, False)])
def test_the_measure_decides_whether_a_harmonic_counts(table, trips):
    rig = rig_with({"50P": {"delay_s": 0.05, **table}})
    assert raised(rig.inject(0.2, harmonics=[("ia", 5, 0.8 * rig.circuit.base_a)])) == ["50P A"] * trips


def test_a_gap_neither_starts_nor_finishes_nor_clears_an_element():
    rig = rig_with({"50P": {"pickup_pu": 2, "delay_s": 0.2}, "27": {"delay_s": 0}, "37": {"delay_s": 0}})
    assert raised(rig.inject(0.5, lost=rig.roles) + rig.inject(0.1)) == []
    fault = rig.scaled("ia", 4)
    assert raised(rig.inject(0.15, fault) + rig.inject(0.5, lost=rig.roles) + rig.inject(0.2)) == []
    assert raised(rig.inject(0.15, fault) + rig.inject(0.3, lost=["ia"]) + rig.inject(0.1, fault)) == ["50P A"]
    rig.inject(2.0, lost=["ia"])
    assert "50P A" in rig.status()["trips"]


def test_a_status_input_blocks_one_element_and_an_alarm_action_does_not_trip():
    rig = rig_with({"50P": {"block": "TEST"}, "50G": {"pickup_pu": 1, "action": "alarm"}})
    events = rig.inject(0.1, rig.scaled("ia", 5), on=("52A", "TEST"))
    assert (raised(events), raised(events, "alarm")) == ([], ["50G"])
    assert not rig.trace("trip").any()


def test_heat_comes_from_true_rms_alarms_first_and_cools_while_the_relay_is_away():
    rig = rig_with({"49": {"pickup_pu": 1.2, "time_constant_s": 2}})
    events = rig.inject(3.0, harmonics=[("ic", 7, rig.circuit.base_a)])
    assert (raised(events, "alarm"), raised(events)) == (["49 alarm"], ["49 C"])
    again = Injector(rig.settings.document, state=rig.relay.checkpoint()[1], away_s=2.0)
    again.inject(0.005)
    assert again.status()["49 heat"] == pytest.approx(np.array(rig.status()["49 heat"]) / math.e)


def test_capacitor_voltage_behind_a_reactor_includes_the_harmonics_and_ignores_an_offset():
    rig = rig_with({"59C": [{}, {"measure": "rms"}]}, reactor_mh=100.0)
    amps = rig.healthy["ia"]
    fundamental_pu = abs(rig.circuit.solve().branch_v[0]) / 6 / 14.4e3
    # This fifth puts a tenth of the fundamental on the capacitors, crest on crest.
    rig.inject(0.3, harmonics=[("ia", 5, 0.5 * amps), ("ia", 0, 0.05 * abs(amps))])
    assert rig.status()["59C pu"] == pytest.approx(fundamental_pu * np.array([1.1, 1, 1]), rel=2e-3)
    assert rig.status()["59C2 pu"][0] == pytest.approx(fundamental_pu * math.hypot(1, 0.1), rel=1e-3)


@pytest.mark.parametrize("roles", ["va vb vc", "va vb vc vn"])
def test_a_neutral_shift_puts_no_voltage_on_an_ungrounded_bank(roles):
    rig = rig_with({"59C": {}}, roles, "ungrounded")
    rig.inject(0.2, {role: rig.healthy[role] - rig.healthy["va"] for role in rig.roles})
    assert rig.status()["59C pu"] == pytest.approx([HEALTHY_STRESS_PU] * 3, rel=1e-3)


def test_undervoltage_and_undercurrent_wait_for_a_closed_breaker():
    rig = rig_with({"27": {"delay_s": 0.1}, "37": {"delay_s": 0.1}})
    dead = dict.fromkeys(rig.roles, 0)
    assert raised(rig.inject(0.5, dead, **OPEN) + rig.inject(0.3)) == []
    assert raised(rig.inject(0.2, {"ib": 0})) == ["37 B"]
    assert "27" in raised(rig.inject(0.2, dead))


@pytest.mark.parametrize(("opens_after_s", "trips"), [(0.1, ["50P A"]), (0.3, ["50P A", "50BF"])])
def test_breaker_failure_needs_current_that_outlasts_the_trip(opens_after_s, trips):
    rig = rig_with({"50P": {}, "50BF": {"delay_s": 0.15}})
    events = rig.inject(0.03, rig.scaled("ia", 6)) + rig.inject(opens_after_s)
    events += rig.inject(0.3, rig.scaled(CURRENTS, 0), **OPEN)
    assert raised(events) == trips
    assert rig.trace("breaker_failure").all() == ("50BF" in trips)
    if "50BF" in trips:
        first, second = (event["reported_s"] for event in events if event["type"] == "trip")
        assert second - first == pytest.approx(0.15, abs=0.003)


def test_breaker_failure_from_outside_by_the_auxiliary_contact_alone():
    rig = rig_with({"50BF": {"start": "86B"}}, "va vb vc breaker")
    assert raised(rig.inject(0.1, on=("52A", "86B")) + rig.inject(0.2, on=("86B",))) == []
    assert raised(rig.inject(0.2, on=("52A", "86B"))) == ["50BF"]


@pytest.mark.parametrize("roles", ["ia ib ic", "va vb vc breaker"])
def test_closing_is_inhibited_while_the_bank_discharges(roles):
    rig = rig_with({"close_inhibit": {"discharge_s": 1.0}}, roles)
    assert not rig.trace("close_inhibit")[100:].any()
    rig.inject(1.3, rig.scaled(CURRENTS, 0), **OPEN)
    assert rig.operated_s("close_inhibit") < 0.02
    assert rig.trace("close_inhibit").sum() / rig.rate_hz == pytest.approx(1.0, abs=0.003)


@pytest.mark.parametrize(("away_s", "left_s"), [(0.5, 0.3), (30.0, 0.9)])
def test_a_relay_that_was_long_away_waits_the_whole_discharge_again(away_s, left_s):
    rig = rig_with({"close_inhibit": {"discharge_s": 1.0}})
    rig.inject(0.6, rig.scaled(CURRENTS, 0), **OPEN)
    again = Injector(rig.settings.document, state=rig.relay.checkpoint()[1], away_s=away_s)
    again.inject(0.1, rig.scaled(CURRENTS, 0), **OPEN)
    assert again.status()["close_inhibit_s"] == pytest.approx(left_s, abs=0.02)


@pytest.mark.parametrize(("protection", "message"), [
    ({"50P": {}}, r"\[protection.50P\] of 'test' needs ia, ib, ic"),
    ({"87v": {}}, "needs tap voltages"),
    ({"close_inhibit": {}}, "needs breaker"),
    ({"59": {"pickup_pu": 110}}, "for 110 %, write 1.10"),
    ({"27": {"pickup_pu": 50}}, "for 50 %, write 0.5"),
    ({"59": {"pickup_pu": 1.1, "pickup_v": 9}}, "exactly one of pickup_pu and pickup_v"),
    ({"51P": {"delay_s": 1}}, "delay_s has no effect"),
    ({"51P": {"reset": "linear"}}, "reset_s goes with"),
    ({"59C": {"curve": [[1.3, 1], [1.2, 60]]}}, "must rise in level"),
    ({"59": {"harmonic": 25}}, "too high for the 1920 samples"),
    ({"27": {"measure": "rms"}}, "needs a channel of its own"),
    ({"59NU": {"slow_pu": {"D": 0.1}}}, "slow_pu: 'D' is not a location"),
    ({"59NU": {"null_pu": [[0, 0], [0, 0]]}}, "has 2 pairs"),
    ({"close_inhibt": {}}, "Did you mean close_inhibit"),
])
def test_a_setting_that_cannot_work_is_refused(protection, message):
    with pytest.raises(InputError, match=message):
        Injector(document("va vb vc vn", tables={"protection": protection}), rate_hz=1920)


def test_the_example_has_every_element_on_and_is_quiet_on_a_healthy_bank():
    rig = Injector(tomllib.loads(example_path("every-element").read_text()))
    assert [name for name, table in rig.zone.protection if not table] == ["pole_discordance"]  # it has one 52a
    assert rig.inject(1.0) == []
    assert {element["state"] for element in rig.status()["unbalance"].values()} == {"watching"}
