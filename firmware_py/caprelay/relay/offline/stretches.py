"""The stretches of some samples over which a bank is in service and its residuals stand still."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from caprelay.common.median import median
from caprelay.common.samples import Block, Complexes, Floats, Layout
from caprelay.relay.offline.residuals import Residuals
from caprelay.settings.channels import BreakerWire

_MOST_HARMONICS = 25
_LEVEL_PU = (0.6, 1.4)
_FREQUENCY_PU = (0.9, 1.1)
_BUS_MOVE_PU = 0.03  # from one cycle to the next; flicker stays below it
_LEAST_STEP_ELEMENTS = 0.35
_LEAST_STEP_CHI2 = 30.0
_LEAST_NOISE_ELEMENTS = 1e-3
_LASTING_SHARE = 0.03  # of a cycle's noise does not average away, since real noise is not white


@dataclass(frozen=True)
class Stretch:
    """Samples `first` up to `end`. The means are over its one-cycle windows."""

    first: int
    end: int
    n_cycles: float
    waves: Complexes
    frequency_pu: float
    residual: Floats
    scatter: Floats  # the variance of one cycle's residual

    @property
    def variance_share(self) -> float:
        """Of one cycle's variance, what is left in the mean."""
        return 1 / self.n_cycles + _LASTING_SHARE


@lru_cache(maxsize=256)
def _cycle_weights(period: float) -> Floats:
    """(n_samples, 2): one cycle's rms phasor, blind to an offset and to harmonics, whole samples or not."""
    orders = np.arange(1, min(_MOST_HARMONICS, int(0.45 * period)) + 1)
    angles = 2 * np.pi / period * np.arange(round(period))[:, None] * orders
    basis = np.hstack((np.cos(angles), -np.sin(angles), np.ones((len(angles), 1))))
    return basis @ np.linalg.solve(basis.T @ basis, np.eye(basis.shape[1])[:, [0, len(orders)]]) / math.sqrt(2)


def _recorded_poles(breaker: BreakerWire | None, layout: Layout) -> list[tuple[int, bool]]:
    """The column of each status of a breaker that the layout has, and its value when open."""
    status = [name.strip().casefold() for name in layout.status]
    return [(status.index(pole.id.casefold()), pole.invert)
            for pole in (breaker.poles or (breaker,) if breaker else ()) if pole.id.casefold() in status]


