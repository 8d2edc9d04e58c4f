"""The trip that needs no history, and the list of what it covers."""

import json

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.bank.examples import example_path
from caprelay.protection.nameplate import Nameplate
from caprelay.relay.protection.coverage import IN_SERVICE, NO_HISTORY, coverage
from caprelay.relay.protection.lookalikes import (
    EARTH_FAULT,
    LOOSE_CONNECTION,
    MAGNIFIED,
    NO_NULL,
    OPEN_POLE,
    SAG,
    SHORTED_UNIT,
    WRONG_RATIO,
    lookalikes,
)
from caprelay.settings.file import load_settings
from support import dependability
from support.banks import bank, document, of_type
from support.commands import json_lines, run
from support.injection import Injector, raised
from support.running import bank_file
from support.simulate import events, save, simulate

WIRINGS = {
    "neutral VT": ("va vb vc vn breaker", {}),
    "ground CT": ("va vb vc ig breaker", {"grounding": "solid"}),
    "phase CTs": ("va vb vc ia ib ic breaker", {}),
    "neutral CT": ("ia ib ic in breaker", {"connection": "double-wye"}),
    "taps": ("va vb vc vta vtb vtc breaker", {"grounding": "solid", "tap_uf": 900}),
}
each_wiring = pytest.mark.parametrize("wiring", WIRINGS)


def rig_for(wiring, **tables):
    roles, nameplate = WIRINGS[wiring]
    return Injector(document(roles, strings=2, tables={"stress": {"trip": False}, **tables}, **nameplate))


def bridged(rig, share=0.5, k=0, bus_pu=POSITIVE_SEQUENCE):
    farads = rig.circuit.healthy_farads.copy()
    farads[k] *= 1 + share / (1 - share) / 2
    return rig.circuit.solve(farads, rig.circuit.base_v * bus_pu).signals


def trip_s(found):
    return min((event["after_s"] for event in of_type(found, "trip")), default=None)


@each_wiring
def test_the_first_energisation_onto_a_fault_trips_and_is_not_nulled(wiring):
    rig = rig_for(wiring)
    assert trip_s(rig.inject(1.0, bridged(rig, 0.3))) == pytest.approx(0.1, abs=0.02)
    assert rig.status()["rack_fault"] == "nulling"


@each_wiring
def test_no_wiring_error_and_no_failed_input_trips_a_sound_bank(wiring):
    rig = rig_for(wiring)
    healthy = rig.failed({}, rig.circuit.base_v * (POSITIVE_SEQUENCE + 0.01 + 0.01j * POSITIVE_SEQUENCE.conj()))
    sets = [[role for role in rig.roles if role[:-1] == stem and role[-1] in "abc"] for stem in ("v", "i", "vt")]
    errors = [{role: factor * healthy[role]} for role in rig.roles for factor in (0, -1, 0.3)]
    for a, b, c in filter(None, sets):
        errors += [{b: healthy[c], c: healthy[b]}, {a: healthy[b], b: healthy[c], c: healthy[a]},
                   *({role: factor * healthy[role] for role in (a, b, c)} for factor in (0, -1, 0.58, 1.73, 2000))]
    for error in errors:
        assert raised(rig_for(wiring).inject(2.3, healthy | error)) == [], error


@each_wiring
@pytest.mark.parametrize("bus_pu", [[0, 1, 1], [0.6, 1, 1], [1.12, 1, 1], [1, 0.75, 0.75], "earth fault"])
def test_a_lasting_fault_on_the_system_does_not_trip(wiring, bus_pu):
    rig = rig_for(wiring)
    bus_pu = POSITIVE_SEQUENCE - 1 if bus_pu == "earth fault" else POSITIVE_SEQUENCE * bus_pu
    assert raised(rig.inject(2.5, rig.failed({}, rig.circuit.base_v * bus_pu))) == []


@pytest.mark.parametrize(("roles", "nameplate"), [
    ("ia ib ic in", {"connection": "double-wye"}), ("va vb vc vn ia ib ic", {}),
    ("va vb vc ia ib ic ig", {"grounding": "solid"}),
    ("ia ib ic in", {"connection": "double-wye", "grounding": "solid"}),
    ("ia ib ic iha ihb ihc", {"connection": "h-bridge"})])
