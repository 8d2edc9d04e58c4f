"""The fewest swaps of units that bring a bank's unbalance signals down.

Swaps that share no unit add up, very nearly, so the search adds their effects one swap deeper at a time. The best
few at each depth are then solved exactly.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.signals import Equation, Signals
from caprelay.bank.units import Units
from caprelay.common.samples import Complexes, Floats

Indices = NDArray[np.intp]

MOST_SWAPS = 12
_MOST_PAIRS = 60_000
_SUMS_PER_DEPTH = 12_000_000  # about a quarter of a second
_SUMS_AT_ONCE = 1_000_000
_MOST_KEPT, _GOOD_SETS = 40_000, 1000
_FRUITLESS_DEPTHS = 2  # the search gives up when this many further swaps gain nothing
_SOLVED_EXACTLY = 60
_FAINT = 0.1  # against the largest, a smaller reading of one element is a side effect


class Gauge(NamedTuple):
    """One signal that is to be brought down."""

    name: str
    equation: Equation
    element_pu: float


class Plan(NamedTuple):
    swaps: list[tuple[int, int]]  # a position, and another position or a spare, which are numbered after them
    unit_farads: Floats  # afterwards, spares included
    unbalance_elements: float
    reached: bool
    fewest: bool  # every smaller set of swaps was tried


def choose_gauges(circuit: Circuit, wired: Collection[str]) -> list[Gauge]:
    """The unbalance signals that are wired, or else the negative-sequence current, which every bank has.

    A tap's differential is left out: it also reads what all units share, which no swap changes and its null takes off.
    """
    own, every = Signals(circuit, wired), Signals(circuit, circuit.roles)
    names = [name for name in ("59N", "60N", "60P", "3I0") if own.equations(name)]
    if "60P" in names and circuit.bank.connection == "h-bridge":
        names.remove("60N")  # which is only their sum
    gauges = []
    for name in [*(names or ["3I2"]), "60X"]:
        for equation in own.equations(name) or every.equations(name):
            readings = [abs(every.value(equation, circuit.solve(circuit.farads({place: Damage(1)})).signals))
                        for place in equation.locations]
            gauges.append(Gauge(name, equation, min(value for value in readings if value > _FAINT * max(readings))))
    return gauges


class Balancer:
    """The unbalance, in elements, is the root of the sum of the squares of the gauges."""

    def __init__(self, units: Units, gauges: list[Gauge]) -> None:
        self.units, self.gauges = units, gauges
        signals = Signals(units.circuit, units.circuit.roles)
        weights = [signals.weights(gauge.equation) for gauge in gauges]
        self._weights = np.array([[own.get(role, 0) for role in units.circuit.roles] for own in weights])
        self._element_pu = np.array([gauge.element_pu for gauge in gauges])

    def _solve(self, farads: Floats) -> Complexes:
        return np.asarray(self._weights @ list(self.units.circuit.solve(farads).signals.values()), complex)

    def signals_pu(self, unit_farads: Floats) -> Complexes:
        """On a balanced bus at nominal voltage, with angles against phase A."""
        return self._solve(self.units.farads(unit_farads[: len(self.units.positions)]))

    def unbalance_elements(self, unit_farads: Floats) -> float:
        return float(np.linalg.norm(self.signals_pu(unit_farads) / self._element_pu))

    def _as_row(self, signals_pu: Complexes) -> Floats:
        return np.ascontiguousarray(signals_pu / self._element_pu).view(float)

    def _pairs(self, movable: NDArray[np.bool_], is_auxiliary: NDArray[np.bool_]) -> tuple[Indices, Indices, bool]:
        """The swaps that change a branch, and whether those are all of them."""
        n_positions, units = len(self.units.positions), np.flatnonzero(movable)
        whole = len(units) * (len(units) - 1) // 2 <= _MOST_PAIRS
        if whole:
            first, second = units[np.array(np.triu_indices(len(units), 1))]
        else:
            first, second = np.sort(np.random.default_rng(0).choice(units, (2, _MOST_PAIRS)), axis=0)
        branch = np.concatenate([self.units.branch, np.full(len(movable) - n_positions, -1)])
        useful = (branch[first] != branch[second]) & (is_auxiliary[first] == is_auxiliary[second])
        return first[useful], second[useful], whole

    def _effects(self, unit_farads: Floats, first: Indices, second: Indices) -> Floats:
        """(n_pairs, 2 * n_gauges) what each swap alone adds."""
        units, n_positions = self.units, len(self.units.positions)
        fitted = unit_farads[:n_positions]
        # Slopes are taken halfway to a perfect bank, which is about where the swaps lead.
        farads = (units.farads(fitted) + units.circuit.healthy_farads) / 2
        steps = 1e-5 * farads * np.eye(len(units.circuit.locations), len(farads))
        slopes = np.array([self._as_row(self._solve(farads + step) - self._solve(farads)) / step.sum()
                           for step in steps])
        effects = np.zeros((len(first), slopes.shape[1]))
        for own, other in ((first, second), (second, first)):
            in_bank = own < n_positions
            change = units.branch_change(fitted, own[in_bank], unit_farads[other[in_bank]])
            effects[in_bank] += change[:, None] * slopes[units.branch[own[in_bank]]]
        return effects

    def plan(self, unit_farads: Floats, movable: NDArray[np.bool_], is_auxiliary: NDArray[np.bool_],
             target_elements: float, most_swaps: int = MOST_SWAPS) -> Plan:
        """The arguments are by unit: those in the bank, then the spares. No unit is moved twice."""
        best = Plan([], unit_farads, self.unbalance_elements(unit_farads), False, True)
        first, second, whole = self._pairs(movable, is_auxiliary)
        effects, start = self._effects(unit_farads, first, second), self._as_row(self.signals_pu(unit_farads))
        chosen: Indices = np.zeros((1, 0), np.intp)
        width, is_every_set = _SUMS_PER_DEPTH // max(len(first), 1), True
        while (best.unbalance_elements > target_elements and len(first)
               and chosen.shape[1] < min(most_swaps, len(best.swaps) + _FRUITLESS_DEPTHS)):
            fewest = whole or not chosen.shape[1]
            whole &= is_every_set
            # Once every set can no longer be kept, a few good ones serve as well as many.
            if not whole or len(chosen) * len(first) > (chosen.shape[1] + 1) * _MOST_KEPT:
                width = min(width, _GOOD_SETS)
            chosen = _deepen(chosen, start, effects, np.column_stack([first, second]), width)
            is_every_set = len(chosen) < width
            for row in chosen[:_SOLVED_EXACTLY]:
                swapped = unit_farads.copy()
                swapped[first[row]], swapped[second[row]] = unit_farads[second[row]], unit_farads[first[row]]
                if (unbalance := self.unbalance_elements(swapped)) < _worth_beating(best, len(row), target_elements):
                    swaps = list(zip(first[row].tolist(), second[row].tolist(), strict=True))
                    best = Plan(swaps, swapped, unbalance, False, fewest)
            if not len(chosen):
                break
        reached = best.unbalance_elements <= target_elements
        return best._replace(reached=reached, fewest=reached and best.fewest)


def _worth_beating(best: Plan, n_swaps: int, target_elements: float) -> float:
    """A further swap must reach the target or gain a tenth, or it is not worth a crew's time."""
    if n_swaps == len(best.swaps):
        return best.unbalance_elements
    return max(0.9 * best.unbalance_elements, target_elements * (1 + 1e-12))


