import json

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.bank.locations import find_location
from caprelay.bank.thresholds import solve_failed
from caprelay.records.source import open_source
from caprelay.settings.file import load_settings
from support.banks import document
from support.injection import Injector, raised
from support.simulate import events as play
from support.sweeps import UNBALANCE_BANKS
from support.unbalance_runs import healthy_run, rack_fault_run, with_all_elements

QUICK = {"alarm_s": 0.1, "slow_s": 0.2, "fast_s": 0.05}


def rig_with(names, *roles, table=QUICK, more=(), settle=True, **bank):
    protection = {"rack_fault": {"enabled": not names}, **dict.fromkeys(names.split(), table), **dict(more)}
    rig = Injector(document(*roles, tables={"protection": protection, "stress": {"trip": False}}, **bank))
    if settle:
        rig.inject(0.45)
    return rig


def failed(rig, label, bus_pu=POSITIVE_SEQUENCE, **damage):
    return rig.failed({find_location(label, rig.circuit.locations): Damage(**damage)}, rig.circuit.base_v * bus_pu)


def stages(events):
    return {name.split()[1] for name in raised(events, "alarm") + raised(events)}


def point_pu(rig, element):
    return abs(complex(*rig.status()["unbalance"][element]["lanes"][0]["point_pu"]))


@pytest.mark.parametrize("element", UNBALANCE_BANKS)
def test_each_element_alarms_then_trips_slowly_where_units_pass_110_percent_then_fast(element):
    rig = rig_with(element, **UNBALANCE_BANKS[element])
    place = rig.circuit.locations[-2]
    label = place.label
    too_many = next(n for n in range(20) if solve_failed(rig.circuit, {place: Damage(n)}).stress_pu("unit") > 1.1)
    assert stages(rig.inject(0.4, failed(rig, label, elements=1))) == set()
    assert stages(rig.inject(0.4, failed(rig, label, elements=too_many - 1))) == {"alarm"}
    assert stages(rig.inject(0.4, failed(rig, label, elements=too_many))) == {"slow"}
    assert stages(rig.inject(0.1, failed(rig, label, elements=24))) == {"fast"}


@pytest.mark.parametrize("element", ["59NU", "60N", "60P", "50Q", "87V", "21C"])
def test_system_unbalance_neither_operates_an_element_nor_hides_a_failure(element):
    rig = rig_with(element, **UNBALANCE_BANKS[element])
    bus_pu = POSITIVE_SEQUENCE + 0.05j * POSITIVE_SEQUENCE.conj() + 0.04
    label = rig.circuit.locations[0].label
    assert stages(rig.inject(0.4, failed(rig, label, bus_pu))) == set()
    assert "slow" in stages(rig.inject(0.4, failed(rig, label, bus_pu, elements=10)))


def test_an_unequal_double_wye_has_its_own_levels_in_each_sector():
    bank = {"connection": "double-wye", "fusing": "internal", "parallel_units": [2, 1]}
    rig = rig_with("60N", "ia ib ic in", table=QUICK | {"alarm_on": "element"}, **bank)
    levels = {level["label"]: level for level in rig.status()["unbalance"]["60N"]["lanes"][0]["levels"]}
    assert sorted(level["angle_deg"] for level in levels.values()) == [-150, -90, -30, 30, 90, 150]
    assert levels["B-right"]["alarm_pu"] / levels["B-left"]["alarm_pu"] == pytest.approx(2, rel=0.02)
    between = 1.5 * levels["B-left"]["alarm_pu"] * rig.circuit.base_a
    for label, operated in (("B-right", set()), ("B-left", {"alarm"})):
        pointing = {"in": between * np.exp(1j * np.radians(levels[label]["angle_deg"]))}
        assert stages(rig.inject(0.3, pointing)) == operated


def test_a_level_can_be_set_for_one_location():
    rig = rig_with("59NU", table=QUICK | {"slow_pu": {"b": 0.001}})
    assert "slow" not in stages(rig.inject(0.4, failed(rig, "A", elements=1)))
    assert "slow" in stages(rig.inject(0.4, failed(rig, "B", elements=1)))


