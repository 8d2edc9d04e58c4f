"""What `caprelay inspect` reports. The field names are its JSON keys."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import MIN_SAMPLES_PER_CYCLE, Floats, Source
from caprelay.records.clocks import read_clock
from caprelay.records.config import ASSUMED_LINE_HZ
from caprelay.records.record import Record
from caprelay.records.timing import TimingError

MAX_CHANGES = 10_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ChannelSummary:
    """Values are in `unit`, as saved; times `ratio` they are primary. None is a missing value."""

    id: str
    unit: str
    first: float | None
    last: float | None
    rms: float | None
    missing: int
    ratio: float


@dataclass(frozen=True)
class StatusChange:
    id: str
    time_s: float | None  # None when the rows cannot be placed in time
    sample: int  # from 0
    state: int


@dataclass(frozen=True)
class Summary:
    revision: str | None
    format: str
    samples: int
    rate_hz: float | None  # the fastest
    duration_s: float | None
    start: str | None  # by the recorder's clock
    status: tuple[str, ...]
    analog: tuple[ChannelSummary, ...]
    station: str = ""
    device: str = ""
    encoding: str | None = None
    line_hz: float | None = None
    trigger_s: float | None = None
    warnings: tuple[str, ...] = ()
    status_on_at_start: tuple[str, ...] = ()
    status_changes: tuple[StatusChange, ...] = ()  # the first MAX_CHANGES
    n_status_changes: int = 0


class _StatusWatch:
    def __init__(self, ids: Sequence[str]) -> None:
        self._ids = ids
        self._last: NDArray[np.uint8] | None = None
        self.n_rows = self.n_changes = 0
        self.on_at_start: tuple[str, ...] = ()
        self.changes: list[StatusChange] = []

    def see(self, status: NDArray[np.uint8], time_s: Floats | None) -> None:
        if self._last is None:
            self._last = status[:1]
            self.on_at_start = tuple(name for name, state in zip(self._ids, status[0], strict=True) if state)
        rows, columns = np.nonzero(status != np.concatenate((self._last, status[:-1])))
        room = MAX_CHANGES - len(self.changes)
        self.changes += [
            StatusChange(self._ids[column], None if time_s is None else round(float(time_s[row]), 9),
                         self.n_rows + row, int(status[row, column]))
            for row, column in zip(rows[:room].tolist(), columns[:room].tolist(), strict=True)]
        self._last, self.n_rows, self.n_changes = status[-1:], self.n_rows + len(status), self.n_changes + len(rows)

    def added_to(self, summary: Summary) -> Summary:
        return replace(summary, status_on_at_start=self.on_at_start, status_changes=tuple(self.changes),
                       n_status_changes=self.n_changes)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _summarise_channels(
    channels: Sequence[tuple[str, str, float]], chunks: Iterable[Floats]
) -> tuple[int, tuple[ChannelSummary, ...]]:
    """The number of rows, and a summary for each (id, unit, ratio)."""
    first = last = np.full(len(channels), np.nan)
    squares, missing = np.zeros(len(channels)), np.zeros(len(channels), dtype=np.int64)
    n_rows = 0
    with np.errstate(all="ignore"):
        for values in filter(len, chunks):
            first, last = first if n_rows else values[0], values[-1]
            n_rows += len(values)
            gaps = np.isnan(values)
            if gaps.any():
                missing += gaps.sum(axis=0)
                values = np.where(gaps, 0.0, values)
            squares += np.einsum("nc,nc->c", values, values)
        rms = np.sqrt(squares / (n_rows - missing))
    return n_rows, tuple(
        ChannelSummary(name, unit, _known(first[at]), _known(last[at]), _known(rms[at]), int(missing[at]), ratio)
        for at, (name, unit, ratio) in enumerate(channels)
    )


def summarise_record(path: Path, encoding: str | None = None) -> Summary:
    """A record's rows as they were saved, even if it is too slow to replay."""
    record = Record(path, encoding)
    config = record.config
    try:
        clock = read_clock(record, MIN_SAMPLES_PER_CYCLE * (config.line_hz or ASSUMED_LINE_HZ))
    except TimingError as error:
        log.warning("%s", error)
        clock = None
    multipliers = np.array([channel.multiplier for channel in config.analog])
    offsets = np.array([channel.offset for channel in config.analog])
    watch, timer = _StatusWatch(config.status), clock.new_timer() if clock else None
    record.warn_of_units(range(len(config.analog)))

    def chunks() -> Iterator[Floats]:
        for rows in record.rows(range(len(config.analog)), range(len(config.status))):
            watch.see(rows.status, timer(watch.n_rows, rows).time_s if timer else None)
            yield rows.raw * multipliers + offsets

    n_rows, analog = _summarise_channels([(channel.id, channel.unit, channel.ratio) for channel in config.analog],
                                         chunks())
    return watch.added_to(Summary(
        revision=config.revision or None,
        format=config.data_format,
        samples=n_rows,
        rate_hz=clock.rate_hz if clock else None,
        duration_s=clock.duration_s if clock else None,
        start=config.start.isoformat(timespec="microseconds") if config.start else None,
        status=config.status,
        analog=analog,
        station=config.station,
        device=config.device,
        encoding=record.encoding,
        line_hz=config.line_hz,
        trigger_s=config.trigger_s,
        warnings=tuple(record.warnings),
    ))


def summarise_source(source: Source, data_format: str) -> Summary:
    """Any other source, in volts and amperes."""
    layout = source.layout
    watch = _StatusWatch(layout.status)

    def chunks() -> Iterator[Floats]:
        for block in filter(len, source.blocks()):
            watch.see(block.status, (watch.n_rows + np.arange(len(block))) / layout.rate_hz)
            yield block.analog

    n_rows, analog = _summarise_channels([(channel.id, channel.unit, 1.0) for channel in layout.analog], chunks())
    return watch.added_to(Summary(
        revision=None,
        format=data_format,
        samples=n_rows,
        rate_hz=layout.rate_hz,
        duration_s=max(0, n_rows - 1) / layout.rate_hz,
        start=layout.start_utc.replace(tzinfo=None).isoformat(timespec="microseconds") if layout.start_utc else None,
        status=layout.status,
        analog=analog,
    ))
