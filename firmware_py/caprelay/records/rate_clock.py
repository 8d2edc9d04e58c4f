"""Time by the header's rates. Timestamps and sample numbers serve only to find what was lost."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Floats
from caprelay.records.counters import CounterScan, Jumps
from caprelay.records.record import Record
from caprelay.records.rows import Rows
from caprelay.records.timing import Clock, Times, report_gaps, uniform_clock

Counts = NDArray[np.int64]
# A timestamp has jumped when its step is off by both this share of the usual step and this many ticks.
_JUMP_SHARE, _JUMP_TICKS = 0.6, 1.5
_LONGEST_STEP_TICKS = 2**30  # a longer one could be mistaken for a wrap of the counter


class _Survey:
    """The steps between rows. By the header, the step into a row is at that row's rate."""

    def __init__(self, record: Record) -> None:
        config = record.config
        self._tick_s = config.tick_s
        self._ends = np.array([segment.end_row for segment in config.segments[:-1]], dtype=np.int64)
        self._rates_hz = np.array([segment.rate_hz for segment in config.segments])
        changes = self._ends[np.diff(self._rates_hz) != 0]
        scan, stamps = CounterScan(record), Jumps()
        # Recorders differ on which rate spans a change of rate; these changes step at the old one.
        self.at_old_rate: set[int] = set()
        for first, steps in scan:
            for row in changes[(changes >= first) & (changes < first + len(steps))].tolist():
                old, new = self._ticks(np.array([row - 1, row]))
                if abs(steps[row - first] - old) < min(0.1 * old, 0.5 * abs(new - old) - 1):
                    self.at_old_rate.add(row)
                    steps[row - first] = new
            usual = self._ticks(np.arange(first, first + (len(steps) if len(changes) else 1)))
            stamps.add(first, steps - usual, np.maximum(_JUMP_SHARE * usual, _JUMP_TICKS))
        self.n_rows = scan.n_rows
        self.changes = changes[changes < scan.n_rows]
        self.lost_rows = self._lost_rows(scan.skips(), stamps)

    def rate_hz(self, rows: Counts) -> Floats:
        return self._rates_hz[np.searchsorted(self._ends, rows, side="right")]

    def _ticks(self, rows: Counts) -> Floats:
        return 1 / (self.rate_hz(rows) * self._tick_s)

    def _lost_rows(self, skips: dict[int, float], stamps: Jumps) -> dict[int, float]:
        """How many rows were lost before each row that does not follow on; 0 where nobody knows."""
        if not stamps.is_evidence(self.n_rows, also_allowed=len(self._ends)):
            return {row: max(count, 0.0) for row, count in skips.items() if count > 0}
        ends = set(self._ends.tolist())
        # Timestamps that step back within a segment have merely wrapped, unless the numbers jump too.
        return {
            row: max(float(np.round(excess / self._ticks(np.array([row]))[0])), 0.0)
            for row, excess in stamps.lasting().items()
            if excess > 0 or row in ends or row in skips
        }


def _unbroken_clock(record: Record) -> Clock | None:
    """Most records have one rate and have lost nothing, which is much quicker to confirm than to survey."""
    rate_hz, *others = {segment.rate_hz for segment in record.config.segments}
    if others or rate_hz * record.config.tick_s * _LONGEST_STEP_TICKS < 1:
        return None
    usual = 1 / (rate_hz * record.config.tick_s)
    slack = max(_JUMP_SHARE * usual, _JUMP_TICKS)
    n_rows = record.count_if_even(max(0, math.ceil(usual - slack)), math.floor(usual + slack))
    return uniform_clock(n_rows, rate_hz) if n_rows else None


def rate_clock(record: Record, min_rate_hz: float) -> Clock:
    if clock := _unbroken_clock(record):
        return clock
    survey = _Survey(record)
    # A run is a stretch of rows at one rate with nothing lost.
    firsts = np.array(sorted({0, *survey.changes.tolist(), *survey.lost_rows}), dtype=np.int64)
    rates_hz = survey.rate_hz(firsts)
    if len(firsts) == 1:
        return uniform_clock(survey.n_rows, float(rates_hz[0]))
    lengths = np.diff(firsts, append=survey.n_rows)
    follows = ~np.isin(firsts, list(survey.lost_rows))
    gaps_s = np.array([survey.lost_rows.get(row, 0.0) for row in firsts.tolist()]) / rates_hz
    step_rates_hz = survey.rate_hz(firsts - np.isin(firsts, list(survey.at_old_rate)))
    spans_s = (lengths - 1) / rates_hz
    ends_s = np.cumsum(1 / step_rates_hz + gaps_s + spans_s) - 1 / rates_hz[0]
    starts_s = ends_s - spans_s

    slow = rates_hz < min_rate_hz
    if slow.any() and not slow.all():
        record.warn(
            f"{lengths[slow].sum()} rows at {rates_hz[slow].max():g} Hz or less are too slow to be "
            "waveforms. They are read as missing samples."
        )
    report_gaps(record, len(survey.lost_rows), float(gaps_s.sum()))
    # A gap of unknown length takes no time, so it costs one sample to show that it is there.
    unknown_gap = ~follows & (gaps_s == 0)

    def timer(first: int, rows: Rows) -> Times:
        index = np.arange(first, first + len(rows))
        run = np.searchsorted(firsts, index, side="right") - 1
        within = index - firsts[run]
        usable = ~slow[run] & ~(unknown_gap[run] & (within == 0))
        return Times(starts_s[run] + within / rates_hz[run], (within > 0) | follows[run], usable)

    return Clock(survey.n_rows, float(ends_s[-1]), float(rates_hz.max()), False, lambda: timer)
