"""What an arc furnace or a transformer's inrush adds to the source: a moving envelope and moving harmonics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from caprelay.common.samples import Complexes, Floats
from caprelay.simulator.network import Emf
from caprelay.simulator.scenario import Disturbance
from caprelay.simulator.solver import Solver
from caprelay.simulator.transient import MODULATED_ORDERS

FLICKER_BAND_HZ = (2.0, 15.0)
INRUSH_DECAY_S = 2.0
_KNOTS_PER_S, _REFILL_S, _N_TONES = 120, 1.0, 48
_HARMONIC_BAND_HZ = 5.0
_FLICKER_HARMONIC_SHARE = 0.6  # of the flicker's depth, in each of the orders 2 to 5
_INRUSH_SHAPE = np.array([-1.0, 0.6, 0.5, 0.3, 0.2])  # the dip, then each harmonic, against the dip

# From times to the added phasors (n_times, orders, phases), per unit of each phase's own fundamental.
Envelope = Callable[[Floats], Complexes]


def _complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2))


def _flicker(disturbance: Disturbance, rng: np.random.Generator) -> Envelope:
    """Sums of tones, so that any time can be asked for. `change_pu` is the rms of each phase's magnitude."""
    depth_pu = disturbance.change_pu or 0.0
    low, high = np.log(FLICKER_BAND_HZ)
    flicker_hz = rng.choice((-1, 1), _N_TONES) * np.exp(rng.uniform(low, high, _N_TONES))
    harmonic_hz = rng.uniform(-_HARMONIC_BAND_HZ, _HARMONIC_BAND_HZ, _N_TONES)
    own, common = _complex_normal(rng, _N_TONES, 3), _complex_normal(rng, _N_TONES, 1)
    harmonics = _FLICKER_HARMONIC_SHARE * _complex_normal(rng, _N_TONES, 3 * (MODULATED_ORDERS - 1))

    def envelope(times_s: Floats) -> Complexes:
        tones = np.exp(2j * np.pi * np.outer(times_s, flicker_hz))
        added = np.hstack([tones @ own + (tones @ common).real,
                           np.exp(2j * np.pi * np.outer(times_s, harmonic_hz)) @ harmonics])
        return np.asarray(added.reshape(len(times_s), MODULATED_ORDERS, 3) * depth_pu / math.sqrt(_N_TONES))
    return envelope


def _inrush(disturbance: Disturbance, rng: np.random.Generator) -> Envelope:
    """`change_pu` is the dip of the worst phase."""
    shares = rng.permutation([1.0, *rng.uniform(0.3, 1, 2)])
    turns = np.exp(2j * np.pi * rng.random((MODULATED_ORDERS, 3)))
    turns[0] = 1
    first = abs(disturbance.change_pu or 0.0) * _INRUSH_SHAPE[:, None] * shares * turns
    decay_s = disturbance.decay_s or INRUSH_DECAY_S
    return lambda times_s: np.exp(-(times_s - disturbance.start_s) / decay_s)[:, None, None] * first


class RestlessBus:
    def __init__(self, solver: Solver, emfs: Sequence[Emf], rng: np.random.Generator) -> None:
        self._solver, self._emfs, self._rng = solver, emfs, rng
        self._envelopes: dict[int, Envelope] = {}
        self._n_fills = 0

    def disturb(self, disturbance: Disturbance, begins: bool) -> None:
        if begins:
            make = _flicker if disturbance.kind == "flicker" else _inrush
            self._envelopes[id(disturbance)] = make(disturbance, self._rng)
        else:
            self._envelopes.pop(id(disturbance), None)
        self._fill()

    def _fill(self) -> None:
        solver = self._solver
        self._n_fills += 1
        if not self._envelopes:
            solver.stepper.modulate(None, 1)
            return
        knot_steps = max(1, round(1 / (_KNOTS_PER_S * solver.step_s)))
        n_knots = math.ceil(_REFILL_S / (knot_steps * solver.step_s)) + 2
        times_s = solver.time_s + np.arange(n_knots) * knot_steps * solver.step_s
        volts = np.array([emf.volts[1] for emf in self._emfs])
        carriers = math.sqrt(2) * np.abs(volts) * (volts / np.abs(volts)) ** np.arange(1, MODULATED_ORDERS + 1)[:, None]
        solver.stepper.modulate(sum(envelope(times_s) for envelope in self._envelopes.values()) * carriers, knot_steps)
        solver.at(solver.time_s + _REFILL_S, partial(self._refill, self._n_fills))

    def _refill(self, n_fills: int) -> None:
        if n_fills == self._n_fills:  # else a disturbance has begun or ended since, and queued its own
            self._fill()