@pytest.mark.parametrize("factors", [(2, 2), (2, 1.5), (6, 6)])
def test_the_first_energisation_onto_flashovers_in_two_phases_trips(roles, nameplate, factors):
    rig = Injector(document(roles, fusing="internal", **nameplate))
    farads = rig.circuit.healthy_farads.copy()
    farads[[[place.phase for place in rig.circuit.locations].index(phase) for phase in "AB"]] *= factors
    assert raised(rig.inject(2.3, rig.circuit.solve(farads).signals)) == ["rack_fault"]


def test_two_cts_with_a_wrong_ratio_are_an_alarm_but_the_same_reading_in_service_trips():
    rig = Injector(document("va vb vc ia ib ic", grounding="solid"))
    found = rig.inject(3.3, rig.scaled("ia ib", 2))
    assert raised(found) == [] and "nameplate_mismatch" in raised(found, "alarm")
    assert raised(rig.inject(0.5) + rig.inject(2.3, rig.scaled("ia ib", 2))) == ["rack_fault"]


def test_open_strings_that_read_as_two_flashovers_are_an_alarm():
    rig = Injector(document("va vb vc vn ia ib ic"))
    found = rig.inject(3.3, rig.circuit.solve(rig.circuit.healthy_farads * [1, 1, 0.75]).signals)
    assert raised(found) == [] and "nameplate_mismatch" in raised(found, "alarm")


def test_a_steady_bank_is_not_fitted_again_and_again():
    rig = rig_for("phase CTs")
    (stage,) = (stage for stage, _, _ in rig.relay._builder.stages if isinstance(stage, Nameplate))
    for phasors in ({}, {"vb": 0}):
        rig.inject(0.5, phasors)
        before = stage.n_fitted_passes
        rig.inject(1.0, phasors)
        assert stage.n_fitted_passes - before <= 4


def test_a_neutral_voltage_that_misses_its_angle_is_no_fault():
    rig = rig_for("neutral VT")
    assert raised(rig.inject(0.5, {"vn": 0.15j * rig.circuit.base_v})) == []


def test_an_earth_fault_that_stands_on_an_unearthed_system_does_not_trip_on_line_vts_and_a_neutral():
    rig = Injector(document("vab vbc vn", tables={"protection": {"59NT": {"action": "alarm"}}}))
    assert raised(rig.inject(3.0, rig.failed({}, rig.circuit.base_v * (POSITIVE_SEQUENCE - 1)))) == []


@each_wiring
def test_an_open_pole_does_not_trip(wiring):
    rig = Injector(document(WIRINGS[wiring][0], fusing="internal", **WIRINGS[wiring][1]))
    farads = rig.circuit.healthy_farads.copy()
    farads[[k for k, place in enumerate(rig.circuit.locations) if place.phase == "B"]] = 0
    assert raised(rig.inject(2.5, rig.circuit.solve(farads).signals)) == []


@pytest.mark.parametrize(("wiring", "dead"), [
    ("neutral VT", "vb"), ("neutral VT", "va"), ("neutral VT", "va vb vc"), ("ground CT", "vc"), ("neutral CT", "in")])
def test_without_the_inputs_that_cancel_the_system_it_trips_after_the_backup_delay(wiring, dead):
    rig = rig_for(wiring)
    assert raised(rig.inject(0.5) + rig.inject(2.5, rig.scaled(dead, 0))) == []
    assert trip_s(rig.inject(2.5, bridged(rig, 2 / 3) | rig.scaled(dead, 0))) == pytest.approx(2.1, abs=0.05)


def test_an_input_without_samples_does_not_hold_it_for_ever():
    rig = rig_for("neutral VT")
    rig.inject(0.5)
    assert trip_s(rig.inject(2.5, bridged(rig), lost=["vb"])) == pytest.approx(2.1, abs=0.05)


@each_wiring
def test_it_trips_with_the_breaker_reading_open(wiring):
    rig = rig_for(wiring)
    rig.inject(0.5)
    rig.inject(0.25, on=())
    assert trip_s(rig.inject(0.3, bridged(rig), on=())) < 0.12


