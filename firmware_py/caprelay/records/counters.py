"""One pass over the sample numbers and timestamps, to find where they jump."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.config import NO_STAMP
from caprelay.records.record import Record

MAX_JUMPS = 100_000
_WRAP = 2.0**32
# A counter that jumps more often than this is coarse or broken, and is no evidence of lost samples.
_MAX_JUMP_SHARE = 0.02


class Steps:
    """Differences of a 32-bit counter across chunks. Unknown ones, such as the first, are NaN."""

    def __init__(self) -> None:
        self._last = np.nan

    def __call__(self, counter: NDArray[Any]) -> Floats:
        values = counter.astype(np.float64)
        if not values.max() < NO_STAMP or (counter.dtype.kind == "f" and values.min() == -np.inf):
            values[(values == NO_STAMP) | ~(np.abs(values) < 1e18)] = np.nan
        steps = np.empty_like(values)
        steps[0] = values[0] - self._last
        np.subtract(values[1:], values[:-1], out=steps[1:])
        self._last = values[-1]
        if not steps.min() >= 0:
            steps[steps < -_WRAP / 2] += _WRAP
        return steps


@dataclass
class Jumps:
    """The rows at which a counter did not take its usual step, and by how much more it moved."""

    excess: dict[int, float] = field(default_factory=dict)
    n_jumps: int = 0
    n_unknown: int = 0

    def add(self, first_row: int, excess: Floats, tolerance: float | Floats) -> None:
        usual = np.abs(excess) <= tolerance
        if usual.all():
            return
        unknown = np.isnan(excess)
        rows = np.flatnonzero(~usual & ~unknown)
        self.n_unknown += int(unknown.sum())
        self.n_jumps += len(rows)
        if self.n_jumps <= MAX_JUMPS:
            self.excess.update(zip((first_row + rows).tolist(), excess[rows].tolist(), strict=True))

    def is_evidence(self, n_rows: int, also_allowed: int = 0) -> bool:
        allowed = min(MAX_JUMPS, also_allowed + min(2, n_rows // 8) + _MAX_JUMP_SHARE * n_rows)
        return self.n_jumps <= allowed and 2 * self.n_unknown <= n_rows

    def lasting(self) -> dict[int, float]:
        """The jumps without those that the next row undoes, which are one corrupt value."""
        jumps = dict(self.excess)
        for row, excess in self.excess.items():
            if row in jumps and abs(excess + jumps.get(row + 1, 0.0)) < 0.01 * abs(excess):
                del jumps[row], jumps[row + 1]
        return jumps


class CounterScan:
    """Yields each chunk's first row and timestamp steps, and watches the sample numbers meanwhile."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.n_rows = 0
        self._jumps = Jumps()

    def __iter__(self) -> Iterator[tuple[int, Floats]]:
        number_steps, stamp_steps = Steps(), Steps()
        usual_step = 1.0
        for rows in self._record.rows():
            steps = number_steps(rows.numbers)
            if not self.n_rows and len(steps) > 4 and (steps[1:5] == steps[1]).all():
                usual_step = float(steps[1])  # a thinned record may keep its old numbers
            self._jumps.add(self.n_rows, steps - usual_step, 0.0)
            yield self.n_rows, stamp_steps(rows.stamps)
            self.n_rows += len(rows)
        self._check_framing()

    def skips(self) -> dict[int, float]:
        """After the scan: how many sample numbers are left out before each row; negative if they go back."""
        return self._jumps.lasting() if self._jumps.is_evidence(self.n_rows) else {}

    def _check_framing(self) -> None:
        """Binary rows have no separators: bytes lost, or a wrong channel count, show only here."""
        jumps = self._jumps.excess
        wild = [row for row, excess in jumps.items() if abs(excess) > 1 and row + 1 in jumps and row + 2 in jumps]
        if self._record.config.data_format != "ASCII" and (len(wild) > 2 or self._jumps.n_jumps > MAX_JUMPS):
            raise InputError(
                f"{self._record.data_path}: sample numbers go astray at row {min(wild, default=0) + 1}. "
                "The file is damaged there, or its header has other channels or another data format. "
                "Copy or export the record again."
            )
