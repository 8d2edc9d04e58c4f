"""What supervises the protection functions: the breaker's status, the VTs, blocks, gaps and clipping."""

import numpy as np
import pytest

from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.common.errors import InputError
from support.banks import document, of_type
from support.injection import Injector, raised

EVERYTHING = "va vb vc ia ib ic breaker"
OPEN = {"on": ()}


def rig_with(protection, roles=EVERYTHING, grounding="solid", settle=(), **tables):
    rig = Injector(document(roles, grounding=grounding,
                            tables={"protection": {"rack_fault": {"enabled": False}, **protection}, **tables}))
    rig.inject(0.5, settle)
    return rig


def shot(rig, **options):
    """A fault of 30 ms, after which the breaker stays closed."""
    return raised(rig.inject(0.03, rig.scaled("ia", 6), **options) + rig.inject(0.3, **options))


def test_a_broken_status_wire_is_an_alarm_and_blocks_nothing_with_voltages_alone():
    standing = {"vn": 300.0}
    rig = rig_with({"59NU": {}, "59C": {}}, "va vb vc vn breaker", "ungrounded", standing)
    assert raised(rig.inject(6.0, standing, **OPEN), "alarm") == ["breaker_status"]
    assert rig.status()["unbalance"]["59NU"]["state"] == "watching"
    assert "59C A" in raised(rig.inject(0.3, rig.scaled("va vb vc", 2.5) | standing, **OPEN))


@pytest.mark.parametrize("left_v", [0.0, 100.0])
def test_a_bank_that_is_really_switched_out_stays_blocked(left_v):
    rig = rig_with({"59C": {}}, "va vb vc vn breaker", "ungrounded", {"vn": 500.0})
    found = rig.inject(6.0, rig.scaled("va vb vc", 2.5) | {"vn": left_v}, **OPEN)
    assert (raised(found), raised(found, "alarm")) == ([], [])


def test_capacitor_overvoltage_trips_while_current_flows_whatever_the_breaker_reads():
    rig = rig_with({"59C": {"source": "voltage"}})
    assert raised(rig.inject(0.3, rig.scaled("va vb vc", 2.4) | rig.scaled("ia ib ic", 0), **OPEN)) == []
    assert "59C A" in raised(rig.inject(0.3, rig.scaled("va vb vc ia ib ic", 2.4), **OPEN))


@pytest.mark.parametrize("bus_pu", [[1.25, 1, 1], [1.05, 0.93, 0.93]])
def test_a_large_flashover_does_not_mark_the_other_vts_as_lost(bus_pu):
    rig = rig_with({"loss_of_potential": {"alarm_s": 0.1}})
    farads = rig.circuit.healthy_farads * [5, 1, 1]
    found = rig.inject(0.4, rig.circuit.solve(farads, rig.circuit.base_v * POSITIVE_SEQUENCE * bus_pu).signals)
    assert raised(found, "alarm") == []


def test_a_lost_vt_stays_lost_through_a_system_fault():
    rig = rig_with({"27": {"delay_s": 0.1, "quantity": "each"}, "loss_of_potential": {"alarm_s": 0.1}})
    assert raised(rig.inject(0.3, {"vb": 0}), "alarm") == ["LOP B"]
    sag = rig.failed({}, rig.circuit.base_v * POSITIVE_SEQUENCE * 0.6)
    assert raised(rig.inject(0.4, sag | {"vb": 0})) == []
    assert "LOP B" in rig.status()["alarms"]


def test_breaker_failure_starts_only_from_a_trip_that_was_sent():
    functions = {"50P": {}, "50BF": {}}
    assert shot(rig_with(functions)) == ["50P A", "50BF"]
    blocked = rig_with(functions, outputs={"contacts": {"trip": {"block": "TEST"}, "target": {"flags": ["50P"]}}})
    assert shot(blocked, on=("52A", "TEST")) == ["50P A"]
    assert not blocked.trace("breaker_failure").any()
    assert shot(rig_with(functions, outputs={"contacts": {"trip": {"exclude": ["50P"]}}})) == ["50P A"]


def test_breaker_failure_starts_from_user_logic_and_from_a_contact_that_it_names():
    logic = {"inputs": {"lockout": "86"}, "rules": [{"name": "outside", "when": "lockout", "action": "trip"}]}
    assert raised(rig_with({"50BF": {}}, logic=logic).inject(0.3, on=("52A", "86"))) == ["outside", "50BF"]
    outputs = {"contacts": {"trip": {"exclude": ["50P"]}, "second": {"flags": ["50P"]}}}
    assert shot(rig_with({"50P": {}, "50BF": {"contacts": ["Second"]}}, outputs=outputs)) == ["50P A", "50BF"]
    with pytest.raises(InputError, match="no contact 'third'"):
        rig_with({"50BF": {"contacts": ["third"]}})


def test_breaker_failure_obeys_its_block():
    assert shot(rig_with({"50P": {}, "50BF": {"block": "TEST"}}), on=("52A", "TEST")) == ["50P A"]


