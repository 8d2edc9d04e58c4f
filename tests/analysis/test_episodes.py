"""Records in which the first large change is not a lasting fault."""

import numpy as np
import pytest

from caprelay.analysis.phasors import PhasorStudy
from caprelay.analysis.waveforms import load_waveforms
from caprelay.common.samples import Block, Channel, Layout


class Waves:
    """`channels` maps an id, whose first letter gives its unit, to its rms value against time."""

    def __init__(self, channels, rate_hz, seconds, slow):
        time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        waves = [2**0.5 * rms(time_s) * np.cos(2 * np.pi * 50 * time_s - 2 * k) for k,
                 rms in enumerate(channels.values())]
        self._samples = np.column_stack([wave + np.random.default_rng(0).normal(0, 1e-4 * wave.max(), len(wave))
                                         for wave in waves] + [value(time_s) for value in slow.values()])
        self.layout = Layout("r", rate_hz,
                             tuple(Channel(name, "A" if name[0] == "I" else "V") for name in channels | slow))

    def blocks(self):
        yield Block(self._samples, np.empty((len(self._samples), 0), np.uint8))


def study(rate_hz=1600, seconds=0.8, slow=None, **channels):
    found = PhasorStudy(load_waveforms(Waves(channels, rate_hz, seconds, slow or {}), stated_hz=50))
    return found, found.phasors("prony")


def step(before, after, at_s=0.5):
    return lambda time_s: np.where(time_s < at_s, before, after)


@pytest.mark.parametrize("ramp", [lambda t: np.minimum(t / 0.05, 1), lambda t: np.clip(t / 0.2 - 0.2, 0, 1),
                                  lambda t: 1 - np.exp(-t / 0.03)], ids=["short", "late and long", "exponential"])
@pytest.mark.parametrize("fault_a", [4000, 200])
def test_a_simulators_start_up_is_passed_over(ramp, fault_a):
    found, phasors = study(VA=lambda t: 8e4 * ramp(t), IA=lambda t: step(200, fault_a)(t) * ramp(t))
    assert found.fault_s == (pytest.approx(0.5, abs=2e-3) if fault_a > 200 else None)
    assert (phasors["IA"].rms, phasors["VA"].rms) == pytest.approx((fault_a, 8e4), rel=5e-3)


@pytest.mark.parametrize(("cycles", "ring_s"), [(1, 0.02), (1.5, 0.04), (3, 0.06), (1, 1e-4)])
def test_a_fault_that_clears_itself_is_measured_while_it_lasts(cycles, ring_s):
    def residual(time_s):
        return 4500 * (time_s >= 0.1) * np.exp(-np.maximum(time_s - 0.1 - cycles / 50, 0) / ring_s)

    found, phasors = study(U0=residual, UB=step(6000, 6000))
    assert phasors["U0"].rms == pytest.approx(4500, rel=0.05)
    assert found.end_s < 0.1 + (cycles + 0.6) / 50


@pytest.mark.parametrize("volts_after", [8e4, 0], ids=["bus VT", "line VT"])
def test_an_interruption_of_load_is_no_fault(volts_after):
    found, phasors = study(VA=step(8e4, volts_after), IA=step(200, 0))
    assert (found.fault_s, found.interruption_s) == (None, pytest.approx(0.5, abs=3e-3))
    assert phasors["IA"].rms == pytest.approx(200, rel=1e-3)


def test_a_fault_that_is_soon_interrupted_is_still_a_fault():
    found, phasors = study(VA=step(8e4, 8e4), IA=lambda t: step(200, 4000)(t) * (t < 0.555))
    assert (found.fault_s, phasors["IA"].rms) == pytest.approx((0.5, 4000), rel=5e-3)


def test_no_sine_is_fitted_to_magnitudes_and_angles():
    slow = {"V1": step(8e4, 4e4, 0.2), "Va Angle": step(-120.0, -120.0)}
    found, phasors = study(slow=slow, VA=step(8e4, 4e4))
    assert found.fault_s == pytest.approx(0.5, abs=2e-3)
    assert [(phasors[name].rms, phasors[name].value) for name in slow] == [(None, 4e4), (None, -120)]
    assert "not a waveform" in phasors["V1"].note


@pytest.mark.parametrize("rate_hz", [200, 210, 300])
def test_a_few_samples_a_cycle(rate_hz):
    _, phasors = study(rate_hz, VA=step(8e4, 4e4), IA=step(200, 4000))
    assert (phasors["IA"].rms, phasors["VA"].rms) == pytest.approx((4000, 4e4), rel=2e-3)
