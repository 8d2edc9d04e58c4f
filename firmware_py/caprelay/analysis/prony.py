"""Prony-DFT (Rubeena, 2014), with the order and the frequency taken from the data.

The mean over a cycle of N samples is zero for the fundamental and its harmonics, and turns a mode
c z^n into c G(z) z^n, where G(z) = (z^N - 1) / (N (z - 1)). So the averaged signal has the modes' poles z
and nothing else. The thesis divides by G, subtracts the modes and takes a DFT. Here the poles only start a
least-squares fit to the samples themselves, whose fundamental is that DFT without the noise that 1/G adds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caprelay.analysis.filters import harmonic_orders
from caprelay.analysis.modal_fit import Fit, Model
from caprelay.common.samples import Complexes, Floats

MIN_CYCLES = 2.0
MAX_MODES = 16
_MAX_ERROR, _MAX_MISFIT = 0.05, 0.03  # of the signal's rms
_CLOSE_MISFIT = 0.002  # of the signal's rms
_MAX_OVERSHOOT = 1.5
_FIT_SAMPLES_PER_CYCLE = 64
_MAX_SLOW_ORDER = 9
_PENCIL_SAMPLES_PER_CYCLE = 16
_HARMONIC_SIGMAS = 3.0
# What a power system's frequency is before the record is seen: mostly close to nominal, sometimes not.
_USUAL_SPREAD_PU, _UNUSUAL_SPREAD_PU, _UNUSUAL_SHARE = 1e-4, 3e-3, 0.25


def _slow_poles(fit: Fit) -> Iterator[tuple[complex, ...]]:
    """The poles of the one-cycle mean for each model order, by the matrix pencil form of Prony's method."""
    period = 1 / (fit.time[1] * fit.model.frequency_pu)
    window = np.append(np.ones(int(period)), period % 1) / period
    mean = sliding_window_view(fit.samples, len(window), axis=0) @ window
    # Neighbouring samples of a slow signal say the same, so the lags are spread out.
    lag = max(1, round(period / _PENCIL_SAMPLES_PER_CYCLE))
    n_lags = len(mean) // (2 * lag)
    if n_lags < 2:
        return
    hankel = sliding_window_view(mean, n_lags * lag + 1, axis=0)[:, :, ::lag].reshape(-1, n_lags + 1)
    directions = np.linalg.svd(hankel, full_matrices=False)[2].T
    for order in range(1, min(_MAX_SLOW_ORDER, n_lags - 1) + 1):
        shift = np.linalg.lstsq(directions[:-1, :order], directions[1:, :order], rcond=None)[0]
        roots = np.linalg.eigvals(shift).astype(np.complex128)
        roots = roots[(roots.imag > 0) | ((roots.imag == 0) & (roots.real > 0))]
        poles = np.log(roots) / (lag * fit.time[1])
        poles = np.minimum(poles.real, 0) + 1j * poles.imag
        yield tuple(pole for pole in poles.tolist() if replace(fit.model, poles=(pole,)).is_sound(fit.time))


def _next_poles(fit: Fit) -> list[complex]:
    """The damped swing and the offset that best match the residual. The mean hides fast modes."""
    n_points = 4 * len(fit.time)
    speeds = 2 * np.pi * np.fft.rfftfreq(n_points, fit.time[1])
    swings, offsets = [], []
    for decay in (0.0, 0.3, 1.0, 3.0, 9.0):
        envelope = np.exp(-decay * fit.time)[:, None]
        spectrum = np.fft.rfft(fit.residual * envelope, n_points, axis=0)
        power = np.sum(np.abs(spectrum) ** 2, axis=1) / np.sum(envelope**2)
        offsets.append((power[0], decay, 0.0))
        power[np.abs(-decay + 1j * speeds - fit.model.exponents[0]) * fit.time[-1] < 4] = 0
        peak = 1 + int(np.argmax(power[1:-2]))
        swings.append((power[peak], decay, speeds[peak]))
    return [complex(-decay, speed) for _, decay, speed in (max(swings), max(offsets))]


def _best(*fits: Fit | None) -> Fit:
    return min(filter(None, fits), key=lambda fit: fit.score)


def _is_close(fit: Fit) -> bool:
    """In a record without noise, further modes would always fit better, and change nothing that matters."""
    return fit.cost < fit.samples.size * _CLOSE_MISFIT**2


def _choose_modes(steady: Fit) -> Fit:
    # Alone, the steady wave's frequency is pulled by the modes, so their search starts from the first guess.
    best, n_worse = steady.refined(), 0
    for poles in _slow_poles(steady):
        fit = _best(best, steady.with_model(replace(steady.model, poles=poles)))
        best, n_worse = fit, n_worse + 1 if fit is best else 0
        if n_worse == 3:
            break
    while len(best.model.poles) < MAX_MODES and not _is_close(best):
        models = (replace(best.model, poles=(*best.model.poles, pole)) for pole in _next_poles(best))
        fit = _best(best, *map(best.with_model, models))
        if fit is best:
            break
        best = fit
    return _without_spare_modes(best)


