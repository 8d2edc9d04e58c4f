"""Where the legs of a bank stand in its drawing."""

from __future__ import annotations

from itertools import pairwise

from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import Location, Phase
from caprelay.bank.nameplate import Section

COLUMN = 94  # from one box to the next
_LEAST_WIDTH = 600
_NARROW_WIDTH = 420


class BankLayout:
    """A column is one leg or, where each string has a CT, one string. `margin` is room wanted on both sides."""

    def __init__(self, circuit: Circuit, margin: int) -> None:
        bank = circuit.bank
        self._double = bank.connection == "double-wye"
        self._phases = circuit.phases
        n_halves = sum(place.is_auxiliary for place in circuit.locations) // 3
        self.feeder_pitch = COLUMN * (n_halves + 1) + 16 if n_halves else COLUMN
        columns = list(dict.fromkeys(place._replace(position=None) for place in circuit.locations
                                     if not place.is_auxiliary))
        if self._double:
            columns.sort(key=lambda column: column.section == "right")
        per_phase = len(columns) // 3
        gap = 26 if self._double else max(self.feeder_pitch - COLUMN * per_phase, {1: 56, 2: 8}.get(per_phase, 16),
                                          32 * (bank.connection == "delta"))
        offsets = [0]
        for before, column in pairwise(columns):
            apart = before.section != column.section if self._double else before.phase != column.phase
            offsets.append(offsets[-1] + COLUMN + gap * apart)
        needed = max(offsets[-1] + COLUMN + 8, 3 * self.feeder_pitch + 60 * n_halves) + 2 * margin
        self.is_narrow = needed <= _NARROW_WIDTH
        self.width = max(needed, _LEAST_WIDTH)
        self.centre = self.width // 2
        self.columns: dict[Location, int] = {column: self.centre - offsets[-1] // 2 + offset
                                             for column, offset in zip(columns, offsets, strict=True)}

    def xs(self, phase: Phase | None = None, section: Section | None = None) -> list[int]:
        """The columns of a phase, of a section or of both, from left to right."""
        return sorted(x for column, x in self.columns.items()
                      if phase in (None, column.phase) and section in (None, column.section))

    def feeder_x(self, index: int) -> int:
        if self._double:
            return self.centre + self.feeder_pitch * (index - 1)
        xs = self.xs(self._phases[index])
        return (xs[0] + xs[-1]) // 2
