"""One branch of a bank: its capacitance and the stress inside it, against what has failed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from caprelay.bank.nameplate import Unit


class Damage(NamedTuple):
    """Failures gathered in one string, which is the worst case.

    `elements` have blown their internal fuse, or else shorted. `units` are whole units: open in one
    group of a fused bank, shorted in a fuseless one.
    """

    elements: int = 0
    units: int = 0


class _String(NamedTuple):
    """The damaged string, with capacitances in per unit of one healthy unit."""

    healthy_groups: int
    group_pu: float  # the group that holds the damage; infinite when shorted
    unit_pu: float  # the partly failed unit in that group
    row_pu: float  # the weakest working row in that unit, in per unit of a healthy row


@dataclass(frozen=True)
class Branch:
    """`strings` in parallel, each of `groups` in series, each of `parallel_units` units.

    Strings that differ have their units in a group in `widths`. `parallel_units` is then the narrowest, which
    a failure stresses most.
    """

    unit: Unit
    unit_farads: float
    fusing: str
    groups: int
    parallel_units: int
    strings: int
    widths: tuple[int, ...] = ()

    def width(self, string: int) -> int:
        """The units in one group of a string, counted from 0."""
        return self.widths[string] if self.widths and self.strings > 1 else self.parallel_units

    @property
    def total_width(self) -> int:
        """The units side by side in all strings together."""
        return sum(self.widths) if self.widths and self.strings > 1 else self.strings * self.parallel_units

    @property
    def n_units(self) -> int:
        return self.groups * self.total_width

    def most_elements(self) -> int:
        """The largest `Damage.elements` that leaves the string neither open nor shorted."""
        if self.fusing == "internal":
            return self.parallel_units * self.unit.parallel_elements - 1
        rows = self.unit.series_groups
        return min(rows, self.groups * rows - 1) if self.fusing == "external" else self.groups * rows - 1

    def most_units(self) -> int:
        """The largest `Damage.units` that leaves the string neither open nor shorted."""
        return (self.groups if self.fusing == "fuseless" else self.parallel_units) - 1

    def _string(self, damage: Damage) -> _String:
        rows, width = self.unit.series_groups, self.unit.parallel_elements
        if self.fusing == "internal":
            open_units, blown = divmod(damage.elements, width)
            others = self.parallel_units - damage.units - open_units - 1
            row_pu = 1 - blown / width
            unit_pu = rows / (rows - 1 + 1 / row_pu)
            return _String(self.groups - 1, others + unit_pu if others >= 0 else 0.0, unit_pu, row_pu)
        fuseless = self.fusing == "fuseless"
        shorted_groups, shorted_rows = divmod(damage.elements + rows * damage.units * fuseless, rows)
        if shorted_groups >= self.groups:
            return _String(0, math.inf, 1.0, 1.0)
        unit_pu = rows / (rows - shorted_rows)
        others = self.parallel_units - 1 - (0 if fuseless else damage.units)
        if shorted_groups and not fuseless:
            return _String(self.groups - shorted_groups, math.inf, 1.0, 1.0)
        group_pu = others + unit_pu if others >= 0 else 0.0
        return _String(self.groups - 1 - shorted_groups, group_pu, unit_pu, 1.0)

    def _string_pu(self, string: _String) -> float:
        if not string.group_pu:
            return 0.0
        elastance_pu = string.healthy_groups / self.parallel_units + 1 / string.group_pu
        return 1 / elastance_pu if elastance_pu else math.inf

    def farads(self, damage: Damage = Damage()) -> float:  # noqa: B008
        healthy_pu = (self.total_width - self.parallel_units) / self.groups
        return self.unit_farads * (healthy_pu + self._string_pu(self._string(damage)))

    def _shares(self, damage: Damage) -> tuple[float, float]:
        """The share of the branch's voltage on a healthy group and on the damaged one."""
        string = self._string(damage)
        charge_pu = self._string_pu(string)
        if not 0 < charge_pu < math.inf:
            return 1 / self.groups, 0.0
        healthy = charge_pu / self.parallel_units if string.healthy_groups else 0.0
        return max(healthy, 1 / self.groups if self.strings > 1 else 0.0), charge_pu / string.group_pu

    def unit_stress_per_v(self, damage: Damage) -> float:
        """The most stressed unit's voltage in per unit of its rating, for each volt on the branch."""
        return max(self._shares(damage)) / (self.unit.voltage_kv * 1e3)

    def element_stress_per_v(self, damage: Damage) -> float:
        """The same for the most stressed working element."""
        string = self._string(damage)
        healthy, damaged = self._shares(damage)
        return max(healthy, damaged, damaged * string.unit_pu / string.row_pu) / (self.unit.voltage_kv * 1e3)
