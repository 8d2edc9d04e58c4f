"""For each place, the measure of its capacitance that the tolerances and the transformers' errors upset least."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caprelay.common.samples import Complexes, Floats

# The limits of a sound bank: racks within a band of 5 %, and protection class transformers.
_TOLERANCE, _RATIO_ERROR, _ANGLE_ERROR_RAD = 0.025, 0.03, math.radians(1)
_ROUNDS = 8
_LEAST_SHARE = 0.01  # of the largest error's effect, so that none gets an endless weight


class Gauge(NamedTuple):
    """The real part of the inputs' product with the conjugate `weights` is the change, whatever the bus does."""

    weights: Complexes
    tolerated: float  # the most that a sound bank reads


def _parts(vectors: Complexes) -> Floats:
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def _least_upset(signature: Floats, errors: Floats) -> Floats:
    """Reweighted least squares makes the sum of the errors' effects least, where plain ones do that for its square."""
    effects = np.ones(len(errors))
    for _ in range(_ROUNDS):
        spread = errors.T / effects @ errors
        weights = np.linalg.solve(spread + 1e-9 * (spread.trace() + 1e-9) * np.eye(len(spread)), signature)
        weights /= weights @ signature
        effects = abs(errors @ weights)
        effects = np.maximum(effects / (effects.max() + 1e-30), _LEAST_SHARE)
    return weights


def gauges(healthy: Complexes, buses: Complexes, capacitors: Sequence[Complexes],
           signatures: Sequence[Complexes]) -> list[Gauge]:
    """`buses` are what the inputs read for each sequence, and `capacitors` for a change of 1 in each capacitor."""
    moved = _parts(np.vstack([buses, 1j * buses])).T
    unmoved = np.eye(len(moved)) - moved @ np.linalg.lstsq(moved, np.eye(len(moved)), rcond=1e-6)[0]  # by any bus
    errors = _parts(np.vstack([_TOLERANCE * np.array(capacitors), np.diag(healthy) * _RATIO_ERROR,
                               np.diag(healthy) * 1j * _ANGLE_ERROR_RAD])) @ unmoved
    found = []
    for signature in (_parts(each) @ unmoved for each in signatures):
        if np.linalg.norm(signature) < 1e-6:
            found.append(Gauge(np.zeros_like(healthy), math.inf))
            continue
        weights = _least_upset(signature, errors)
        real, imaginary = np.split(unmoved @ weights, 2)
        found.append(Gauge(real + 1j * imaginary, float(abs(errors @ weights).sum())))
    return found
