"""What goes wrong in one input after its transformer: wandering gain, an offset, a tone, a saturating CT."""

from __future__ import annotations

import math

import numpy as np

from caprelay.common.samples import Floats
from caprelay.simulator.scenario import Disturbance
from caprelay.simulator.svc.current_transformer import SaturatingCt

WANDER_BANDS_HZ = (0.2, 1.0, 5.0)  # each holds a third of the variance
_WANDER_KNOTS_PER_S, _TONES_PER_BAND = 40, 6


class GainWander:
    """Sums of slow tones, so that the samples do not depend on how they are cut into blocks."""

    def __init__(self, rms_pu: float, n_channels: int, rng: np.random.Generator) -> None:
        self._hz = np.concatenate([rng.uniform(0, band_hz, _TONES_PER_BAND) for band_hz in WANDER_BANDS_HZ])
        self._weights = rng.standard_normal((2 * len(self._hz), n_channels)) * rms_pu / math.sqrt(len(self._hz))

    def apply(self, analog: Floats, times_s: Floats) -> None:
        places = times_s * _WANDER_KNOTS_PER_S
        knots = places.astype(np.int64)
        angles = 2 * np.pi * np.outer(np.arange(knots[0], knots[-1] + 2) / _WANDER_KNOTS_PER_S, self._hz)
        gains = 1 + np.hstack([np.cos(angles), np.sin(angles)]) @ self._weights
        rows = knots - knots[0]
        analog *= gains[rows] + (places - knots)[:, None] * np.diff(gains, axis=0)[rows]


class InputFault:
    """One disturbance on one recorded channel. `rating` is that channel's, as recorded."""

    def __init__(self, disturbance: Disturbance, column: int, rating: float, nominal_hz: float, rate_hz: float) -> None:
        self.column, self._disturbance, self._size = column, disturbance, (disturbance.change_pu or 0.0) * rating
        self._ct = SaturatingCt(disturbance.limit_pu * rating, nominal_hz, rate_hz) if disturbance.limit_pu else None

    def apply(self, wave: Floats, times_s: Floats) -> None:
        if self._ct:
            wave[:] = self._ct.distort(wave)
            return
        since_s = times_s - self._disturbance.start_s
        added = self._size * np.exp(-since_s / (self._disturbance.decay_s or math.inf))
        if self._disturbance.hz:
            added *= math.sqrt(2) * np.sin(2 * np.pi * self._disturbance.hz * since_s)
        wave += added
