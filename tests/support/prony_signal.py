"""Rubeena's (2014) test signal: four cycles of a fault current near a series capacitor, in kA."""

import numpy as np

from caprelay.analysis.phasors import PhasorStudy
from caprelay.analysis.waveforms import Waveforms
from caprelay.common.samples import Channel

RATE_HZ = 3840
TIME_S = np.arange(256) / RATE_HZ
PHASOR_KA = 3 * np.exp(-1j * np.radians(47))  # peak
# Peak, time constant, frequency and angle.
MODES = [(0.23, 0.04, 0, 0), (4.4, 0.024, 30, 142), (8, 0.02, 42, -17)]
NOISE_KA = 0.01 * 3 / 2**0.5  # 40 dB below the fundamental


def transient(time_s=TIME_S):
    return sum(
        peak * np.exp(-time_s / tau_s) * np.cos(2 * np.pi * hz * time_s + np.radians(degrees))
        for peak, tau_s, hz, degrees in MODES
    )


def fault_current(seed, frequency_hz=60.0, orders=range(2, 21)):
    """With uniform noise, and 5 % distortion shared equally among `orders`, at random angles."""
    random = np.random.default_rng(seed)
    angle = 2 * np.pi * frequency_hz * TIME_S
    current = (PHASOR_KA * np.exp(1j * angle)).real + transient()
    for order in orders:
        current += 0.05 * 3 / len(orders) ** 0.5 * np.cos(order * angle + random.uniform(0, 2 * np.pi))
    return current + random.uniform(-1, 1, len(TIME_S)) * NOISE_KA * 3**0.5


def mean_error_pct(method, n_runs, frequency_hz=60.0, orders=range(2, 21)):
    """The mean total vector error of `caprelay phasors`, which is told only that the system is 60 Hz."""
    errors = []
    for seed in range(n_runs):
        samples = fault_current(seed, frequency_hz, orders)[:, None]
        found = PhasorStudy(Waveforms("signal", (Channel("IA", "A"),), samples, RATE_HZ, 60)).phasors(method)["IA"]
        errors.append(abs(2**0.5 * found.rms * np.exp(1j * np.radians(found.angle_deg)) / PHASOR_KA - 1))
    return 100 * np.mean(errors)
