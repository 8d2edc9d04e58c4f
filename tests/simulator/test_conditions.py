"""The conditions of a working substation, against their closed forms."""

import cmath
import math

import numpy as np
import pytest

from caprelay.common.errors import InputError
from support.banks import bank
from support.simulate import samples, simulate

SOLID = bank("va vb vc ia ib ic breaker", grounding="solid")
CLEAN = {"snr_db": 200, "rate_hz": 3840, "seconds": 1.5, "short_circuit_ratio": 1e4, "tolerance": 0}
VA, VB, IA = 0, 1, 3


def waves(*disturbances, **options):
    return samples(simulate(SOLID, "", *disturbances, **{**CLEAN, **options})).analog


def phasor(analog, column, start_s, hz=60, cycles=6):
    rows = round(start_s * 3840) + np.arange(round(cycles * 3840 / hz))
    return math.sqrt(2) * np.mean(analog[rows, column] * np.exp(-2j * np.pi * hz * rows / 3840))


def change(disturbance, column, start_s=0.6, **options):
    """Of one channel's phasor, per unit."""
    return phasor(waves(*disturbance, **options), column, start_s) / phasor(waves(), column, start_s) - 1


@pytest.mark.parametrize(("keys", "column", "expected"), [
    ({"kind": "leakage", "location": "A"}, IA, -0.002j),
    ({"kind": "loose_contact", "location": "A"}, IA, 0.002),
    ({"kind": "ratio_step", "input": "VB"}, VB, 0.002),
])
def test_bursts_move_one_phasor_and_move_it_back(keys, column, expected):
    bursts = [{**keys, "start_s": 0.5, "change_pu": 0.002, "on_s": 0.25, "off_s": 0.25}]
    assert [change(bursts, column, start_s) for start_s in (0.3, 0.6, 0.85, 1.1)] == pytest.approx(
        [0, expected, 0, expected], abs=2e-5)


def test_a_skew_delays_the_currents_alone():
    assert change([], IA, skew_s=430e-6) == pytest.approx(cmath.rect(1, -2 * math.pi * 60 * 430e-6) - 1, abs=1e-3)
    assert change([], VA, skew_s=430e-6) == pytest.approx(0, abs=1e-9)


def test_a_cvt_turns_with_the_frequency_and_starts_settled():
    def angle(hz):
        through, direct = (phasor(waves(cvt_q=q, offset_hz=hz - 60), VA, 0, hz) for q in (0.3, 0))
        return cmath.phase(through / direct)

    assert 0.4 * 0.3 <= (angle(60) - angle(64)) / (64 / 60 - 60 / 64) <= 0.3


def test_an_offset_and_a_tone_are_in_one_input():
    added = waves({"kind": "offset", "input": "va", "start_s": 0.5, "change_pu": 0.01, "decay_s": 0.5},
                  {"kind": "tone", "input": "vb", "start_s": 0.5, "change_pu": 0.01, "hz": 160}) - waves()
    volts = 0.01 * SOLID.bank().circuit.base_v
    assert (added[3840, VA], abs(phasor(added, VB, 1, 160))) == pytest.approx((volts / math.e, volts))
    assert not added[:1920].any() and not added[:, 2:].any()


def test_flicker_has_its_depth_and_inrush_its_second_harmonic():
    flicker = waves({"kind": "flicker", "start_s": 0, "change_pu": 0.01}, seconds=8)
    levels = np.array([abs(phasor(flicker, VA, k / 60, cycles=1)) for k in range(470)])
    assert levels.std() / levels.mean() == pytest.approx(0.01, rel=0.3)
    inrush = waves({"kind": "inrush", "start_s": 0.5, "change_pu": 0.05, "decay_s": 100})
    seconds = [abs(phasor(inrush, column, 1, 120) / phasor(inrush, column, 0.2)) for column in range(3)]
    assert max(seconds) == pytest.approx(0.03, rel=0.1)


def test_a_saturating_ct_loses_current():
    assert abs(1 + change([{"kind": "ct_saturation", "input": "ia", "start_s": 0.3, "limit_pu": 0.5}], IA)) < 0.85


def test_a_restrike_draws_current_after_the_breaker_has_cleared():
    peaks = [np.abs(waves({"kind": "bank_off", "start_s": 0.5, "restrike": restrike})[1980:2100, IA]).max()
             for restrike in (False, True)]
    assert peaks[0] < 0.1 * SOLID.bank().circuit.base_a < peaks[1]


def test_the_samples_do_not_depend_on_the_blocks():
    simulation = simulate(SOLID, "", {"kind": "flicker", "start_s": 0.1, "change_pu": 0.01},
                          {"kind": "tone", "input": "ia", "start_s": 0.2, "change_pu": 0.01, "hz": 97},
                          gain_wander_pu=1e-3, cvt_q=0.2, skew_s=3e-4, **CLEAN)
    run = simulation.start()
    pieces = np.vstack([run.advance(n).analog for n in (1, 700, 59, 5000)])
    assert pieces == pytest.approx(samples(simulation).analog, abs=1e-6)


@pytest.mark.parametrize(("keys", "message"), [
    ({"kind": "offset", "input": "vn", "change_pu": 0.1}, "not wired. Use one of: va"),
    ({"kind": "ct_saturation", "input": "va", "limit_pu": 2}, "needs a current"),
    ({"kind": "leakage", "location": "A", "change_pu": 0.1, "on_s": 1}, "both on_s and off_s"),
    ({"kind": "leakage", "location": "A", "change_pu": -0.1}, "above 0"),
])
def test_a_condition_that_cannot_be_is_refused(keys, message):
    with pytest.raises((InputError, ValueError), match=message):
        simulate(SOLID, "", {"start_s": 1, **keys})
