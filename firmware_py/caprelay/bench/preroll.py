"""Carry a record's first cycles backwards in time, so that a relay can settle before the record begins.

Looping the samples would put a jump at each join, unless a cycle is a whole number of them. It would also
make the noise periodic, and a relay that learns its noise would then be far too sure of itself. So the
cycles are fitted as harmonics of their measured frequency, and fresh noise of the same size is added.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caprelay.common.samples import Block, Complexes, Floats

CYCLES_TRIED = (2, 4, 8, 16)
_MAX_ORDER = 50
_FREQUENCY_RANGE = 0.1
_CONVERGED_CYCLES = 1e-4
_STILL_STEADY = 1.4  # how much the misfit may grow when more cycles are taken in
_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class Cycles:
    """A periodic waveform on each channel."""

    period_samples: float
    harmonics: Complexes  # (n_orders, n_channels) peak values at sample 0, from DC upwards
    misfit: Floats  # (n_channels,) rms of what the fit leaves

    def at(self, samples: Floats) -> Floats:
        return np.asarray((_rotors(samples, self.period_samples, len(self.harmonics)) @ self.harmonics).real)


def _rotors(samples: Floats, period_samples: float, n_orders: int) -> Complexes:
    return np.vander(np.exp(2j * np.pi / period_samples * samples), n_orders, increasing=True)


def fit_harmonics(samples: Floats, values: Floats, period_samples: float) -> Cycles:
    """The least-squares fit to `values` (n, n_channels), taken at these sample numbers."""
    n_orders = 1 + max(1, min(_MAX_ORDER, int(0.45 * min(period_samples, len(samples)))))
    if len(samples) < 0.9 * period_samples:  # part of a cycle cannot tell harmonics apart
        n_orders = 2
    rotors = _rotors(samples, period_samples, n_orders)
    basis = np.hstack([rotors.real, -rotors.imag[:, 1:]])
    weights = np.linalg.lstsq(basis, values, rcond=1e-3)[0]
    harmonics = weights[:n_orders].astype(complex)
    harmonics[1:] += 1j * weights[n_orders:]
    spare = max(1, len(samples) - basis.shape[1])
    return Cycles(period_samples, harmonics, np.sqrt(((values - basis @ weights) ** 2).sum(axis=0) / spare))


def fit_cycles(samples: Floats, values: Floats, period_samples: float, nominal_samples: float) -> Cycles:
    """The fit at the frequency that makes the first and the second half agree in phase."""
    half = len(samples) // 2
    for _ in range(3 if half >= 0.9 * period_samples else 0):
        early = fit_harmonics(samples[:half], values[:half], period_samples)
        late = fit_harmonics(samples[half:], values[half:], period_samples)
        turns = late.harmonics[1] * early.harmonics[1].conj()
        variance = early.misfit**2 + late.misfit**2 + 1e-12 * np.abs(turns) + 1e-300
        slip = np.angle((turns / variance).sum()) / (2 * math.pi * (samples[half:].mean() - samples[:half].mean()))
        relative = (1 / period_samples + slip) * nominal_samples
        period_samples = nominal_samples / float(np.clip(relative, 1 - _FREQUENCY_RANGE, 1 + _FREQUENCY_RANGE))
        if abs(slip) * len(samples) < _CONVERGED_CYCLES:
            break
    return fit_harmonics(samples, values, period_samples)


def first_cycles(head: Floats, nominal_samples: float) -> Cycles:
    """The fit to as many of the first cycles as are steady. `head` may have gaps."""
    head = np.where(np.isnan(head).mean(axis=0) > 0.25, np.nan_to_num(head), head)
    whole = np.flatnonzero(~np.isnan(head).any(axis=1))
    best: Cycles | None = None
    for n_cycles in CYCLES_TRIED:
        rows = whole[: math.ceil(n_cycles * nominal_samples)]
        period_samples = best.period_samples if best else nominal_samples
        fit = fit_cycles(rows.astype(float), head[rows], period_samples, nominal_samples)
        if best and (fit.misfit > _STILL_STEADY * best.misfit + 1e-5 * np.abs(best.harmonics[1])).any():
            break
        best = fit
    return best or fit


def preroll(cycles: Cycles, head: Block, n_samples: int) -> Iterator[Block]:
    """The `n_samples` before `head`, with its first status."""
    left_over = np.nan_to_num(head.analog - cycles.at(np.arange(len(head), dtype=float)))
    # A transient swells the misfit but hardly the typical step between samples, so it is not taken for noise.
    steps = np.abs(np.diff(left_over, axis=0, prepend=0.0))
    noise = np.minimum(cycles.misfit, 1.5 * np.median(steps, axis=0))
    n_faded = min(len(head) - 1, round(cycles.period_samples / 2))
    random = np.random.default_rng(0)
    for start in range(-n_samples, 0, _BLOCK_ROWS):
        samples = np.arange(start, min(0, start + _BLOCK_ROWS))
        # Towards the join, the record's own misfit fades in as a mirror image, so that no step is left.
        mirrored = np.minimum(-samples, n_faded)
        fade = np.cos(np.pi / 2 * mirrored / n_faded)[:, None] ** 2 if n_faded else np.zeros((1, 1))
        fresh = noise * random.standard_normal((len(samples), len(noise)))
        values = cycles.at(samples.astype(float)) + fade * left_over[mirrored] + np.sqrt(1 - fade**2) * fresh
        yield Block(values, np.repeat(head.status[:1], len(samples), axis=0))
