import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caprelay.analysis.estimate import METHODS
from caprelay.analysis.phasors import PhasorStudy
from caprelay.analysis.waveforms import Waveforms
from caprelay.common.samples import Channel
from support.prony_signal import MODES, PHASOR_KA, mean_error_pct, transient


def study(samples, rate_hz=3840, **options):
    return PhasorStudy(Waveforms("made", (Channel("IA", "A"),), samples[:, None], rate_hz, 60), **options)


def peak_phasor(found):
    return 2**0.5 * found.rms * np.exp(1j * np.radians(found.angle_deg))


def cosine(phasor, time_s, frequency_hz=60):
    return (phasor * np.exp(2j * np.pi * frequency_hz * time_s)).real


@pytest.mark.parametrize(("frequency_hz", "limit_pct"), [(60, 0.25), (59.9, 0.5)])
def test_prony_is_near_the_bound_on_the_thesis_signal(frequency_hz, limit_pct):
    assert mean_error_pct("prony", 25, frequency_hz) <= limit_pct


def test_the_four_cycle_dft_is_27_percent_off():
    assert mean_error_pct("dft4", 3) == pytest.approx(27.4, abs=0.3)


@pytest.mark.parametrize("rate_hz", [1200, 3840, 4000, 15360])
def test_clean_modes_are_found_exactly(rate_hz):
    time_s = np.arange(rate_hz // 15) / rate_hz
    found = study(cosine(PHASOR_KA, time_s) + transient(time_s), rate_hz).phasors("prony")["IA"]
    assert peak_phasor(found) == pytest.approx(PHASOR_KA, rel=1e-4)
    modes = [(mode.peak, 1 / mode.decay_per_s, mode.frequency_hz, mode.angle_deg) for mode in found.modes]
    np.testing.assert_allclose(modes, MODES, rtol=1e-3)


@given(
    rate_hz=st.sampled_from([600, 960, 1000, 3840, 4000, 15360]),
    frequency_hz=st.floats(57, 63),
    cycles=st.floats(4.3, 30),
    angle=st.floats(-3, 3),
)
def test_every_method_reads_a_steady_wave(rate_hz, frequency_hz, cycles, angle):
    time_s, phasor = np.arange(cycles * rate_hz // 60) / rate_hz, 100 * np.exp(1j * angle)
    steady = study(cosine(phasor, time_s, frequency_hz) + cosine(4j, time_s, 3 * frequency_hz) + 2, rate_hz)
    assert steady.fault is None
    assert steady.frequency_hz == pytest.approx(frequency_hz, abs=1e-4)
    for method in METHODS:
        found = steady.phasors(method)["IA"]
        assert (found.method, found.note) == (method, None)
        assert peak_phasor(found) == pytest.approx(phasor, rel=1e-4)


@pytest.mark.parametrize("noise", [1e-3, 1e-2, 1e-1])
def test_noise_is_neither_a_fault_nor_a_mode(noise):
    time_s = np.arange(4000) / 4000
    for seed in range(5):
        noisy = study(cosine(1, time_s) + np.random.default_rng(seed).normal(0, noise, 4000), 4000)
        found = noisy.phasors("prony")["IA"]
        assert (noisy.fault, found.method, found.modes) == (None, "prony", ())
        assert peak_phasor(found) == pytest.approx(1, abs=0.4 * noise)


def test_the_offset_filters_beat_the_dft_on_a_decaying_offset():
    time_s = np.arange(96) / 3840
    offset = study(cosine(1, time_s) - np.exp(-time_s * 30))
    errors = {name: abs(peak_phasor(offset.phasors(name)["IA"]) - 1) for name in METHODS if offset.has_room(name)}
    assert errors["dft1"] > 0.08
    assert errors["cosine"] < 0.015 and errors["least-squares"] < 0.005 and errors["mimic"] < 1e-6


@pytest.mark.parametrize("afterwards", [0, 0.5], ids=["breaker opens", "cleared elsewhere"])
def test_the_window_is_the_fault_and_the_angle_is_the_first_samples(afterwards):
    time_s = np.arange(2000) / 4000
    faulted = cosine(PHASOR_KA, time_s, 59.8) + transient(np.maximum(time_s - 0.2, 0))
    load = cosine(0.5, time_s, 59.8)
    current = np.select([time_s < 0.2, time_s < 0.29], [load, faulted], 2 * afterwards * load)
    cleared = study(current + np.random.default_rng(0).normal(0, 1e-3, 2000), 4000)
    assert cleared.fault_s == pytest.approx(0.2, abs=1e-3)
    assert 0.2 < cleared.start_s < 0.204 and 0.28 < cleared.end_s <= 0.29
    assert peak_phasor(cleared.phasors("prony")["IA"]) == pytest.approx(PHASOR_KA, rel=2e-3)


def test_a_poor_fit_says_so_and_falls_back():
    time_s = np.arange(384) / 3840
    arcing = study(cosine(1, time_s) * np.where(time_s % 0.037 < 0.02, 1, -0.3), start_s=0, cycles=6)
    found = arcing.phasors("prony")["IA"]
    assert (found.method, found.modes) == ("least-squares", ())
    assert "the Prony fit is poor" in found.note
    assert found.rms == arcing.phasors("least-squares")["IA"].rms


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_flat_channel_reads_zero(level):
    found = study(np.full(200, level), 1200).phasors("prony")["IA"]
    assert found.rms == pytest.approx(0, abs=1e-6)


def test_a_channel_of_noise_alone_is_not_a_poor_fit():
    found = study(np.random.default_rng(0).normal(size=512)).phasors("prony")["IA"]
    assert (found.note, found.modes) == (None, ()) and found.rms < 0.2
