"""What each key of a scenario does to the samples."""

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.common.errors import InputError
from caprelay.settings.file import parse_settings
from caprelay.simulator.instruments import rating
from caprelay.simulator.scenario import Disturbance, Failure
from caprelay.simulator.simulation import Simulation
from support.connections import CONNECTIONS, connection
from support.simulate import samples, scenario, simulate

CLEAN = {"snr_db": 300, "tolerance": 0, "negative_sequence": 0, "harmonics": 0}
GROUNDED = connection("wye-grounded")
CIRCUIT = GROUNDED.bank().circuit
VA, VB, VC, IA, IB, IC, IG = range(7)
RATE_HZ = 3840


def phasors(block, end_s=None, order=1):
    """Rms, over the two cycles up to `end_s`."""
    end = len(block) if end_s is None else round(end_s * RATE_HZ)
    return np.exp(-2j * np.pi * order * np.arange(end - 128, end) / 64) @ block.analog[end - 128 : end] * 2**0.5 / 128


def capacitance_pu(block, end_s=None):
    found = phasors(block, end_s)
    return np.abs(found[IA : IC + 1] / found[:3]) * CIRCUIT.base_v / CIRCUIT.base_a


def clean(failures="", *disturbances, bank=GROUNDED, **options):
    return samples(simulate(bank, failures, *disturbances, **{"seconds": 0.6, **CLEAN, **options}))


def frequency_hz(block):
    """Between each cycle and the next."""
    vector = block.analog[:, :3] @ np.exp(2j * np.pi / 3 * np.arange(3))
    return np.diff(np.unwrap(np.angle(vector))[::64]) * 60 / (2 * np.pi)


