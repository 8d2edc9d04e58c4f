"""The phasor filters that relays use.

Each takes (n_samples, n_channels) and the samples in a cycle, whole or not, and reads the end of the window,
where a transient has decayed most. It gives peak phasors against a cosine at the window's first sample.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from caprelay.common.samples import Complexes, Floats

MAX_HARMONIC = 25
MIMIC_CYCLES = 2.0  # the time constant of the offset that the mimic filter cancels


def harmonic_orders(period: float) -> tuple[int, ...]:
    return tuple(range(1, min(MAX_HARMONIC, int((period - 1) / 2)) + 1))


def _fundamental_rows(first: int, n_samples: int, period: float, n_trend_terms: int = 1) -> Complexes:
    """Weights that give the fundamental and ignore harmonics and a polynomial trend.

    Over whole cycles and with a constant trend they are the DFT's, and elsewhere they do not leak as it does.
    """
    angles = 2 * np.pi / period * np.arange(first, first + n_samples)[:, None] * harmonic_orders(period)
    trend = np.vander(np.linspace(-1, 1, n_samples), n_trend_terms)
    weights = np.linalg.pinv(np.hstack((np.cos(angles), -np.sin(angles), trend)))
    return np.asarray(weights[0] + 1j * weights[angles.shape[1]])


def dft(samples: Floats, period: float, cycles: float) -> Complexes:
    n_samples = min(len(samples), round(cycles * period))
    return _fundamental_rows(len(samples) - n_samples, n_samples, period) @ samples[-n_samples:]


def cosine(samples: Floats, period: float) -> Complexes:
    """The DFT's cosine half alone, now and a quarter of a cycle ago."""
    n_samples, delay = round(period), round(period / 4)
    # Centred on the window, the cosine is blind to a ramp, which is most of a decaying offset.
    middle = (n_samples - 1) / 2
    weights = (_fundamental_rows(0, n_samples, period) * np.exp(2j * np.pi * middle / period)).real
    firsts = np.array([len(samples) - n_samples, len(samples) - n_samples - delay])
    outputs = np.array([weights @ samples[first : first + n_samples] for first in firsts])
    angles = 2 * np.pi * (firsts + middle) / period
    real, imaginary = np.linalg.solve(np.column_stack((np.cos(angles), -np.sin(angles))), outputs)
    return np.asarray(real + 1j * imaginary)


def mimic(samples: Floats, period: float) -> Complexes:
    """A one-cycle DFT behind a replica of the line's R and L (Benmouyal's digital mimic)."""
    decay = math.exp(-1 / (MIMIC_CYCLES * period))
    gain = np.exp(2j * np.pi / period) - decay
    return np.asarray(dft(samples[1:] - decay * samples[:-1], period, 1) / gain)


def least_squares(samples: Floats, period: float) -> Complexes:
    """The whole window against harmonics and a quadratic, which stands for a decaying offset."""
    return _fundamental_rows(0, len(samples), period, n_trend_terms=3) @ samples


@dataclass(frozen=True)
class Filter:
    min_cycles: float
    apply: Callable[[Floats, float], Complexes]


FILTERS = {
    "dft1": Filter(1.0, lambda samples, period: dft(samples, period, 1)),
    "dft4": Filter(4.0, lambda samples, period: dft(samples, period, 4)),
    "cosine": Filter(1.4, cosine),
    "mimic": Filter(1.15, mimic),
    "least-squares": Filter(1.4, least_squares),
}