@pytest.mark.parametrize("has_null", [True, False])
def test_an_arc_that_strikes_again_trips_but_arcs_far_apart_do_not(has_null):
    def arcs(pause_s):
        rig, on = rig_for("neutral VT"), ("52A",) * has_null
        rig.inject(0.5, on=on)
        return raised([event for _ in range(6)
                       for event in rig.inject(0.04, bridged(rig, 2 / 3), on=on) + rig.inject(pause_s, on=on)])

    assert (set(arcs(0.06)), arcs(0.6)) == ({"rack_fault"}, [])


def test_the_unbalance_of_inrush_does_not_trip_but_a_fault_at_closing_does():
    def after_closing(phasors):
        rig = rig_for("phase CTs")
        rig.inject(0.5)
        rig.inject(0.3, rig.scaled("ia ib ic", 0), on=())
        return raised(rig.inject(0.14, phasors(rig)) + rig.inject(0.3))

    assert after_closing(lambda rig: rig.scaled("ia", 1 + 0.6j)) == []
    assert after_closing(lambda rig: {"ia": 1.8 * rig.healthy["ia"],
                                      "ib": rig.healthy["ib"] - 0.8 * rig.healthy["ia"]}) == []
    assert after_closing(bridged) == ["rack_fault"]


def test_an_arc_that_strikes_again_trips_with_a_dead_vt():
    rig, dead = rig_for("neutral VT"), {"vb": 0}
    found = [event for _ in range(50)
             for event in rig.inject(0.06, bridged(rig, 2 / 3) | dead) + rig.inject(0.04, dead)]
    assert "rack_fault" in raised(found)


@pytest.mark.parametrize("table", [{"enabled": False}, {"action": "alarm"}, {"block": "52A"}])
def test_the_rack_fault_table_governs_it(table):
    rig = rig_for("neutral VT", protection={"rack_fault": table})
    assert raised(rig.inject(2.5, bridged(rig))) == []


def test_a_flashover_of_a_whole_phase_trips_the_tapped_example():
    settings = load_settings(example_path("tapped-wye"))
    found = events(settings, simulate(settings, "", {"kind": "flashover", "location": "B", "start_s": 0.6,
                                                     "groups": settings.bank().bank.series_groups}, seconds=1))
    assert of_type(found, "trip")[0]["reported_s"] < 0.75


def test_the_tapped_example_is_covered_for_a_bridged_phase_without_a_history():
    rows = coverage(load_settings(example_path("tapped-wye")).bank(), "")
    (row,) = (row for row in rows if (row["fault"], row["condition"]) == ("flashover", NO_HISTORY))
    assert [case for case in row["uncovered"] if case["stress_pu"] is None] == []


def test_replay_reports_a_fault_that_is_there_from_the_start_and_does_not_blame_the_wiring(tmp_path):
    path = bank_file(tmp_path)
    record = save(simulate(path, "", {"kind": "flashover", "location": "A", "groups": 3, "start_s": -1}, seconds=1),
                  tmp_path / "fault")
    result = run("replay", path, record, "--json")
    assert result.exit_code == 0
    assert [(event["type"], event["element"]) for event in json_lines(result.stdout)] == [("trip", "rack_fault")]


def test_faults_drawn_from_the_circuit_trip_unless_check_says_otherwise():
    seeds = (*range(12), 177, 1432, 2007, 2051, 19863, 51267, 72116, 75063, 80608, 81088, 81152, 82156, 85254)
    verdicts = [dependability.run(seed).verdict for seed in seeds]
    verdicts += [dependability.run(seed, varied=0).verdict for seed in (177, 227)]
    assert set(verdicts) <= {"tripped", *dependability.EXCUSES} and verdicts.count("tripped") >= 10


def test_the_list_says_what_a_lost_input_leaves_uncovered():
    rows = {row["condition"]: row for row in coverage(bank(strings=2).bank(), "") if row["fault"] == "flashover"}
    for condition, delay_s in ((IN_SERVICE, 0.08), (NO_HISTORY, 0.08), ("with vb lost", 2.08)):
        assert (rows[condition]["trips"], rows[condition]["delay_s"]) == (["rack_fault"], delay_s)
    assert rows[IN_SERVICE]["uncovered"] == []
    assert (rows["with vn lost"]["trips"], len(rows["with vn lost"]["uncovered"])) == ([], 12)


