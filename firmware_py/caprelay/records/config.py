"""What a COMTRADE header says (IEEE C37.111, 1991 to 2013), and the limits on it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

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

_UNIT = re.compile(
    r"(?P<prefix>kilo|milli|mega|[kmuµμкм])? ?(?:(?P<volt>v|volts?|в)|a|amps?|amperes?|а)"
    r"(?:[ _(]*(?:rms|peak|pk|ac|dc|pri|prim|sec)\)?)?",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "k": 1e3, "к": 1e3, "kilo": 1e3, "m": 1e-3, "м": 1e-3, "milli": 1e-3, "mega": 1e6}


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
        match = _UNIT.fullmatch(self.unit)
        if not match:
            return "", 1.0
        prefix = match["prefix"] or ""
        if match["volt"] and prefix == "M":
            return "V", 1e6
        # "MA" is a milliampere typed in capitals: no power system carries mega-amperes.
        return "V" if match["volt"] else "A", _PREFIXES.get(prefix.lower(), 1e-6)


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
    revision: str
    analog: tuple[AnalogChannel, ...]
    status: tuple[str, ...]
    line_hz: float | None
    segments: tuple[Segment, ...]
    declared_rows: int | None
    start: datetime | None  # by the recorder's clock, without a zone
    trigger_s: float | None  # from the first sample
    data_format: str
    tick_s: float  # the unit of timestamps
    utc_offset: timedelta

    @property
    def start_utc(self) -> datetime | None:
        return self.start and (self.start - self.utc_offset).replace(tzinfo=UTC)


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