def test_the_null_is_taken_once_kept_over_a_restart_and_retaken_only_on_command():
    rig = rig_with("59NU", settle=False)
    standing = failed(rig, "C", elements=3)
    rig.inject(0.5, {"vn": 0}, on=())
    assert rig.status()["unbalance"]["59NU"]["state"] == "nulling"
    rig.inject(0.45, standing)
    assert point_pu(rig, "59NU") < 1e-6
    worse = failed(rig, "C", elements=10)
    rig.inject(3.0, worse)
    again = Injector(rig.settings.document, state=rig.relay.checkpoint()[1], away_s=60)
    events = again.inject(1.0, worse)
    assert point_pu(again, "59NU") == pytest.approx(abs(worse["vn"] - standing["vn"]) / rig.circuit.base_v, rel=1e-3)
    assert [e for e in events if e.get("element") == "59NU alarm"] == [] and "59NU alarm" in again.status()["alarms"]
    for command, phasors in ((again.relay.null_unbalance, worse), (again.relay.repaired, standing)):
        command()
        again.inject(0.4, phasors)
        assert point_pu(again, "59NU") < 1e-6 and "59NU alarm" not in again.status()["alarms"]


def test_after_a_repair_a_sound_bank_is_nulled_but_a_faulted_one_trips_first():
    rig = rig_with("", settle=False, fusing="external")
    rig.inject(0.45, failed(rig, "A", units=4))
    rig.inject(0.1, on=())
    rig.relay.repaired()
    assert raised(rig.inject(0.6)) == [] and rig.status()["rack_fault"] == "watching"
    rig.inject(0.1, on=())
    rig.relay.repaired()
    assert raised(rig.inject(0.6, failed(rig, "B", units=5))) == ["rack_fault"]


def test_a_null_from_the_settings_acts_at_once_and_replaces_a_stored_one():
    state = rig_with("59NU").relay.checkpoint()[1]
    tables = {"protection": {"59NU": {"null_pu": [[0.003, 0.004]]}}}
    rig = Injector(document(tables=tables), state=state)
    rig.inject(0.5)
    assert point_pu(rig, "59NU") == pytest.approx(0.005, abs=1e-7)  # single precision, of one per unit


def test_a_standing_unbalance_that_fits_no_fault_is_refused_as_the_null():
    rig = rig_with("", settle=False)
    events = rig.inject(1.0, {"vn": 0.2j * rig.circuit.base_v})
    assert (raised(events, "alarm"), raised(events)) == (["rack_fault null"], [])
    unsettled = rig_with("59NU", settle=False)
    assert raised(unsettled.inject(0.2, failed(unsettled, "A", units=5))) == ["59NU fast"]


@pytest.mark.parametrize(("roles", "bank"), [
    ("va vb vc vn", {}), ("va vb vc ig", {"grounding": "solid"}), ("va vb vc ia ib ic", {}),
    ("ia ib ic in", {"connection": "double-wye"}),
    ("va vb vc vnn", {"connection": "double-wye", "grounding": "isolated"}),
    ("va vb vc vta vtb vtc", {"grounding": "solid", "tap_uf": 900}),
])
def test_with_no_table_only_a_rack_fault_trips(roles, bank):
    rig = rig_with("", roles, **bank)
    label = rig.circuit.locations[-1].label
    open_pole = rig.circuit.healthy_farads.copy()
    open_pole[[k for k, place in enumerate(rig.circuit.locations) if place.phase == "B"]] = 0
    harmless = [rig.circuit.solve(open_pole).signals, failed(rig, label, elements=9)]
    harmless += [rig.scaled(role, 0) for role in rig.roles]
    harmless += [rig.scaled(role, share) for role in {"va", "vb"} & set(rig.roles) for share in (0.6, 0.8, 0.92)]
    for phasors in harmless:
        assert raised(rig.inject(0.25, phasors) + rig.inject(0.1)) == []
    assert raised(rig.inject(0.1, failed(rig, label, units=3))) == ["rack_fault"]