def test_check_and_the_sheet_list_what_trips(tmp_path):
    path = bank_file(tmp_path, "[protection.59C]")
    (summary,) = json.loads(run("check", path, "--json").stdout)["banks"]
    rows = {row["fault"]: row["trips"] for row in summary["coverage"] if row["condition"] == IN_SERVICE}
    assert (rows["flashover"], rows["lasting overvoltage"], rows["a fault to ground at the bank"]) == (
        ["rack_fault"], ["59C"], [])
    assert run("settings", path, "--html", tmp_path / "sheet.html").exit_code == 0
    for text in (run("check", path).stdout, (tmp_path / "sheet.html").read_text()):
        assert "flashover, with vn lost" in " ".join(text.split()) and "Not covered" in text


@pytest.mark.parametrize(("roles", "nameplate", "listed"), [
    ("va vb vc ia ib ic ig", {"grounding": "solid"}, set()),
    ("va vb vc ia ib", {"grounding": "solid"}, {(WRONG_RATIO, "ia"), (WRONG_RATIO, "ib")}),
    ("va vb vc vta vtb vtc", {"grounding": "solid", "tap_uf": 900, "fusing": "internal"},
     {(cause, role) for cause in (WRONG_RATIO, SAG) for role in ("vta", "vtb", "vtc")}),
    ("vn", {}, {(EARTH_FAULT, None), (OPEN_POLE, None)}), ("vn ia ib ic", {}, {(OPEN_POLE, None)}),
    ("vab vbc vn", {}, {(OPEN_POLE, None)})])
def test_the_list_of_what_trips_a_sound_bank(roles, nameplate, listed):
    found = {(row["cause"], row["input"]) for row in lookalikes(bank(roles, **nameplate).bank(), "")}
    assert {row for row in found if row[0] != MAGNIFIED} == listed


@pytest.mark.parametrize(("cause", "roles", "nameplate", "listed"), [
    (SHORTED_UNIT, "in", {"fusing": "external", "series_groups": 8, "parallel_units": 8, "voltage_kv": 184}, True),
    (SHORTED_UNIT, "va in", {"fusing": "external", "series_groups": 8, "parallel_units": 8, "voltage_kv": 184}, False),
    (NO_NULL, "in", {"fusing": "internal", "series_groups": 20, "voltage_kv": 460}, True),
    (NO_NULL, "va in", {"fusing": "internal", "series_groups": 20, "voltage_kv": 460}, False),
    (LOOSE_CONNECTION, "va in", {"series_groups": 2, "voltage_kv": 46}, True), (LOOSE_CONNECTION, "va in", {}, False)])
def test_the_list_has_the_lesser_troubles_of_a_bank_that_can_trip_it(cause, roles, nameplate, listed):
    assert (cause in {row["cause"] for row in lookalikes(bank(roles, "double-wye", **nameplate).bank(), "")}) == listed


def test_the_list_has_an_unbalance_input_whose_ratio_magnifies_the_tolerances():
    (row,) = lookalikes(bank(strings=2).bank(), "")
    assert (row["cause"], row["input"], row["reads_above"]) == (MAGNIFIED, "vn", pytest.approx(2.5, abs=0.7))


@pytest.mark.parametrize(("roles", "grounding", "words"), [
    ("vn", "ungrounded", "A ground fault that stays"), ("vn", "ungrounded", "A pole of the breaker"),
    ("va vb vc ia ib", "solid", "A wrong ratio, with ia or ib")])
def test_check_and_the_sheet_say_what_trips_a_sound_bank(tmp_path, roles, grounding, words):
    path = tmp_path / "bank.toml"
    path.write_text("".join(f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
                            for name, table in document(roles, grounding=grounding).items()))
    assert run("settings", path, "--html", tmp_path / "sheet.html").exit_code == 0
    for text in (run("check", path).stdout, (tmp_path / "sheet.html").read_text()):
        assert words in " ".join(text.split())


