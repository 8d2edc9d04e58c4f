"""When each row was taken, and where rows do not join up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.record import Record
from caprelay.records.rows import Rows

MAX_GAP_S = 3600.0


class TimingError(InputError):
    """The values can be read, but not placed in time."""


@dataclass(frozen=True)
class Times:
    """A chunk's rows in time."""

    time_s: Floats  # from the record's first row
    joined: NDArray[np.bool_]  # the waveform runs on from the row before
    usable: NDArray[np.bool_]  # the row is a waveform sample

    @classmethod
    def unbroken(cls, time_s: Floats) -> Times:
        every = np.ones(len(time_s), dtype=np.bool_)
        return cls(time_s, every, every)


# Called on each chunk in turn, with the index of its first row.
Timer = Callable[[int, Rows], Times]


@dataclass(frozen=True)
class Clock:
    n_rows: int
    duration_s: float
    rate_hz: float  # the fastest
    is_uniform: bool
    new_timer: Callable[[], Timer]


def uniform_clock(n_rows: int, rate_hz: float) -> Clock:
    def timer(first: int, rows: Rows) -> Times:
        return Times.unbroken(np.arange(first, first + len(rows)) / rate_hz)

    return Clock(n_rows, (n_rows - 1) / rate_hz, rate_hz, True, lambda: timer)


def report_gaps(record: Record, count: int, total_s: float) -> None:
    if total_s > MAX_GAP_S:
        raise TimingError(
            f"{record.data_path}: its gaps add up to {total_s:.6g} s, past the limit of {MAX_GAP_S:g} s. "
            "Export each part as a record of its own."
        )
    if count:
        record.warn(f"has {count} gap(s) in time, {total_s:.6g} s in all. They are read as missing samples.")