def _without_spare_modes(fit: Fit) -> Fit:
    """Later modes can make an earlier one needless, and each one costs the fundamental some accuracy."""
    while poles := fit.model.poles:
        models = [replace(fit.model, poles=poles[:at] + poles[at + 1 :]) for at in range(len(poles))]
        simpler = sorted((Fit(model, fit.time, fit.samples) for model in models), key=lambda each: each.cost)
        best = _best(fit, *(each.refined() for each in simpler[:2]))
        if best is fit:
            break
        fit = best
    return fit


def _without_absent_harmonics(fit: Fit) -> Fit:
    """Harmonics pin the frequency down, but those that are only noise pull it about."""
    harmonics = fit.model.harmonics
    sizes = np.abs(fit.amplitudes[: len(harmonics)]).max(axis=1)
    floor = _HARMONIC_SIGMAS * np.sqrt(2 * fit.noise_variance / len(fit.time))
    kept = tuple(order for order, size in zip(harmonics, sizes, strict=True) if order == 1 or size > floor)
    return fit.with_model(replace(fit.model, harmonics=kept)) or fit


def _likely_frequency_pu(fit: Fit) -> float:
    """The posterior mean: an offset that the noise could have made is mostly discounted."""
    offset, variance = fit.model.frequency_pu - 1, fit.frequency_error_pu() ** 2
    spreads = np.array([_USUAL_SPREAD_PU, _UNUSUAL_SPREAD_PU]) ** 2
    evidence = -0.5 * (offset**2 / (spreads + variance) + np.log(spreads + variance))
    odds = np.array([1 - _UNUSUAL_SHARE, _UNUSUAL_SHARE]) * np.exp(evidence - evidence.max())
    return float(1 + offset * np.sum(odds * spreads / (spreads + variance)) / odds.sum())


@dataclass(frozen=True)
class Decomposition:
    """Amplitudes are peak values against a cosine at the first sample, with a column for each channel."""

    frequency_hz: float
    phasors: Complexes
    poles_per_s: Complexes  # minus the decay rate, plus j times the angular frequency
    modes: Complexes  # (n_poles, n_channels)
    flaw: str | None  # why the phasors should not be trusted

    def transient(self, time_s: Floats) -> Floats:
        return np.asarray((np.exp(time_s[:, None] * self.poles_per_s) @ self.modes).real)


def _flaw(fit: Fit) -> str | None:
    level = float(np.sqrt(np.mean(fit.samples**2))) or 1.0
    error = float(fit.phasor_errors().max()) / level
    # Without modes the error is plain noise, of which no other method has less.
    if fit.model.poles and error > _MAX_ERROR:
        return f"the phasor is uncertain by {error:.0%} of the signal"
    # White noise is in the error above. What is left here is a shape that the modes cannot take.
    misfit = float(np.sqrt(np.mean(fit.residual[1:] * fit.residual[:-1]).clip(0))) / level
    chance = 2 * np.sqrt(fit.noise_variance) / fit.samples.size**0.25 / level
    if misfit > max(_MAX_MISFIT, chance):
        return f"the modes leave {misfit:.0%} of the signal unexplained"
    if np.abs(fit.amplitudes[0]).max() > _MAX_OVERSHOOT * np.abs(fit.samples).max():
        return "the modes cancel a fundamental that the signal never shows"
    return None


def decompose(
    samples: Floats, rate_hz: float, frequency_hz: float, *, nominal_hz: float | None = None
) -> Decomposition:
    """Split channels of like size, `MIN_CYCLES` or more long, into fundamentals and shared modes.

    Given `nominal_hz`, the frequency is estimated too, and `frequency_hz` is where its search starts.
    """
    base_hz = nominal_hz or frequency_hz
    # Means of a few samples keep every mode a mode, with a known gain, and make fast records cheap.
    group = max(1, int(rate_hz / base_hz / _FIT_SAMPLES_PER_CYCLE))
    means = samples[: len(samples) // group * group].reshape(-1, group, samples.shape[1]).mean(axis=1)
    scale = float(np.sqrt(np.mean(means**2))) or 1.0
    time = np.arange(len(means)) * group * base_hz / rate_hz
    harmonics = harmonic_orders(rate_hz / group / frequency_hz)
    model = Model(frequency_hz / base_hz, harmonics, is_frequency_free=nominal_hz is not None)
    fit = _without_absent_harmonics(_choose_modes(Fit(model, time, means / scale)))
    if nominal_hz:
        model = replace(fit.model, frequency_pu=_likely_frequency_pu(fit), is_frequency_free=False)
        fit = fit.with_model(model) or fit
    exponents_per_s = fit.model.exponents * base_hz
    gains = np.exp(np.arange(group)[:, None] / rate_hz * exponents_per_s).mean(axis=0)
    amplitudes = fit.amplitudes * scale / gains[:, None]
    n_steady = len(fit.model.harmonics)
    return Decomposition(
        fit.model.frequency_pu * base_hz, amplitudes[0], exponents_per_s[n_steady:], amplitudes[n_steady:], _flaw(fit)
    )