def test_shorted_rows_in_the_one_unit_below_a_tap_are_left_to_the_stress_trip():
    rig = Injector(document("va vb vc ia ib ic vta vtb vtc", grounding="solid", strings=5, tap_groups=1))
    assert raised(rig.inject(0.5, bridged(rig, 0.25, k=1))) == []


def test_a_standing_error_within_the_tolerances_is_no_fault():
    rig = Injector(document("ia ib ic in", "double-wye", strings=12))
    farads = rig.circuit.healthy_farads * np.array([1.05, 0.98, 1, 1, 1, 1])
    assert raised(rig.inject(2.5, rig.circuit.solve(farads).signals)) == []


@pytest.mark.parametrize(("roles", "nameplate", "within", "beyond"), [
    ("vab vbc iha ihb ihc", {"connection": "double-wye"}, 0.955, 0.945),
    ("vab vbc v3v0 ig", {"grounding": "solid"}, 0.955, 0.94), ("va vb vc ia ib ic", {}, 0.89, 0.86)])
@pytest.mark.parametrize("status", ["breaker", ""])
def test_the_first_energisation_trips_just_beyond_what_tolerances_can_give(roles, nameplate, within, beyond, status):
    def after_closing_s(factor):
        rig = Injector(document(f"{roles} {status}", fusing="internal", series_groups=20, voltage_kv=400, strings=1,
                                tables={"stress": {"trip": False}}, **nameplate), rate_hz=1200)
        farads = rig.circuit.healthy_farads.copy()
        farads[0] *= factor
        rig.inject(0.4, {role: 0 for role in rig.roles if role.startswith("i")} | rig.scaled("vab vbc", 0.98), on=())
        return trip_s(rig.inject(2.3, rig.circuit.solve(farads).signals))

    assert (after_closing_s(within), after_closing_s(beyond)) == (None, pytest.approx(2.1, abs=0.05))


def test_a_neutral_capacitor_with_no_voltage_across_it_does_not_upset_the_fit():
    tables = document("va vb vc ia ib ic", grounding="capacitor", voltage_kv=69, series_groups=2, strings=2,
                      neutral_uf=8.86, reactor_mh=9.837, reactor_parallel_ohm=3980)
    rig = Injector(tables | {"unit": {"voltage_kv": 25.837, "series_groups": 10, "parallel_elements": 3, "kvar": 200}})
    assert raised(rig.inject(0.2, bridged(rig))) == ["rack_fault"]


def test_a_bank_that_was_sound_may_drift_past_the_tolerances():
    rig = Injector(document("vab vbc v3v0 ig breaker", grounding="solid", fusing="internal", series_groups=20,
                            voltage_kv=400, strings=1), rate_hz=1200)
    found = [event for factor in (*np.arange(0.955, 0.94, -0.0005), *[0.94] * 10)
             for event in rig.inject(0.3, rig.circuit.solve(rig.circuit.healthy_farads * [factor, 1, 1]).signals)]
    assert raised(found) == []


@pytest.mark.parametrize(("units", "fuses"), [(9, 6), (9, 8), (20, 19)])
def test_blown_fuses_that_leave_little_current_are_no_failed_ct(units, fuses):
    rig = Injector(document("va vb vc ia ib ic", grounding="solid", fusing="external", series_groups=2,
                            parallel_units=units, strings=1, voltage_kv=46))
    assert raised(rig.inject(0.5, rig.failed({rig.circuit.locations[0]: Damage(units=fuses)}))) == ["rack_fault"]


def test_a_fault_trips_after_the_backup_delay_while_the_inputs_have_never_agreed():
    rig = rig_for("neutral VT")
    assert raised(rig.inject(0.8, rig.scaled("va", 1.25))) == []
    assert trip_s(rig.inject(2.3, bridged(rig, 0.75) | rig.scaled("va", 1.25))) < 2.15


def test_failures_that_were_counted_are_no_mismatch():
    settings = bank("in breaker", "double-wye", voltage_kv=22, series_groups=1, strings=2,
                    tables={"stress": {"trip": False}})
    found = events(settings, simulate(settings, "Al@2 Al@3.5", seconds=8, rate_hz=1200, snr_db=80))
    assert [event["element"] for event in found if event["type"] in ("alarm", "trip")] == ["failure"]
