"""Tell a steady waveform from a changing one, and measure its frequency."""

from __future__ import annotations

import math

import numpy as np

from caprelay.analysis.filters import dft
from caprelay.common.samples import Floats

MIN_CYCLES = 1.5
_MAX_WINDOWS = 64
_MAX_OFFSET_PU = 0.12
_MAX_CHANGE = 0.05  # from one cycle to the next, of the rms


def cycle_change(samples: Floats, period: float) -> Floats:
    """Each sample less the one a period before. The result starts at sample `ceil(period)`."""
    whole = math.ceil(period)
    if len(samples) <= whole:
        return samples[:0]
    # These weights are exact for the fundamental, which a straight line is not at few samples a cycle.
    later, turn = whole - period, 2 * math.pi / max(period, 3.0)
    first, second = (math.sin(share * turn) / math.sin(turn) for share in (1 - later, later))
    return samples[whole:] - first * samples[:-whole] - second * samples[1 : len(samples) - whole + 1]


def steady_period(samples: Floats, period: float) -> float | None:
    """The samples in a cycle, from the drift of one-cycle phasors; None unless the waveform is steady."""
    samples = samples[:, ~np.isnan(samples).any(axis=0)]
    nominal = period
    if len(samples) < MIN_CYCLES * period or not samples.any():
        return None
    for _ in range(3):
        width = round(period)
        n_windows = min(_MAX_WINDOWS, math.ceil(2 * len(samples) / period))
        firsts = np.linspace(0, len(samples) - width, n_windows).astype(int)
        windows = np.hstack([samples[first : first + width] for first in firsts])
        phasors = dft(windows, period, 1).reshape(n_windows, -1) * np.exp(-2j * np.pi * firsts / period)[:, None]
        drift = np.unwrap(np.angle(phasors @ phasors[0].conj()))
        frequency_pu = nominal * float(1 / period + np.polyfit(firsts, drift, 1)[0] / (2 * np.pi))
        if abs(frequency_pu - 1) > _MAX_OFFSET_PU:
            return None
        period = nominal / frequency_pu
    change = np.mean(cycle_change(samples, period) ** 2) / np.mean(samples**2)
    return period if change < _MAX_CHANGE**2 else None