@pytest.mark.parametrize("name", CONNECTIONS)
def test_it_starts_in_the_circuit_models_steady_state(name):
    zone = connection(name).bank()
    damage = {location: Damage(1 + k % 2 * k // 2) for k, location in enumerate(zone.circuit.locations)}
    failures = [{"time_s": 0, "location": place.label, "count": failed.elements} for place, failed in damage.items()]
    found = phasors(clean(failures, bank=zone, seconds=128 / RATE_HZ, negative_sequence=0.02))
    expected = zone.circuit.solve(zone.circuit.farads(damage), found[:3]).signals
    for role, phasor in zip(zone.channels.analog, found, strict=True):
        assert phasor == pytest.approx(expected[role], rel=1e-3, abs=1e-6 * zone.circuit.base(role)), role


def test_the_bus_has_the_voltage_unbalance_and_harmonics_asked_for():
    block = clean(voltage_pu=1.04, negative_sequence=0.03, harmonics=2, short_circuit_ratio=5000)
    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    bus_pu = phasors(block)[:3] / CIRCUIT.base_v
    assert abs(np.mean(bus_pu * turns)) == pytest.approx(1.04, rel=1e-3)
    assert abs(np.mean(bus_pu / turns)) == pytest.approx(0.03 * 1.04, rel=1e-2)
    assert abs(phasors(block, order=5)[VA] / phasors(block)[VA]) == pytest.approx(0.01, rel=0.15)


def test_samples_do_not_depend_on_how_they_are_asked_for():
    sun = {"kind": "sun", "start_s": 0.05, "end_s": 9, "change_pu": 0.01}
    simulation = simulate(GROUNDED, "B@0.1", ("fault", 0.2, 0.25, "AG"), sun, seconds=0.5, wander_hz=0.05)
    whole, run = samples(simulation), simulation.start()
    pieces = np.vstack([run.advance(n).analog for n in [1, 7, 0, 500] + [353] * 4])
    assert np.array_equal(pieces, whole.analog)
    assert not np.array_equal(samples(simulate(GROUNDED, seconds=0.5, seed=1)).analog[:9], whole.analog[:9])


def test_channels_follow_the_wiring():
    document = connection("wye-grounded").document
    document["channels"]["ia"] = {"id": "CT 1", "ratio": 200, "invert": True}
    document["channels"]["breaker"] = {"id": "52b", "invert": True}
    simulation = simulate(document, seconds=0.6, **CLEAN)
    assert simulation.layout.analog[IA].id == "CT 1"
    assert (simulation.layout.analog[IA].unit, simulation.layout.status) == ("A", ("52b",))
    assert samples(simulation).analog[:, IA] * -200 == pytest.approx(clean().analog[:, IA])
    assert not samples(simulation).status.any()


def test_noise_and_offset_are_stated_against_each_rating():
    ratings = np.array([rating(CIRCUIT, role) for role in GROUNDED.bank().channels.analog])
    error_pu = (clean(snr_db=60, adc_offset=0.01).analog - clean().analog) / ratings
    assert error_pu.std(axis=0) == pytest.approx([1e-3] * 7, rel=0.06)
    assert 0.004 < np.abs(error_pu.mean(axis=0)).max() < 0.0101


def test_transformer_errors_stay_within_their_limits():
    error = phasors(clean(ratio_error=0.01, angle_error_deg=0.5))[:IG] / phasors(clean())[:IG]
    assert 0.004 < np.abs(np.abs(error) - 1).max() < 0.0103
    assert 0.2 < np.abs(np.angle(error, deg=True)).max() < 0.501


def test_the_anti_alias_filter_stops_what_a_low_rate_would_fold():
    block = clean(harmonics=10, rate_hz=960, short_circuit_ratio=5000)
    spectrum = np.abs(np.fft.rfft(block.analog[-160:, VA] - block.analog[-160:, VB]))[::10]
    assert spectrum[3] / spectrum[1] < 0.03 / 10  # the 13th, which is 3 % at the source, would land here


def test_frequency_offset_ramp_and_wander():
    assert frequency_hz(clean(offset_hz=-0.6)) == pytest.approx(59.4, abs=1e-3)
    assert frequency_hz(clean(ramp_hz_per_s=0.5, seconds=2))[-1] == pytest.approx(61, abs=0.02)
    ramped = frequency_hz(clean("", {"kind": "frequency", "start_s": 0.1, "end_s": 0.3, "change_hz": -0.4}))
    assert ramped[[3, 11, 19, -1]] == pytest.approx([60, 59.82, 59.6, 59.6], abs=0.01)
    wandering = frequency_hz(clean(wander_hz=0.03, seconds=100))
    assert 0.015 < wandering.std() < 0.05
    assert np.abs(np.diff(wandering)).max() < 0.003


def test_sun_moves_one_phase_smoothly_and_stays():
    block = clean("", {"kind": "sun", "start_s": 1, "end_s": 11, "phases": "B", "change_pu": 0.015}, seconds=12)
    for time_s, change in ((0.9, 0), (3.5, 0.00375), (6, 0.0075), (12, 0.015)):
        assert capacitance_pu(block, time_s) == pytest.approx([1, 1 + change, 1], abs=5e-5)


def test_a_fault_sags_the_bus_until_it_clears():
    block = clean("", ("fault", 0.1, 0.25, "BG"))
    assert abs(phasors(block, 0.25)[VB]) < 0.05 * CIRCUIT.base_v
    assert phasors(block) == pytest.approx(phasors(clean()), rel=1e-3, abs=0.05)


def test_a_load_or_a_tap_change_moves_the_bus_but_not_the_bank():
    loaded = clean("", ("load", 0.1, None, "AG"))
    assert 0.97 < abs(phasors(loaded)[VA]) / CIRCUIT.base_v < 0.9995
    assert capacitance_pu(loaded) == pytest.approx(1, abs=1e-5)
    raised = clean("", {"kind": "voltage", "start_s": 0.1, "change_pu": 0.05})
    assert np.abs(phasors(raised)[:3]) == pytest.approx(1.05 * CIRCUIT.base_v, rel=1e-3)


def test_an_open_pole_takes_a_phase_from_the_bus():
    found = phasors(clean("", ("open_pole", 0.1, None, "C")))
    assert abs(found[VC]) < 1e-3 * CIRCUIT.base_v
    assert abs(found[IG]) > 0.5 * CIRCUIT.base_a


def test_the_breaker_opens_at_current_zero_and_closes_with_inrush():
    block = clean("", ("bank_off", 0.1, 0.3))
    time_s, current_pu = np.arange(len(block)) / RATE_HZ, np.abs(block.analog[:, IA:IG]) / CIRCUIT.base_a / 2**0.5
    assert np.array_equal(block.status[:, 0], (time_s < 0.1) | (time_s >= 0.3))
    assert current_pu[time_s < 0.3].max() < 1.05
    assert current_pu[(time_s > 0.125) & (time_s < 0.3)].max() < 1e-3
    assert current_pu.max() > 2


@pytest.mark.parametrize("trapped", [False, True])
def test_a_bank_switched_off_keeps_its_charge_only_if_asked(trapped):
    bank = connection("wye-tap-groups", "va vb vc vta vtb vtc")
    block = clean("", {"kind": "bank_off", "start_s": 0.1, "trapped_charge": trapped}, bank=bank)
    assert abs(block.analog[-1, 3]) / (2**0.5 * CIRCUIT.base_v / 3) == pytest.approx(float(trapped), abs=0.02)


def test_a_lost_vt_and_a_gap_touch_only_the_samples():
    block, whole = clean("", ("vt_loss", 0.1, 0.2, "B"), ("gap", 0.3, 0.35)), clean()
    assert np.abs(phasors(block, 0.2)) == pytest.approx(np.abs(phasors(whole, 0.2)) * (np.arange(7) != VB), abs=1e-3)
    assert np.flatnonzero(np.isnan(block.analog).any(axis=1)).tolist() == list(range(1152, 1344))
    assert np.array_equal(block.analog[-100:], whole.analog[-100:])


def test_a_flashover_bridges_groups_of_one_string():
    block = clean("", {"kind": "flashover", "start_s": 0.1, "end_s": 0.35, "location": "A", "groups": 3})
    assert capacitance_pu(block, 0.35) == pytest.approx([4 / 3, 1, 1], rel=1e-3)
    assert capacitance_pu(block) == pytest.approx(1, rel=1e-3)


def test_a_fuse_discharge_leaves_a_larger_step_of_charge_and_the_same_capacitance():
    quiet, loud = (clean("A@0.1", bank=connection("wye", "va vb vc vn"), fuse_discharge=on) for on in (False, True))
    assert abs(loud.analog[-64:, 3].mean()) > 5 * abs(quiet.analog[-64:, 3].mean()) > 5
    assert phasors(loud) == pytest.approx(phasors(quiet), rel=2e-3)


def test_a_live_run_takes_events_and_repairs():
    run = simulate(GROUNDED, **CLEAN).start()
    run.advance(RATE_HZ * 3)
    run.inject(Failure(time_s=0, location="b", count=2))
    with pytest.raises(InputError, match="nothing left to fail"):
        run.inject(Failure(time_s=0, location="A", count=999))
    assert capacitance_pu(run.advance(1280)) == pytest.approx([1, (2 + 48 / 46) / 3, 1], abs=1e-5)
    assert [(f["time"], f["phase"], f["count"]) for f in run.answer()["failures"]] == [(3.0, "B", 2)]

    run.inject(Disturbance(kind="bank_off", start_s=0))
    assert not run.advance(640).status.any()
    run.repair()
    run.end("bank_off")
    assert capacitance_pu(run.advance(1920)) == pytest.approx(1, abs=1e-4)
    assert run.answer()["failures"] == []
    run.set_noise(40)
    assert run.advance(1000).analog[:, IG].std() == pytest.approx(0.5, rel=0.1)


def test_two_banks_share_a_bus():
    first, second = (connection(name).document for name in ("wye-grounded", "wye"))
    second["channels"] = {"va": "VA", "vb": "VB", "vc": "VC", "vn": "VN2"}
    banks = parse_settings({"relay": {"name": "yard", "frequency_hz": 60}, "banks": [first, second]}).banks
    simulation = Simulation(banks, scenario([{"time_s": 0.1, "location": "A", "bank": "wye"}], seconds=0.5, **CLEAN))
    assert [channel.id for channel in simulation.layout.analog] == ["VA", "VB", "VC", "IA", "IB", "IC", "IG", "VN2"]
    assert capacitance_pu(samples(simulation)) == pytest.approx(1, abs=1e-5)
    assert abs(phasors(samples(simulation))[-1]) > 40
    with pytest.raises(InputError, match=r"\[failures #1\] needs bank to be one of: wye-grounded, wye"):
        Simulation(banks, scenario("A@0.1"))