@pytest.mark.parametrize(("flows", "trips"), [(1, ["50BF"]), (0, [])])
def test_a_gap_neither_operates_nor_resets_breaker_failure(flows, trips):
    rig = rig_with({"50P": {}, "50BF": {}})
    found = rig.inject(0.03, rig.scaled("ia", 6)) + rig.inject(0.04) + rig.inject(0.3, lost=rig.roles)
    assert raised(found) == ["50P A"]
    assert raised(rig.inject(0.05, rig.scaled("ia ib ic", flows))) == trips


def test_a_block_that_stays_on_is_an_alarm():
    rig = rig_with({"50P": {"block": "HOLD"}}, outputs={"block_alarm_s": 1, "contacts": {"trip": {"block": "TEST"}}})
    assert raised(rig.inject(0.9, on=("52A", "HOLD", "TEST")), "alarm") == []
    assert raised(rig.inject(0.2, on=("52A", "HOLD", "TEST")), "alarm") == ["block HOLD", "block TEST"]


def test_a_definite_overcurrent_with_a_linear_reset_adds_up_the_strikes_of_an_arc():
    for table, trips in (({}, set()), ({"reset": "linear", "reset_s": 2}, {"50P A"})):
        rig = rig_with({"50P": {"delay_s": 0.2, **table}})
        assert {name for _ in range(6) for name in raised(rig.inject(0.05, rig.scaled("ia", 6)) + rig.inject(0.05))
                } == trips


def test_a_timer_forgets_what_it_had_before_a_long_gap():
    rig = rig_with({"50P": {"delay_s": 0.2}})
    fault = rig.scaled("ia", 6)
    assert raised(rig.inject(0.15, fault) + rig.inject(1.2, fault, lost=["ia"]) + rig.inject(0.12, fault)) == []


def test_one_lost_sample_in_each_cycle_after_a_gap_blocks_nothing_and_hides_no_change():
    rig = Injector(document("ia ib ic", tables={"protection": {"50P": {"delay_s": 0.1}}}), rate_hz=3840)
    rig.inject(0.5)
    rig.inject(0.002, lost=rig.roles)
    found = []
    for factor in [1] * 5 + [4] * 15:
        fault = rig.scaled("ia ib ic", factor)
        found += rig.inject(1 / 3840, fault, lost=rig.roles) + rig.inject(63 / 3840, fault)
    assert sorted(raised(found)) == ["50P A", "50P B", "50P C"]
    measured = [channel["fundamental"] for channel in rig.relay.status()["channels"].values()]
    assert measured == pytest.approx(np.full(3, 4 * rig.circuit.base_a), rel=1e-3)


def test_a_reset_by_an_input_is_an_event():
    rig = rig_with({"50P": {}}, outputs={"reset": "BUTTON"})
    shot(rig)
    (event,) = of_type(rig.inject(0.1, on=("52A", "BUTTON")), "reset")
    assert event["by"] == "input BUTTON" and not rig.trace("trip")[-1]


def test_ripple_at_the_pickup_does_not_restart_a_timer():
    rig = rig_with({"50P": {"pickup_pu": 2, "delay_s": 0.3}})
    found = [event for factor in (2.05, 1.97) * 5 for event in rig.inject(0.04, rig.scaled("ia", factor))]
    assert raised(found) == ["50P A"]


def test_heat_from_one_wild_cycle_does_not_hold_a_trip_for_long():
    rig = rig_with({"49": {"time_constant_s": 1}})
    assert raised(rig.inject(0.02, rig.scaled("ia", 1e4))) == ["49 A"]
    rig.inject(2.0)
    assert rig.status()["trips"] == []


def test_no_capacitor_overvoltage_in_a_gap():
    rig = rig_with({"59C": {}})
    assert raised(rig.inject(0.03, rig.scaled("va", 2.6)) + rig.inject(0.5, lost=["va"]) + rig.inject(0.1)) == []


def test_errors_that_a_system_fault_brings_out_are_restrained():
    rig = rig_with({"59NU": {"slow_s": 0.1}}, "va vb vc vn", "ungrounded")
    faulted = rig.failed({}, rig.circuit.base_v * (POSITIVE_SEQUENCE - 0.4))
    assert raised(rig.inject(0.4, faulted | {"vn": 1.08 * faulted["vn"]})) == []


def test_a_neutral_that_clips_in_a_system_fault_is_no_unbalance():
    def trips(clipped):
        rig = rig_with({"59NU": {"slow_s": 0.1}, "loss_of_potential": {"enabled": False}}, "va vb vc vn", "ungrounded")
        faulted = rig.failed({}, rig.circuit.base_v * (POSITIVE_SEQUENCE - 0.2))
        return raised(rig.inject(0.4, faulted | {"vn": 0.2 * faulted["vn"]}, clipped=clipped))

    assert (trips([]), trips(["vn"])) == (["59NU slow"], [])