class StretchFinder:
    """For the samples of one layout. A step is timed to one of `windows_per_cycle` parts of a cycle."""

    def __init__(self, residuals: Residuals, layout: Layout, windows_per_cycle: int) -> None:
        self._residuals, zone = residuals, residuals.zone
        self._period = layout.rate_hz / zone.bank.frequency_hz
        self._hop = max(1, round(self._period / windows_per_cycle))
        self._per_cycle = math.ceil(self._period / self._hop)
        named = zone.channels.named
        mixing = np.zeros((len(layout.analog), len(zone.balance.roles)), complex)
        for at, role in enumerate(zone.balance.roles):
            for source, factor in (zone.derivations[role].factors() if role in zone.derivations else {role: 1}).items():
                mixing[layout.column(named[source].id), at] += factor * named[source].factor
        self._columns = np.flatnonzero(mixing.any(axis=1))
        bases = np.array([zone.circuit.base(role) for role in zone.balance.roles])
        self._mixing = mixing[self._columns] / np.where(residuals.is_current, 1j * bases, bases)
        self._poles = _recorded_poles(zone.channels.breaker, layout)
        self._shared = np.isin(self._columns, [layout.column(wire.id) for wire in zone.channels.shared.values()])
        self._other_steps = [(step, _recorded_poles(step.breaker, layout)) for step in zone.channels.other_steps]

    def _inputs(self, block: Block) -> Floats:
        """Shared CTs read as they would with every step in. They are missing if a step's status is not recorded."""
        analog = block.analog[:, self._columns]
        if self._shared.any():
            every_mvar = self._residuals.zone.mvar + sum(step.mvar for step, _ in self._other_steps)
            in_mvar = np.full(len(block), every_mvar)
            for step, poles in self._other_steps:
                if step.breaker and len(poles) < max(len(step.breaker.poles), 1):
                    in_mvar[:] = math.nan
                elif poles:
                    in_mvar -= step.mvar * np.any([block.status[:, at] == invert for at, invert in poles], axis=0)
            analog[:, self._shared] *= (every_mvar / in_mvar)[:, None]
        return analog

    def _phasors(self, analog: Floats, period: float, hop: int) -> Complexes:
        weights = _cycle_weights(round(period, 3))
        parts = sliding_window_view(analog, len(weights), axis=0)[::hop] @ weights
        return np.asarray((parts[..., 0] + 1j * parts[..., 1]) @ self._mixing)

    def _frequency_pu(self, levels: Complexes, hop: int, guess_pu: float) -> Floats:
        """Between each window and the next."""
        turn = 2 * np.pi * hop / self._period
        return np.asarray(guess_pu + np.angle(levels[1:] * levels[:-1].conj() * np.exp(-1j * turn * guess_pu)) / turn)

    def _waves(self, phasors: Complexes, frequency_pu: float) -> Complexes:
        """A current's wave is its charge."""
        waves = phasors / np.where(self._residuals.is_current, frequency_pu, 1.0)
        return waves / self._residuals.level(waves)[..., None]

    def _usable(self, block: Block, waves: Complexes, sizes: Floats, width: int) -> NDArray[np.bool_]:
        usable = self._residuals.is_in_service(waves, has_status=bool(self._poles))
        usable &= (sizes > _LEVEL_PU[0]) & (sizes < _LEVEL_PU[1])
        for column, invert in self._poles:
            n_open = np.concatenate(([0], np.cumsum(block.status[:, column] == invert)))
            usable &= (n_open[width:] == n_open[:-width])[:: self._hop]
        bus, lag = waves[:, self._residuals.drive] * sizes[:, None], self._per_cycle
        usable[lag:] &= ~(np.abs(bus[lag:] - bus[:-lag]).max(axis=1) > _BUS_MOVE_PU)
        return usable

    def _split(self, rows: Floats, first: int, end: int, variance: Floats) -> list[tuple[int, int]]:
        """Cut the windows at their clearest step, leaving out those that span it, and then each side again."""
        gap = self._per_cycle
        n_before = np.arange(1, end - first - gap)
        if not len(n_before):
            return [(first, end)]
        sums, n_after = np.cumsum(rows[first:end], axis=0), end - first - gap - n_before
        steps = (sums[-1] - sums[n_before + gap - 1]) / n_after[:, None] - sums[n_before - 1] / n_before[:, None]
        chi2 = (steps**2 / variance).sum(axis=1) / (gap / (n_before + gap - 1) + gap / (n_after + gap - 1))
        chi2[self._residuals.size_elements(steps) < _LEAST_STEP_ELEMENTS] = 0.0
        if chi2.max() < _LEAST_STEP_CHI2:
            return [(first, end)]
        cut = first + int(n_before[np.argmax(chi2)])
        return self._split(rows, first, cut, variance) + self._split(rows, cut + gap, end, variance)

    def find(self, block: Block) -> list[Stretch]:
        """In order. Each is two cycles long or more."""
        if len(block) < 2.2 * self._period:
            return []
        with np.errstate(all="ignore"):
            return self._find(block)

    def _find(self, block: Block) -> list[Stretch]:
        residuals, analog, cycle = self._residuals, self._inputs(block), round(self._period)
        levels = residuals.level(self._phasors(analog, self._period, cycle))
        live = np.minimum(np.abs(levels[1:]), np.abs(levels[:-1])) > _LEVEL_PU[0]
        frequency_pu = float(median(self._frequency_pu(levels, cycle, 1.0)[live])) if live.any() else 0.0
        if not _FREQUENCY_PU[0] < frequency_pu < _FREQUENCY_PU[1]:
            return []
        phasors = self._phasors(analog, self._period / frequency_pu, self._hop)
        width, lag = round(round(self._period / frequency_pu, 3)), self._per_cycle
        levels, waves = residuals.level(phasors), self._waves(phasors, frequency_pu)
        usable, rows = self._usable(block, waves, np.abs(levels), width), residuals.of(waves, frequency_pu)
        if not (paired := usable[lag:] & usable[:-lag]).any():
            return []
        # The median square of a difference of two normal values is 0.91 of their variance.
        variance = median((rows[lag:] - rows[:-lag])[paired] ** 2) / 0.91
        variance = np.repeat((variance[::2] + variance[1::2]) / 2,
                             2) + (_LEAST_NOISE_ELEMENTS * residuals.smallest) ** 2
        edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2).tolist()
        found = []
        for first, end in (span for run in edges for span in self._split(rows, run[0], run[1], variance)):
            if end - first > lag:
                own_pu = float(self._frequency_pu(levels[first:end], self._hop, frequency_pu).mean())
                mean = self._waves((phasors[first:end] / levels[first:end, None]).mean(axis=0), own_pu)
                n_cycles = ((end - first - 1) * self._hop + width) / width
                scatter = rows[first:end].var(axis=0) * n_cycles / (n_cycles - 1.3)
                found.append(Stretch(first * self._hop, (end - 1) * self._hop + width, n_cycles, mean, own_pu,
                                     residuals.of(mean, own_pu), np.repeat((scatter[::2] + scatter[1::2]) / 2, 2)))
        return found
