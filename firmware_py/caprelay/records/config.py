"""What a COMTRADE header says (IEEE C37.111, 1991 to 2013), or another format in its terms, and the limits on it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from caprelay.records.units import base_unit

MAX_HEADER_BYTES = 4 << 20
MAX_ANALOG = 2048
MAX_STATUS = 8192
MAX_SEGMENTS = 9999
MAX_ROWS = 2**32 - 1
MAX_RATE_HZ = 1e7

BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
FORMATS = ("ASCII", *BINARY_TYPES)
NO_STAMP = 0xFFFFFFFF
FLOAT_MARKER = float(np.finfo(np.float32).max)  # a value of this size or more is a missing one
ASSUMED_LINE_HZ = 50.0  # for counting samples a cycle, when nobody gives the frequency


@dataclass(frozen=True)
class AnalogChannel:
    """A value in the file's own `unit` is `multiplier * raw + offset`; times `ratio` it is primary."""

    id: str
    phase: str
    unit: str
    multiplier: float
    offset: float
    skew_s: float
    max_raw: float
    ratio: float

    def base_unit(self) -> tuple[str, float]:
        """The unit without its prefix ("V", "A", or "" for any other), and the prefix's factor."""
        return base_unit(self.unit)


def plain_channel(name: str, unit: str) -> AnalogChannel:
    """One whose values are written out as they are."""
    return AnalogChannel(name, "", unit, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Segment:
    """Rows at one rate, up to but not including `end_row`, which counts from 0."""

    rate_hz: float
    end_row: int


@dataclass(frozen=True)
class Config:
    """A parsed header. Without `segments`, time comes from the timestamps alone."""

    station: str
    device: str
    revision: str  # "" for a format other than COMTRADE
    analog: tuple[AnalogChannel, ...]
    status: tuple[str, ...]
    line_hz: float | None
    segments: tuple[Segment, ...]
    declared_rows: int | None
    start: datetime | None  # by the recorder's clock, without a zone
    trigger_s: float | None  # from the first sample
    data_format: str
    tick_s: float = 1e-6  # the unit of timestamps
    utc_offset: timedelta = timedelta()
    usual_rate_hz: float | None = None  # what uneven timestamps are resampled to, if not their fastest rate
    dates_swapped: bool | None = None  # against the revision's order of day and month; None if either order fits
    other_start: datetime | None = None  # `start` in the other order, if either fits

    @property
    def start_utc(self) -> datetime | None:
        return self.start and (self.start - self.utc_offset).replace(tzinfo=UTC)


def roundest_rate(low_hz: float, high_hz: float) -> float:
    """The rate with the fewest digits in a range: what the recorder most likely used."""
    middle_hz = (low_hz + high_hz) / 2
    rounded = (round(middle_hz, digits) for digits in range(-3, 7))
    return next((rate_hz for rate_hz in rounded if low_hz <= rate_hz <= high_hz), middle_hz)


def row_type(data_format: str, n_analog: int, n_status: int) -> np.dtype[Any]:
    """One row of a binary data file. Status bits fill 16-bit words from the low end."""
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", BINARY_TYPES[data_format], (n_analog,)),
            ("status", "u1", (2 * -(-n_status // 16),)),
        ]
    )