def _deepen(chosen: Indices, start: Floats, effects: Floats, pairs: Indices, n_kept: int) -> Indices:
    """The best sets of one more swap than `chosen`, the best first. A row lists its swaps' numbers."""
    # Each set is reached once from each of its subsets.
    n_sought, lengths = n_kept * (chosen.shape[1] + 1), (effects**2).sum(axis=1)
    found, costs, bound = np.zeros((0, chosen.shape[1] + 1), np.intp), np.zeros(0), np.inf
    for rows in np.array_split(chosen, -(-len(chosen) * len(pairs) // _SUMS_AT_ONCE)):
        states = start + effects[rows].sum(axis=1)
        sums = (states**2).sum(axis=1)[:, None] + 2 * states @ effects.T + lengths
        moved = np.zeros((len(rows), pairs.max() + 1), bool)
        np.put_along_axis(moved, pairs[rows].reshape(len(rows), -1), True, axis=1)
        parents, added = np.nonzero((sums < bound) & ~moved[:, pairs[:, 0]] & ~moved[:, pairs[:, 1]])
        found = np.vstack([found, np.column_stack([rows[parents], added])])
        costs = np.concatenate([costs, sums[parents, added]])
        if len(costs) > n_sought:
            kept = np.argpartition(costs, n_sought - 1)[:n_sought]
            found, costs, bound = found[kept], costs[kept], costs[kept].max()
    found = np.sort(found[np.argsort(costs)], axis=1)
    return np.asarray(found[np.sort(np.unique(found, axis=0, return_index=True)[1])][:n_kept], np.intp)
