"""The locator, through the real core, on simulated banks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caprelay.common.samples import Block
from caprelay.relay.relay import Relay
from caprelay.settings.file import load_settings
from support.banks import bank, located, of_type
from support.running import bank_file
from support.simulate import events, samples, simulate

FIELD = {"ratio_error": 0.005, "angle_error_deg": 0.2, "rate_hz": 4000, "adc_offset": 0.002}
BUS, CURRENTS = "va vb vc", "ia ib ic"
WYE = bank()
DOUBLE = bank(f"{CURRENTS} in", "double-wye", fusing="internal")
DOUBLE_FULL = bank(f"{BUS} vn {CURRENTS} in", "double-wye", fusing="internal")
DOUBLE_TAP = bank(f"{BUS} vtla vtlb vtlc vtra vtrb vtrc", "double-wye", "solid", tap_uf=500.0)
BRIDGE = f"{BUS} {CURRENTS} iha ihb ihc vta vtb vtc"


def run(settings, failures="", *disturbances, **options):
    return events(settings, simulate(settings, failures, *disturbances, **{**FIELD, **options}))


def only_located(found):
    assert not of_type(found, "unexplained_step") + of_type(found, "trip")
    return located(found)


@pytest.mark.parametrize("fusing", ["internal", "external", "fuseless"])
@pytest.mark.parametrize(("roles", "connection", "grounding", "nameplate", "places"), [
    (f"{BUS} vn", "single-wye", "ungrounded", {}, "C A"),
    (f"{BUS} vn", "single-wye", "capacitor", {}, "C A"),
    (f"{BUS} ig", "single-wye", "solid", {}, "C A"),
    (f"{BUS} {CURRENTS}", "single-wye", "solid", {}, "C A"),
    (f"{BUS} {CURRENTS}", "single-wye", "ungrounded", {}, "C A"),
    (f"{BUS} {CURRENTS}", "single-wye", "ungrounded", {"reactor_mh": 40.0, "reactor_parallel_ohm": 900.0}, "C A"),
    (f"{BUS} vta vtb vtc", "single-wye", "solid", {"tap_uf": 600.0}, "C A"),
    (f"{BUS} {CURRENTS} vta vtb vtc", "single-wye", "solid", {"tap_groups": 2}, "C-upper A-lower"),
    (f"{BUS} {CURRENTS}", "single-wye", "solid", {"tap_groups": 2}, "C A"),
    (f"{CURRENTS} in", "double-wye", "ungrounded", {"strings": [3, 2]}, "C-left A-right"),
    (f"{CURRENTS} in", "double-wye", "solid", {}, "C-left A-right"),
    (f"{CURRENTS} iha ihb ihc", "double-wye", "solid", {}, "C-left A-right"),
    (f"{BUS} vnn", "double-wye", "isolated", {}, "C-left A-right"),
    (BRIDGE, "h-bridge", "solid", {}, "C-left-lower A-right-upper"),
    (f"{BRIDGE} vn", "h-bridge", "ungrounded", {}, "C-left-lower A-right-upper"),
])
def test_every_connection_gives_place_and_count(roles, connection, grounding, nameplate, places, fusing):
    settings = bank(f"{roles} breaker", connection, grounding, fusing, **nameplate)
    first, second = places.split()
    failures = [{"time_s": 1.0, "location": first}, {"time_s": 1.5, "location": second, "count": 2}]
    assert only_located(run(settings, failures, seconds=2.2)) == [(first, 1), (second, 2)]


def test_an_event_has_its_times_and_total():
    first, second = of_type(run(WYE, "B@1.2 B*2@1.5"), "element_failure")
    assert (first["total"], second["total"], second["bank"]) == (1, 3, "test")
    assert second["onset_s"] == pytest.approx(1.5, abs=0.002)
    assert 1.5 < second["reported_s"] < 1.525
    assert second["time"].startswith("2026-01-01T00:00:01.")


@pytest.mark.parametrize(("settings", "failures", "expected"), [
    (WYE, "A@1.1 B@1.2 C@1.3", ["A", "B", "C"]),
    (DOUBLE, "Bl@1.1 Br@1.2 Cl@1.3 Cr@1.4", ["B-left", "B-right", "C-left", "C-right"]),
])
def test_failures_that_mask_each_other_are_all_found(settings, failures, expected):
    assert only_located(run(settings, failures)) == [(place, 1) for place in expected]


@pytest.mark.parametrize(("settings", "failures", "expected"), [
    (WYE, "A@1.1 B*2@1.1", [("A", 1), ("B", 2)]),
    (bank(f"{BUS} vn {CURRENTS}"), "A@1.1 B@1.1 C@1.1", [("A", 1), ("B", 1), ("C", 1)]),
    (DOUBLE_FULL, "Al@1.1 Bl@1.1", [("A-left", 1), ("B-left", 1)]),
    (DOUBLE_FULL, "Bl@1.1 Br@1.1", [("B-left", 1), ("B-right", 1)]),
])
def test_simultaneous_failures(settings, failures, expected):
    assert only_located(run(settings, failures)) == expected


def test_a_pair_that_only_a_noisy_equation_sees_is_not_taken_for_drift():
    settings = bank(f"{BRIDGE} ig", "h-bridge", "solid", "internal", series_groups=20, bridge_groups=8, voltage_kv=440)
    for seed in range(8):
        found = run(settings, "Bld@1.8 Brd@1.8", snr_db=58, rate_hz=2400, seconds=3.5, seed=seed)
        assert only_located(found) == [("B-left-lower", 1), ("B-right-lower", 1)]


def test_on_clean_inputs_failures_10_ms_apart_are_told_apart():
    found = of_type(run(WYE, "A@1.2 B@1.21 A*2@1.22", snr_db=85, rate_hz=8000), "element_failure")
    assert located(found) == [("A", 1), ("B", 1), ("A", 2)]
    assert all(0 < e["reported_s"] - time_s < 1 / 120 for e, time_s in zip(found, (1.2, 1.21, 1.22), strict=True))


def test_on_noisy_inputs_it_looks_longer_with_the_same_settings():
    settings = bank(fusing="internal")
    (event,) = of_type(run(settings, "C@6", snr_db=45, seconds=11), "element_failure")
    assert located([event]) == [("C", 1)]
    assert event["reported_s"] > 6.1


@pytest.mark.parametrize("rate_hz", [960, 1000, 1920, 4000, 4800, 12800, 15360])
def test_any_rate_from_16_to_256_a_cycle(rate_hz):
    settings = bank(f"{BUS} {CURRENTS}", grounding="solid")
    assert only_located(run(settings, "B@1.1 C*3@1.4", rate_hz=rate_hz, offset_hz=-0.7)) == [("B", 1), ("C", 3)]


def test_currents_against_voltages_hold_while_the_frequency_wanders():
    settings = bank(f"{BUS} {CURRENTS}", grounding="solid", fusing="internal", reactor_mh=60.0)
    assert only_located(run(settings, "A@7", wander_hz=0.3, ramp_hz_per_s=0.05, seconds=12)) == [("A", 1)]


def test_failures_in_different_units_each_count_once():
    places = [(1, 1), (1, 1), (1, 1), (1, 1), (2, 1), (3, 2), (2, 1), (1, 1)]
    failures = [{"time_s": 1.0 + 0.4 * k, "location": "B", "group": group, "unit": unit}
                for k, (group, unit) in enumerate(places)]
    assert only_located(run(bank(fusing="internal"), failures, snr_db=72)) == [("B", 1)] * len(places)


def test_a_fuse_that_discharges_its_row_leaves_the_count_right():
    found = run(bank(fusing="internal"), "A@1.1 C@1.5 C@1.9", fuse_discharge=True)
    assert only_located(found) == [("A", 1), ("C", 1), ("C", 1)]


def test_an_external_fuse_is_alarmed_before_it_blows():
    found = run(bank(fusing="external"), "B@1.1 B@1.3 B*0@1.6")
    assert [e["type"] for e in found[:4]] == ["element_failure", "alarm", "element_failure", "fuse_blown"]
    assert located(found) == [("B", 1), ("B", 1), ("B", -1)]


DISTURBANCES = [
    ("fault", 1.2, 1.3, "AG"), ("fault", 1.2, 1.5, "BC", 5), ("fault", 1.2, 1.6, "CG", 300),
    ("open_pole", 1.2, 2.0, "A"), ("bank_off", 1.2, 1.9), ("vt_loss", 1.2, 2.2, "B"), ("gap", 1.2, 1.4),
]


@pytest.mark.parametrize("disturbance", [*DISTURBANCES, ("load", 1.2, None, "BG", 4000)])
@pytest.mark.parametrize("settings", [WYE, DOUBLE_FULL, DOUBLE_TAP], ids=["wye", "double", "taps"])
def test_a_healthy_bank_stays_quiet(settings, disturbance):
    assert run(settings, "", disturbance, seconds=3) == []


@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_a_failure_hidden_in_a_disturbance_is_found_after_it(disturbance):
    found = run(WYE, "C@1.25", disturbance)
    assert only_located(found) == [("C", 1)]
    assert found[0]["onset_unseen"]
    assert found[0]["reported_s"] < disturbance[2] + 0.1


def test_tap_against_tap_locates_while_a_bus_vt_is_lost():
    found = run(DOUBLE_TAP, "Br@2", ("vt_loss", 1.2, 3.0, "B"), seconds=4)
    assert only_located(found) == [("B-right", 1)]
    assert found[0]["reported_s"] < 2.1


def test_a_vt_that_stays_lost_raises_an_alarm():
    found = run(WYE, "", ("vt_loss", 1.2, None, "B"), seconds=23, rate_hz=960)
    assert [(e["type"], e["element"]) for e in found] == [("alarm", "blind")]


@pytest.mark.parametrize(("broken_s", "expected"), [(0, []), (1, [("B-left", 1)])])
def test_a_breaker_that_reads_open_under_current_raises_an_alarm(broken_s, expected):
    settings = bank(f"{CURRENTS} in breaker", "double-wye")
    simulation = simulate(settings, "Bl@2", seconds=22, rate_hz=960)
    block = samples(simulation)
    block.status[960 * broken_s :] = 0
    found = [e.as_dict() for e in Relay(settings, simulation.layout).process(block)]
    assert only_located(found) == expected
    assert (found[-1]["type"], found[-1]["element"]) == ("alarm", "blind")


def test_it_watches_on_through_a_lasting_heavy_unbalance():
    unbalance = {"kind": "voltage", "start_s": 1.2, "phases": "A", "change_pu": -0.1}
    assert only_located(run(WYE, "C@5", unbalance)) == [("C", 1)]


def test_a_failure_hidden_in_a_long_move_of_the_bus_shows_when_the_bus_returns():
    settings = bank(fusing="internal", strings=4)
    unbalance = {"kind": "voltage", "start_s": 3, "end_s": 8, "phases": "A", "change_pu": -0.05}
    found = run(settings, "C@3", unbalance, snr_db=75)
    assert only_located(found) == [("C", 1)]
    assert 8 < found[0]["reported_s"] < 8.5


def test_a_sudden_rise_of_noise_is_no_failure():
    simulation = simulate(WYE, seconds=2, snr_db=76)
    for seed in range(20):
        block = samples(simulation)
        noise = np.random.default_rng(seed).normal(size=block.analog[5000:].shape)
        block.analog[5000:] += noise * 80_000 * 10 ** (-(45 + seed) / 20)
        assert Relay(WYE, simulation.layout).process(block) == []


@pytest.mark.parametrize("settings", [
    bank(f"{BUS} vn", fusing="internal"), bank(f"{BUS} in iha ihb ihc", "double-wye", "solid", strings=[2, 3]),
], ids=["neutral", "unequal bridges"])
def test_switching_out_without_a_breaker_status_is_no_step(settings):
    assert only_located(run(settings, "", ("bank_off", 1.2, 2.5), seconds=4)) == []


def test_sun_is_not_reported_and_hides_no_failure():
    sun = {"kind": "sun", "start_s": 1, "end_s": 241, "phases": "A", "change_pu": 0.001}
    assert only_located(run(bank(fusing="internal"), "A@200", sun, rate_hz=1920)) == [("A", 1)]


def test_places_that_look_alike_are_both_offered_and_still_trip():
    settings = bank(f"{CURRENTS} iha ihb ihc", "h-bridge", "solid", strings=1)
    found = run(settings, "Blu@1.1 Blu*3@1.4 Blu*3@1.7")
    assert located(found) == []
    first = of_type(found, "unexplained_step")[0]
    assert [located(candidate) for candidate in first["candidates"]] == [[("B-left-upper", 1)], [("B-right-lower", 1)]]
    assert "stress" in [e["element"] for e in of_type(found, "trip")]


def scaled_from(simulation, channel, time_s, factor):
    block = samples(simulation)
    column = [c.id for c in simulation.layout.analog].index(channel)
    block.analog[round(time_s * simulation.layout.rate_hz) :, column] *= factor
    return block


@pytest.mark.parametrize("factor", [0.9, 0.96, 0.98, 1.02, 1.04, 1.1])
def test_a_vt_whose_ratio_jumps_is_not_a_failure(factor):
    simulation = simulate(WYE, seconds=6, rate_hz=1920)
    found = [e.as_dict() for e in Relay(WYE, simulation.layout).process(scaled_from(simulation, "VB", 1.2, factor))]
    assert located(found) == []
    (alarm,) = found
    assert (alarm["element"], alarm["input"], alarm["channel"]) == ("vt_ratio", "vb", "VB")
    assert alarm["change_pu"] == pytest.approx(factor - 1, rel=0.1)


def test_a_step_that_nothing_fits_is_reported_once_and_later_failures_are_found():
    settings = bank(f"{BUS} vta vtb vtc", grounding="solid", tap_uf=600.0)
    simulation = simulate(settings, "A@2")
    block = scaled_from(simulation, "VTB", 1.2, 0.99)
    found = [e.as_dict() for e in Relay(settings, simulation.layout).process(block)]
    (step,) = of_type(found, "unexplained_step")
    assert (step["reason"], step["candidates"]) == ("no set of failures fits it", [])
    assert located(found) == [("A", 1)]


def test_losing_one_sample_in_a_hundred_changes_no_result():
    simulation = simulate(DOUBLE_FULL, "Al@1.1 Cr*2@1.4", **FIELD)
    block = samples(simulation)
    block.analog[np.random.default_rng(1).random(len(block)) < 0.01] = np.nan
    found = [e.as_dict() for e in Relay(DOUBLE_FULL, simulation.layout).process(block)]
    assert only_located(found) == [("A-left", 1), ("C-right", 2)]


@pytest.fixture(scope="module")
def eventful():
    simulation = simulate(DOUBLE_FULL, "Al@0.6 Cr*2@0.85", ("fault", 0.8, 0.9, "AG"), seconds=1.2, **FIELD)
    block = samples(simulation)
    return simulation.layout, block, Relay(DOUBLE_FULL, simulation.layout).process(block)


@given(sizes=st.lists(st.integers(1, 700), min_size=1, max_size=8))
def test_events_do_not_depend_on_block_size(eventful, sizes):
    layout, block, expected = eventful
    relay, found = Relay(DOUBLE_FULL, layout), []
    edges = np.cumsum(np.resize(sizes, len(block)))
    edges = edges[edges < len(block)]
    for analog, status in zip(np.split(block.analog, edges), np.split(block.status, edges), strict=True):
        found += relay.process(Block(analog, status))
    assert len(expected) >= 3
    assert found == expected


@pytest.mark.parametrize("junk", [0.0, np.nan, np.inf, 1e300, 1e11])
def test_junk_samples_give_no_location_and_the_relay_recovers(junk):
    simulation = simulate(WYE, "B@2.5", **FIELD)
    block = samples(simulation)
    block.analog[5000:5400] = junk
    relay = Relay(WYE, simulation.layout)
    assert only_located([e.as_dict() for e in relay.process(block)]) == [("B", 1)]


@pytest.mark.parametrize("failure", ["B@1.5392", "B@1.3564", "A@1.3584", "B@1.4728", "B@1.4812"])
def test_an_onset_that_noise_places_early_does_not_turn_the_step(failure, tmp_path):
    settings = load_settings(bank_file(tmp_path))
    found = events(settings, simulate(settings, failure, seconds=1.8, snr_db=80, rate_hz=1920))
    assert only_located(found) == [(failure[0], 1)]
