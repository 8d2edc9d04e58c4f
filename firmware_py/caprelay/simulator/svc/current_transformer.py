"""A CT that saturates: a resistive burden, and a magnetising current that is a steep power of the flux."""

from __future__ import annotations

import math

from caprelay.common.samples import Floats

_STEEPNESS = 20  # typical of grain-oriented steel
# The magnetising current's peak at unit flux, per unit of the limit: its rms value is then a tenth.
_MAGNETISING_PU = 0.1 / math.sqrt(2 * math.comb(2 * _STEEPNESS, _STEEPNESS) / 4**_STEEPNESS)
_STEPS_PER_SAMPLE = 2


class SaturatingCt:
    """`limit_a` is the steady rms current at which the error reaches about 10 %."""

    def __init__(self, limit_a: float, frequency_hz: float, rate_hz: float) -> None:
        self._peak_a = math.sqrt(2) * limit_a
        self._step_rad = 2 * math.pi * frequency_hz / rate_hz / _STEPS_PER_SAMPLE
        self._flux_pu = self._last_pu = 0.0

    def _step(self, primary_pu: float) -> float:
        """Backward Euler. Newton's method starts above the root, where it cannot overshoot."""
        free = self._flux_pu + self._step_rad * primary_pu
        gain = self._step_rad * _MAGNETISING_PU
        flux = min(abs(free), (abs(free) / gain) ** (1 / _STEEPNESS))
        while (excess := flux + gain * flux**_STEEPNESS - abs(free)) > 1e-9 * (1 + abs(free)):
            flux -= excess / (1 + gain * _STEEPNESS * flux ** (_STEEPNESS - 1))
        before, self._flux_pu = self._flux_pu, math.copysign(flux, free)
        return (self._flux_pu - before) / self._step_rad

    def distort(self, primary_a: Floats) -> list[float]:
        """The secondary current, in primary amperes. Lost samples stay lost."""
        secondary_a = []
        for now_pu in (primary_a / self._peak_a).tolist():
            if not math.isnan(now_pu):
                self._step((self._last_pu + now_pu) / 2)
                self._last_pu, now_pu = now_pu, self._step(now_pu)
            secondary_a.append(now_pu * self._peak_a)
        return secondary_a
