"""Each unit's own position in a bank, and what units of unequal capacitance make of its branches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.common.samples import Floats


class UnitPosition(NamedTuple):
    """`leg` is such as "A", "B-left" or "C-auxiliary". Numbers start at 1, and groups at the line end."""

    leg: str
    string: int
    group: int
    unit: int

    def __str__(self) -> str:
        return f"{self.leg} s{self.string} g{self.group} u{self.unit}"


class Units:
    """Every array here is by unit, in the order of `positions`, unless its comment says otherwise."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.positions: list[UnitPosition] = []
        group_of: list[int] = []
        string_of: list[int] = []  # by group
        branch_of: list[int] = []  # by string
        for k, (place, branch) in enumerate(circuit.branches.items()):
            leg = place._replace(position=None, part=place.part if place.is_auxiliary else None).label
            first_string = 1 if place.is_auxiliary else int((place.part or "1").removeprefix("string"))
            above = circuit.branches[place._replace(position="upper")].groups if place.position == "lower" else 0
            for string in range(branch.strings):
                for group in range(branch.groups):
                    self.positions += [UnitPosition(leg, first_string + string, above + group + 1, unit + 1)
                                       for unit in range(branch.width(string))]
                    group_of += [len(string_of)] * branch.width(string)
                    string_of.append(len(branch_of))
                branch_of.append(k)
        self._group_of, self._string_of, self._branch_of = map(np.array, (group_of, string_of, branch_of))
        self.branch = self._branch_of[self._string_of[self._group_of]]
        self.rated_farads: Floats = np.array([branch.unit_farads for branch in circuit.branches.values()])[self.branch]
        self.is_auxiliary = np.array([place.is_auxiliary for place in circuit.locations])[self.branch]

    def _groups_and_elastances(self, unit_farads: Floats) -> tuple[Floats, Floats]:
        groups = np.bincount(self._group_of, unit_farads)
        return np.asarray(groups, float), np.asarray(np.bincount(self._string_of, 1 / groups), float)

    def farads(self, unit_farads: Floats) -> Floats:
        """Every capacitor of the circuit, ready for `Circuit.solve`."""
        farads = self.circuit.healthy_farads.copy()
        branches = np.bincount(self._branch_of, 1 / self._groups_and_elastances(unit_farads)[1])
        farads[: len(branches)] = branches
        return farads

    def branch_change(self, unit_farads: Floats, replaced: np.ndarray, new_farads: Floats) -> Floats:
        """For each of `replaced` on its own, what a unit of the new capacitance there adds to its branch."""
        groups, elastances = self._groups_and_elastances(unit_farads)
        group = groups[self._group_of[replaced]]
        elastance = elastances[self._string_of[self._group_of[replaced]]]
        after = elastance - 1 / group + 1 / (group - unit_farads[replaced] + new_farads)
        return np.asarray(1 / after - 1 / elastance, float)
