"""How far failures may go before healthy units are overstressed, and what each signal reads by then."""

from __future__ import annotations

import cmath
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple, cast

import numpy as np

from caprelay.bank.branch import Branch, Damage
from caprelay.bank.circuit import Circuit, Solution
from caprelay.bank.locations import Location
from caprelay.bank.signals import Equation, Signals

Basis = Literal["unit", "element"]
ALARM_MARGIN = 0.8
UNIT_LIMIT_PU = 1.1
ELEMENT_LIMIT_PU = 1.5  # for the rest of a row with blown internal fuses, where the maker gives no figure
GROSS_STRESS_PU = 1.3  # a fault that puts healthy units or elements above this must trip, with or without a history
_BISECTIONS = 26


class Failed(NamedTuple):
    """The bank with some damage. Stress is in per unit of the rating, at nominal bus voltage."""

    solution: Solution
    unit_stress_pu: dict[Location, float]
    element_stress_pu: dict[Location, float]

    def stress_pu(self, basis: Basis) -> float:
        return max((self.unit_stress_pu if basis == "unit" else self.element_stress_pu).values())


class Limit(NamedTuple):
    """Where growing damage at one location meets the stress limit. It is seldom a whole number."""

    branch: Branch
    damage: Damage
    reached: bool  # False when even the worst damage there stays below the limit


class Readings(NamedTuple):
    """One equation's value for failures at one location."""

    one_element: complex
    one_unit: complex
    trip: complex

    def alarm_pu(self, alarm_on: Basis) -> float:
        """A margin below one failure, or half the trip level where one failure is already too many."""
        first = abs(self.one_unit if alarm_on == "unit" else self.one_element)
        return ALARM_MARGIN * first if first < abs(self.trip) else abs(self.trip) / 2


def _solve(circuit: Circuit, damage: Mapping[Location, Damage], model: Branch | None) -> Solution:
    farads = circuit.healthy_farads.copy()
    for place, failed in damage.items():
        farads[circuit.locations.index(place)] = (model or circuit.branches[place]).farads(failed)
    return circuit.solve(farads)


def solve_failed(circuit: Circuit, damage: Mapping[Location, Damage], model: Branch | None = None) -> Failed:
    """The exact solution. `model` stands in for the damaged branches, to fail them in another way."""
    branches = {place: model if model and place in damage else branch for place, branch in circuit.branches.items()}
    solution = _solve(circuit, damage, model)
    unit, element = {}, {}
    for (place, branch), volts in zip(branches.items(), abs(solution.branch_v).tolist(), strict=True):
        unit[place] = volts * branch.unit_stress_per_v(damage.get(place, Damage()))
        element[place] = volts * branch.element_stress_per_v(damage.get(place, Damage()))
    return Failed(solution, unit, element)


@lru_cache(maxsize=32)  # a command builds several relays from one circuit
def find_limit(circuit: Circuit, location: Location, basis: Basis, limit_pu: float, *, shorting: bool = False) -> Limit:
    """With `shorting`, external fuses hold and whole groups short one after another."""
    branch = circuit.branches[location]
    if branch.fusing == "external" and (shorting or basis == "unit"):
        # A unit that is partly open is how a fraction of a blown external fuse acts.
        branch = replace(branch, fusing="fuseless" if shorting else "internal")

    def damage(elements: float) -> Damage:
        return Damage(cast(int, elements))

    stress_per_v = Branch.unit_stress_per_v if basis == "unit" else Branch.element_stress_per_v
    per_v = np.array([stress_per_v(each, Damage()) for each in circuit.branches.values()])
    branch_v, own = circuit.varying(location), circuit.locations.index(location)
    low = 0.0
    high = most = branch.most_elements() + (0.0 if branch.fusing == "external" else 0.99)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        per_v[own] = stress_per_v(branch, damage(middle))
        if (abs(branch_v(branch.farads(damage(middle)))) * per_v).max() < limit_pu:
            low = middle
        else:
            high = middle
    return Limit(branch, damage(high), high < most)


def lone_unit_limit(circuit: Circuit, location: Location) -> Limit | None:
    """A fuseless part that is one unit high has no other unit to overstress, so its own surviving rows set a limit."""
    branch = circuit.branches[location]
    if branch.fusing == "fuseless" and branch.groups == 1 and location.position:
        return find_limit(circuit, circuit.twin(location), "element", GROSS_STRESS_PU)
    return None


def string_elastance(branch: Branch, damage: Damage) -> float:
    """1 / C of the string that holds the damage; infinite when it is open."""
    farads = replace(branch, strings=1).farads(damage)
    return 1 / farads if farads else float("inf")


def failed_units(limit: Limit) -> float:
    """The limit as a fractional count of units, open in one group or shorted in one string."""
    branch, width = limit.branch, limit.branch.parallel_units
    group_pu = string_elastance(branch, limit.damage) * branch.unit_farads - (branch.groups - 1) / width
    return width - 1 / group_pu if branch.fusing == "internal" else 1 - group_pu * width


class Thresholds:
    """The readings of any equation, for one bank and one stress limit."""

    def __init__(self, signals: Signals, basis: Basis = "unit", limit_pu: float = UNIT_LIMIT_PU) -> None:
        self.signals, self.circuit = signals, signals.circuit
        # The phases are alike, so the first one's limits serve all three.
        self.limits = {place: find_limit(self.circuit, place, basis, limit_pu)
                       for place in self.circuit.locations if place == self.circuit.twin(place)}
        self._shorted = {place: find_limit(self.circuit, place, basis, limit_pu, shorting=True)
                         for place in self.limits if self.circuit.bank.fusing == "external"}
        self._solved: dict[Location, list[Solution]] = {}

    def readings(self, equation: Equation, location: Location) -> Readings:
        if location not in self._solved:
            limit = self.limits[self.circuit.twin(location)]
            cases = ((Damage(elements=1), None), (Damage(units=1), None), (limit.damage, limit.branch))
            self._solved[location] = [_solve(self.circuit, {location: damage}, model) for damage, model in cases]
        return Readings(*(self.signals.value(equation, solved.signals) for solved in self._solved[location]))

    def shorted(self, equation: Equation) -> list[complex]:
        """The signal from each location when shorted units, whose external fuses hold, bring the rest to the limit."""
        points: list[complex] = []
        for place in equation.locations if self._shorted else ():
            limit = self._shorted[self.circuit.twin(place)]
            point = self.signals.value(equation, _solve(self.circuit, {place: limit.damage}, limit.branch).signals)
            if not any(cmath.isclose(point, other, rel_tol=0.05) for other in points):  # as a leg's strings are
                points.append(point)
        return points

    def gain(self, equation: Equation) -> float:
        """The most that the signal moves when every capacitance of one phase is off by one per unit."""
        step, total = 1e-4, 0.0
        for location in equation.locations:
            if location.phase == equation.locations[0].phase:
                farads = self.circuit.healthy_farads.copy()
                farads[self.circuit.locations.index(location)] *= 1 + step
                total += abs(self.signals.value(equation, self.circuit.solve(farads).signals)) / step
        return total
