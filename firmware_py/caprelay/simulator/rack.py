"""The inside of one branch, unit by unit, so that failures can fall anywhere in it.

The relay's own model (bank/branch.py) takes failures to gather in one place. This one does not share its
arithmetic, and so can show what that assumption costs.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from caprelay.bank.branch import Branch
from caprelay.common.errors import InputError
from caprelay.simulator.scenario import Failure

Place = tuple[int, int, int]  # string, group and unit, from 0


class UnitState(NamedTuple):
    capacitance_pu: float  # zero when open, and infinite when shorted
    shorted_rows: int
    blown: tuple[int, ...]  # internal fuses, by row


def _series(capacitances: Iterable[float]) -> float:
    elastance = sum(1 / c if c else math.inf for c in capacitances)
    return 1 / elastance if elastance else math.inf


def _from(first: int, size: int) -> Iterator[int]:
    return itertools.chain(range(first, size), range(first))


class Rack:
    """Capacitances are in per unit of one healthy unit."""

    def __init__(self, branch: Branch) -> None:
        self.branch = branch
        self.flashed_groups = 0  # of the first string, bridged by an arc
        self.arcing: Counter[Place] = Counter()  # rows shorted until their internal fuse clears
        self._rows, self._width = branch.unit.series_groups, branch.unit.parallel_elements
        self._shorted: Counter[Place] = Counter()
        self._blown: dict[Place, Counter[int]] = {}  # internal fuses in each row
        self._open: set[Place] = set()

    def fail(self, failure: Failure) -> list[tuple[Place, int]]:
        """Where each of the failures fell, and the elements that it amounts to; 0 is an external fuse."""
        branch = self.branch
        n_units = branch.width(min(failure.string, branch.strings) - 1)
        sizes = {"string": branch.strings, "group": branch.groups, "unit": n_units, "row": self._rows}
        for key, size in sizes.items():
            if getattr(failure, key) > size:
                raise InputError(f"{key} = {getattr(failure, key)}, but {failure.location} has only {size}.")
        if failure.kind == "fuse" and branch.fusing != "external":
            raise InputError('kind = "fuse" is for an externally fused bank. Use "element" or "unit".')
        return [self._fail_one(failure) for _ in range(failure.count)]

    def _fail_one(self, failure: Failure) -> tuple[Place, int]:
        whole = failure.kind != "element"
        place = self._next_working(failure, whole)
        if self.branch.fusing == "internal":
            blown = self._blown.setdefault(place, Counter())
            count = self._width - blown[failure.row] if whole else 1
            blown[failure.row] += count
            if blown[failure.row] == self._width:
                self._open.add(place)
        elif self.branch.fusing == "external" and whole:
            count = 0
            self._open.add(place)
        else:
            count = self._rows - self._shorted[place] if whole else 1
            self._shorted[place] += count
        return place, count

    def _next_working(self, failure: Failure, whole: bool) -> Place:
        """The unit named, or once that is spent the next in its group, or in the next group of its string."""
        string, n_units = failure.string - 1, self.branch.width(failure.string - 1)
        blows_a_short = whole and self.branch.fusing == "external"
        for group in _from(failure.group - 1, self.branch.groups):
            working = [(string, group, unit) for unit in _from(failure.unit - 1, n_units)
                       if (string, group, unit) not in self._open]
            if not working:
                break
            if blows_a_short or all(self._shorted[place] < self._rows for place in working):
                return working[0]
        raise InputError(f"string {failure.string} of {failure.location} has nothing left to fail. Lower the count.")

    def _unit_pu(self, place: Place) -> float:
        arcing = self.arcing[place]
        if place in self._open and not arcing:
            return 0.0
        weakest_first = sorted(1 - blown / self._width for blown in self._blown.get(place, Counter()).values())
        rows = weakest_first + [1.0] * (self._rows - len(weakest_first) - self._shorted[place])
        return self._rows * _series(rows[bool(arcing) :])

    def unit_state(self, place: Place) -> UnitState:
        blown = self._blown.get(place, Counter())
        return UnitState(self._unit_pu(place), self._shorted[place],
                         tuple(blown[row] for row in range(1, self._rows + 1)))

    def farads(self) -> float:
        branch = self.branch
        strings: dict[int, dict[int, list[float]]] = {0: {}}
        for place in sorted({*self._shorted, *self._blown, *self._open}):
            strings.setdefault(place[0], {}).setdefault(place[1], []).append(self._unit_pu(place))
        total_pu = (branch.total_width - sum(map(branch.width, strings))) / branch.groups
        for string, groups in strings.items():
            standing = branch.groups - (self.flashed_groups if string == 0 else 0)
            units = (groups.get(group, []) for group in range(standing))
            total_pu += _series(sum(damaged) + branch.width(string) - len(damaged) for damaged in units)
        return total_pu * branch.unit_farads
