"""A bank's steady waves at many times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Complexes, Floats

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S


class Reading(NamedTuple):
    time_s: float  # UTC
    waves: Complexes  # as `Residuals` takes them
    frequency_pu: float
    counts: Floats  # (n_locations, 2): the failed elements and blown fuses that were on the count then
    changes: Floats  # (n_locations,): of the capacitance, from those


@dataclass(frozen=True)
class Readings:
    """The fields of `Reading`, with a row for each, in order of time."""

    time_s: Floats
    waves: Complexes
    frequency_pu: Floats
    counts: Floats
    changes: Floats

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> Readings:
        """There must be one at least."""
        return cls(*map(np.array, zip(*sorted(readings, key=lambda reading: reading.time_s), strict=True)))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> Readings:
        return Readings(*(getattr(self, column.name)[rows] for column in fields(self)))
