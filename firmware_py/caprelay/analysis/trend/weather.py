"""What the weather does to a bank's residuals, as far as it is known before any is seen."""

from __future__ import annotations

import numpy as np

from caprelay.analysis.trend.readings import DAY_S
from caprelay.common.samples import Floats
from caprelay.relay.offline.residuals import Residuals

# Standard deviations, in per unit of capacitance or of an input. Film capacitors lose 0.04 % a kelvin.
_AIR_PU = 0.01  # all locations alike: 25 K
_CALM_PU = 1e-4  # between locations, on a night without sun: 0.25 K
_SUN_PU = 1.5e-3  # between locations, when the sun may be on any of them: 4 K
_CALM_INPUT_PU = 3e-5
_SUN_INPUT_PU = 3e-4
_SEASON_PU = 1.5e-4  # over a season, from the units' unequal temperature coefficients; as much from each input
_SEASON_S = 90 * DAY_S
_LEAST_ELEMENTS = 0.02


class Weather:
    """Covariances are in *calm units*, in which that of a calm night is the identity."""

    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        sizes = np.abs(residuals.balance.nominal)

        def covariance(capacitance_pu: float, input_pu: float, air_pu: float = 0.0) -> Floats:
            return residuals.thermal_covariance(capacitance_pu, air_pu) + residuals.input_covariance(input_pu * sizes)

        self.identity = np.eye(len(residuals.all_alike))
        floor = (_LEAST_ELEMENTS * residuals.smallest) ** 2 * self.identity
        calm = covariance(_CALM_PU, _CALM_INPUT_PU, _AIR_PU) + floor
        self.from_calm = np.linalg.cholesky(calm)
        self.to_calm = np.linalg.inv(self.from_calm)
        self.sun = self.to_calm @ covariance(_SUN_PU, _SUN_INPUT_PU) @ self.to_calm.T
        self._season = self.to_calm @ covariance(_SEASON_PU, _SEASON_PU) @ self.to_calm.T
        signatures = residuals.per_element @ self.to_calm.T
        self.signatures = signatures[signatures.any(axis=1)]

    def drift(self, apart_s: float) -> Floats:
        """What averaging cannot remove, between two means that are so far apart."""
        return np.asarray(0.1 * self.identity + min(apart_s / _SEASON_S, 2.0) * self._season)

    def size_elements(self, step: Floats) -> Floats:
        return self.residuals.size_elements(step @ self.from_calm.T)