def test_a_shorted_group_behind_external_fuses_trips_only_if_the_others_are_overstressed():
    for groups, trips in ((12, []), (3, ["rack_fault"])):
        rig = rig_with("", fusing="external", series_groups=groups, voltage_kv=23 * groups)
        assert raised(rig.inject(0.5, failed(rig, "A", elements=7))) == trips
        assert raised(rig.inject(0.1) + rig.inject(0.5, failed(rig, "B", units=6))) == ["rack_fault"]


def test_a_lost_bus_vt_blocks_only_what_depends_on_it():
    more = {"27": {"delay_s": 0.1, "quantity": "each"}, "loss_of_potential": {"alarm_s": 0.2}}
    rig = rig_with("59NU 59NT 60N 50Q 21C", more=more, **UNBALANCE_BANKS["59NU"])
    for share in (0.8, 0.0):
        events = rig.inject(0.5, rig.scaled("vb", share))
        assert (raised(events), raised(events, "alarm")) == ([], ["LOP B"] * bool(share))
    phasors = failed(rig, "A-left", elements=10) | {"vb": 0}
    assert sorted(raised(rig.inject(0.4, phasors))) == ["21C slow A", "59NT slow", "60N slow"]
    assert sorted(raised(rig.inject(0.4, failed(rig, "A-left", elements=10)))) == ["50Q slow", "59NU slow"]


@pytest.mark.parametrize("roles", ["va vb vc vn", "va vb vc ia ib ic"])
def test_a_real_sag_is_not_a_lost_vt(roles):
    rig = rig_with("", roles, more={"27": {"delay_s": 0.3, "quantity": "each"}, "loss_of_potential": {"alarm_s": 0.1}})
    events = rig.inject(0.4, failed(rig, "A", POSITIVE_SEQUENCE * [0.3, 1, 1]))
    assert (raised(events), raised(events, "alarm")) == (["27 A"], [])


def test_a_lost_tap_vt_alarms_and_tap_against_tap_needs_no_bus():
    rig = rig_with("87V", "va vb vc vtla vtlb vtlc vtra vtrb vtrc", table=QUICK | {"against": "tap"},
                   connection="double-wye", grounding="solid", tap_uf=500)
    events = rig.inject(1.2, {"vtrc": 0})
    assert (raised(events), raised(events, "alarm")) == ([], ["LOP tap C right"])
    phasors = failed(rig, "B-right", elements=10) | rig.scaled("va vb vc", 0)
    assert raised(rig.inject(0.4, phasors)) == ["87V slow B"]


@pytest.mark.parametrize("breaker", ["breaker", ""])
def test_switching_a_tapped_bank_off_is_not_a_lost_vt(breaker):
    rig = rig_with("87V", f"va vb vc vta vtb vtc {breaker}", grounding="solid", tap_uf=900)
    events = rig.inject(1.5, rig.scaled("vta vtb vtc", 0), on=()) + rig.inject(0.5)
    assert (raised(events), raised(events, "alarm")) == ([], [])


def test_random_healthy_banks_ride_through_and_rack_faults_trip():
    assert {seed: trips for seed in (*range(40), 534, 669) if (trips := healthy_run(seed))} == {}
    times_s = [time_s for seed in range(60) if (time_s := rack_fault_run(seed)) is not None]
    assert len(times_s) >= 4 and max(times_s) < 0.02


def test_no_healthy_or_published_record_trips_with_every_unbalance_element_on(shared):
    answers = [*shared.glob("records/quiet/*.json"), *shared.glob("records/published/*.json"),
               shared / "records/field/short-of-trip.json"]
    for answer in answers:
        settings = with_all_elements(load_settings(answer.parent / json.loads(answer.read_text())["bank"]))
        found = play(settings, open_source(answer.with_suffix(".cfg")))
        assert [event for event in found if event["type"] == "trip"] == [], answer.stem


@pytest.mark.parametrize(("record", "bank"), [("cascade", "wye-fuseless"),
                                              ("cascade-masked", "double-grounded-fuseless")])
def test_the_cascades_trip(shared, record, bank):
    found = play(shared / "banks" / f"{bank}.toml", open_source(shared / "records/field" / f"{record}.cfg"))
    assert any(event["type"] == "trip" for event in found)
