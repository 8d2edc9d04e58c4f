"""Least squares for a steady wave with harmonics plus damped modes, shared by several channels.

Amplitudes are linear and solved exactly; only the modes and the frequency are searched for
(variable projection, with Kaufman's Jacobian). Time is in nominal cycles from the first sample.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Complexes, Floats

# A mode within this many radians of the fundamental, over the window, cannot be told from it.
_MIN_DISTANCE_RAD = 3.0
_MAX_GROWTH_NEPERS = 1.0  # over the window
_MAX_STEPS = 25
# Below this relative noise, differences between models are rounding and not evidence. A simulation that is saved
# in 16 bits has no noise to hide its rounding, which repeats and would be fitted as one mode after another.
_NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class Model:
    """A mode is the real part of `amplitude * exp(pole * time)`; a real pole is a decaying offset."""

    frequency_pu: float
    harmonics: tuple[int, ...]  # the fundamental first
    poles: tuple[complex, ...] = ()
    is_frequency_free: bool = False

    @cached_property
    def exponents(self) -> Complexes:
        steady = 2j * np.pi * self.frequency_pu * np.array(self.harmonics)
        return np.concatenate((steady, np.array(self.poles, dtype=np.complex128)))

    def is_sound(self, time: Floats) -> bool:
        poles, span = np.array(self.poles, dtype=np.complex128), time[-1]
        return bool(
            abs(self.frequency_pu - 1) < 0.15
            and (np.abs(poles - self.exponents[0]) * span > _MIN_DISTANCE_RAD).all()
            and (poles.real * span <= _MAX_GROWTH_NEPERS).all()
            and (np.abs(poles) * time[1] < np.pi).all()
            and 2 * len(self.exponents) + 2 * len(poles) < 0.8 * len(time)
        )

    def moved(self, step: NDArray[np.floating[Any]]) -> Model:
        """`step` holds each mode's decay, then each oscillating mode's speed, then the frequency."""
        poles = np.array(self.poles, dtype=np.complex128)
        swings = poles.imag != 0
        poles += step[: len(poles)]
        poles[swings] += 1j * step[len(poles) : len(poles) + swings.sum()]
        return replace(
            self,
            poles=tuple((poles.real + 1j * np.abs(poles.imag)).tolist()),
            frequency_pu=self.frequency_pu + (float(step[-1]) if self.is_frequency_free else 0.0),
        )


class Fit:
    """The best amplitudes for one model. `samples` is (n_samples, n_channels), of about unit size."""

    def __init__(self, model: Model, time: Floats, samples: Floats) -> None:
        self.model, self.time, self.samples = model, time, samples
        self._waves = np.exp(time[:, None] * model.exponents)
        self._swings = model.exponents.imag != 0
        self._basis = np.hstack((self._waves.real, -self._waves.imag[:, self._swings]))
        # The ridge is far below any noise, and keeps two modes that coincide from being singular.
        self._gram = self._basis.T @ self._basis + 1e-11 * len(time) * np.eye(self._basis.shape[1])
        weights = np.linalg.solve(self._gram, self._basis.T @ samples)
        self.amplitudes: Complexes = weights[: len(self._swings)].astype(np.complex128)
        self.amplitudes[self._swings] += 1j * weights[len(self._swings) :]
        self.residual: Floats = samples - self._basis @ weights
        self.cost = float(np.sum(self.residual**2)) + samples.size * _NOISE_FLOOR**2
        n_searched = len(model.poles) + sum(pole.imag != 0 for pole in model.poles) + model.is_frequency_free
        self.n_unknowns = weights.size + n_searched

    @property
    def score(self) -> float:
        """The Bayesian information criterion: lower is better.

        A swing costs one unknown more, since a search over frequency always finds something in noise.
        """
        n_charged = self.n_unknowns + sum(pole.imag != 0 for pole in self.model.poles)
        return float(self.samples.size * np.log(self.cost) + n_charged * np.log(self.samples.size))

    @property
    def noise_variance(self) -> float:
        return self.cost / max(1, self.samples.size - self.n_unknowns)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """How the wave moves with each searched unknown, in the order of `Model.moved`: the part that no
        amplitudes can imitate, (n_values, n_searched), and the amplitudes that imitate the rest."""
        n_steady = len(self.model.harmonics)
        timed = self.time[:, None] * self._waves
        modes = timed[:, None, n_steady:] * self.amplitudes[n_steady:].T
        parts = [modes.real, -modes.imag[:, :, self._swings[n_steady:]]]
        if self.model.is_frequency_free:
            speeds = 2j * np.pi * np.array(self.model.harmonics)[:, None]
            parts.append((timed[:, :n_steady] @ (speeds * self.amplitudes[:n_steady])).real[:, :, None])
        slopes = np.concatenate(parts, axis=2)
        flat = slopes.reshape(len(self.time), -1)
        imitation = np.linalg.solve(self._gram, self._basis.T @ flat)
        return (
            (flat - self._basis @ imitation).reshape(self.samples.size, -1),
            imitation.reshape(len(imitation), *slopes.shape[1:]),
        )

    @cached_property
    def _covariance(self) -> Floats:
        jacobian = self._slopes[0]
        return np.asarray(np.linalg.pinv(jacobian.T @ jacobian, hermitian=True))

    def frequency_error_pu(self) -> float:
        """The standard error of a free frequency."""
        return float(np.sqrt(self.noise_variance * abs(self._covariance[-1, -1])))

    def phasor_errors(self) -> Floats:
        """The rms error of each channel's fundamental, were the residual white noise."""
        rows = [0, len(self._swings)]
        variance = np.linalg.inv(self._gram)[rows, rows].sum()
        imitation = self._slopes[1][rows]
        searched = np.einsum("rcp,pq,rcq->c", imitation, self._covariance, imitation)
        return np.asarray(np.sqrt(self.noise_variance * np.abs(variance + searched)))

    def refined(self) -> Fit:
        """Levenberg-Marquardt, until a step gains much less than one sample's noise."""
        fit, damping = self, 1e-3
        if not (self.model.poles or self.model.is_frequency_free):
            return fit
        for _ in range(_MAX_STEPS):
            jacobian = fit._slopes[0]
            normal = jacobian.T @ jacobian
            scales = np.diag(np.diag(normal) + 1e-20)
            step = np.linalg.solve(normal + damping * scales, jacobian.T @ fit.residual.ravel())
            model = fit.model.moved(step)
            trial = Fit(model, self.time, self.samples) if model.is_sound(self.time) else fit
            if trial.cost >= fit.cost:
                damping *= 10
                if damping > 1e3:
                    break
                continue
            gain, fit, damping = fit.cost - trial.cost, trial, damping / 10
            if gain < 0.02 * fit.noise_variance * self.samples.shape[1]:
                break
        return fit

    def with_model(self, model: Model) -> Fit | None:
        """The refined fit of another model to the same samples, if that model is sound."""
        return Fit(model, self.time, self.samples).refined() if model.is_sound(self.time) else None
