"""When each row was taken, by the header's rates or by timestamps, and where rows do not join up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from caprelay.errors import InputError
from caprelay.records.config import MAX_RATE_HZ
from caprelay.records.record import Record
from caprelay.records.rows import Rows
from caprelay.records.timing import CounterScan, Jumps, Steps
from caprelay.samples import Floats

MAX_GAP_S = 3600.0
_RATE_WINDOW_ROWS = 64


@dataclass(frozen=True)
class Times:
    """For each row: its time from the first, whether the waveform runs on from the row before,
    and whether it is a waveform sample at all."""

    time_s: Floats
    joined: NDArray[np.bool_]
    usable: NDArray[np.bool_]


@dataclass(frozen=True)
class Clock:
    """`start()` gives a function to call on each chunk in turn. `rate_hz` is the fastest rate."""

    n_rows: int
    duration_s: float
    rate_hz: float
    is_uniform: bool
    start: Callable[[], Callable[[int, Rows], Times]]


def _report_gaps(record: Record, count: int, total_s: float) -> None:
    if total_s > MAX_GAP_S:
        raise InputError(
            f"{record.data_path}: has {total_s:.6g} s without waveform samples, past the limit of "
            f"{MAX_GAP_S:g} s. Export each part as a record of its own."
        )
    if count:
        record.warn(f"has {count} gap(s) in time, {total_s:.6g} s in all. They are read as missing samples.")


def _lost_time(
    record: Record, scan: CounterScan, stamps: Jumps, period_at: Callable[[int], float]
) -> dict[int, float]:
    """Seconds lost before each row that does not follow on; 0 where the length is unknown."""
    numbers = scan.number_jumps.lasting() if scan.number_jumps.is_evidence(scan.n_rows) else {}
    segments = record.config.segments
    if not stamps.is_evidence(scan.n_rows, allowed=2 + len(segments)):
        return {row: excess * period_at(row) for row, excess in numbers.items() if excess > 0}
    ends = {segment.end_row for segment in segments}
    # Timestamps that step back within a segment have merely wrapped, unless the numbers jump too.
    return {
        row: max(excess * record.config.tick_s, 0.0)
        for row, excess in stamps.lasting().items()
        if excess > 0 or row in ends or row in numbers
    }


def _rate_clock(record: Record, min_rate_hz: float) -> Clock:
    config = record.config
    ends = np.array([segment.end_row for segment in config.segments[:-1]], dtype=np.int64)
    rates_hz = np.array([segment.rate_hz for segment in config.segments])
    ticks = 1 / (rates_hz * config.tick_s)

    def segment_of(rows: NDArray[np.int64] | int) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(ends, rows, side="right"))

    scan, stamps = CounterScan(record), Jumps()
    for first, steps in scan:
        usual = ticks[segment_of(np.arange(first, first + len(steps)))] if len(ends) else ticks[0]
        stamps.add(first, steps - usual, np.maximum(0.6 * usual, 1.5))
    lost_s = _lost_time(record, scan, stamps, lambda row: float(1 / rates_hz[segment_of(row)]))

    # A run is a stretch of rows at one rate with nothing lost. The step into a row is at that row's rate.
    changes = ends[(np.diff(rates_hz) != 0) & (ends < scan.n_rows)]
    firsts = np.array(sorted({0, *changes.tolist(), *lost_s}), dtype=np.int64)
    run_hz = rates_hz[segment_of(firsts)]
    lengths = np.diff(firsts, append=scan.n_rows)
    gaps_s = np.array([lost_s.get(row, 0.0) for row in firsts.tolist()])
    follows = np.array([row not in lost_s for row in firsts.tolist()])
    for run in np.flatnonzero(np.diff(run_hz)) + 1:
        # Recorders differ on which rate spans a change of rate; the timestamps tell.
        excess_s = stamps.excess.get(int(firsts[run]), 0.0) * config.tick_s
        if abs(excess_s + 1 / run_hz[run] - 1 / run_hz[run - 1]) < 0.1 / run_hz[run - 1 : run + 1].max():
            gaps_s[run], follows[run] = 1 / run_hz[run - 1] - 1 / run_hz[run], True
    gaps_s = np.where(follows, gaps_s, np.round(gaps_s * run_hz) / run_hz)
    lasts_s = np.cumsum(lengths / run_hz + gaps_s) - 1 / run_hz[0]
    starts_s = lasts_s - (lengths - 1) / run_hz
    slow = run_hz < min_rate_hz
    if slow.any() and not slow.all():
        record.warn(
            f"{lengths[slow].sum()} rows at {run_hz[slow].max():g} Hz or less are too slow to be "
            "waveforms. They are read as missing samples."
        )
    _report_gaps(record, int((~follows).sum()), float(gaps_s[~follows].sum()))
    unknown_gap = ~follows & (gaps_s == 0)

    def times(first: int, rows: Rows) -> Times:
        index = np.arange(first, first + len(rows))
        run = np.searchsorted(firsts, index, side="right") - 1
        within = index - firsts[run]
        # A gap of unknown length takes no time, so it costs one sample to show that it is there.
        usable = ~slow[run] & ~(unknown_gap[run] & (within == 0))
        return Times(starts_s[run] + within / run_hz[run], (within > 0) | follows[run], usable)

    return Clock(scan.n_rows, float(lasts_s[-1]), float(run_hz.max()), len(firsts) == 1, lambda: times)


def _roundest(low_hz: float, high_hz: float) -> float:
    """The rate with the fewest digits in a range: what the recorder most likely used."""
    middle_hz = (low_hz + high_hz) / 2
    rounded = (round(middle_hz, digits) for digits in range(-3, 7))
    return next((rate_hz for rate_hz in rounded if low_hz <= rate_hz <= high_hz), middle_hz)


class _StampedTimes:
    """Times from timestamps. One that is absent or steps back costs its row and takes a usual step."""

    def __init__(self, tick_s: float, max_step_s: float) -> None:
        self._steps = Steps()
        self._tick_s, self._max_step_s = tick_s, max_step_s
        self._ticks = 0.0
        self._usual_ticks = 1.0

    def advance(self, first: int, steps: Floats) -> Times:
        forward = steps >= 0
        if (steps > 0).any():
            self._usual_ticks = float(np.median(steps[steps > 0]))
        steps = np.where(forward, steps, self._usual_ticks)
        if not first:
            steps[0], forward[0] = 0.0, True
        ticks = self._ticks + np.cumsum(steps)
        self._ticks = float(ticks[-1])
        return Times(ticks * self._tick_s, steps * self._tick_s <= self._max_step_s, forward)

    def __call__(self, first: int, rows: Rows) -> Times:
        return self.advance(first, self._steps(rows.stamps))


def _stamp_clock(record: Record, min_rate_hz: float) -> Clock:
    tick_s = record.config.tick_s
    max_step_s = 1 / min_rate_hz + tick_s
    scan, stamped = CounterScan(record), _StampedTimes(tick_s, max_step_s)
    # Every row of a uniform record is within a tick of one line, whose slope lies between these.
    low_s, high_s = 0.0, np.inf
    fastest_s, end_s, gaps_s = np.inf, 0.0, 0.0
    n_gaps = n_unusable = 0
    for first, steps in scan:
        times = stamped.advance(first, steps)
        time_s, index = times.time_s, np.maximum(np.arange(first, first + len(steps)), 1e-9)
        low_s = max(low_s, float(((time_s - 1.001 * tick_s) / index).max()))
        high_s = min(high_s, float(((time_s + 1.001 * tick_s) / index).min()))
        window = min(_RATE_WINDOW_ROWS, len(steps) - 1)
        if window == _RATE_WINDOW_ROWS or (window and not first):
            fastest_s = min(fastest_s, float((time_s[window:] - time_s[:-window]).min()) / window)
        n_gaps += int((~times.joined).sum())
        gaps_s += float(np.diff(time_s, prepend=end_s)[~times.joined].sum())
        n_unusable += int((~times.usable).sum())
        end_s = float(time_s[-1])
    if not 1 / MAX_RATE_HZ <= fastest_s < np.inf or 2 * n_unusable >= scan.n_rows:
        raise InputError(
            f"{record.path}: gives no sample rate, and the timestamps do not advance. "
            "Write the rate in the header: a line with 1, then a line with the rate and the number of samples."
        )
    if n_unusable:
        record.warn(
            f"{n_unusable} timestamps are absent or step back. Their rows are read as missing samples."
        )
    is_uniform = 0 < low_s <= high_s and not n_unusable
    if is_uniform:
        rate_hz = _roundest(1 / high_s, 1 / low_s)
        end_s = (scan.n_rows - 1) / rate_hz

        def even_times(first: int, rows: Rows) -> Times:
            every = np.ones(len(rows), dtype=np.bool_)
            return Times(np.arange(first, first + len(rows)) / rate_hz, every, every)

        return Clock(scan.n_rows, end_s, rate_hz, True, lambda: even_times)

    rate_hz = _roundest(0.999 / fastest_s, 1.001 / fastest_s)
    jumps = scan.number_jumps.lasting() if scan.number_jumps.is_evidence(scan.n_rows) else {}
    skips = np.array([row for row, excess in jumps.items() if excess > 0], dtype=np.int64)
    if rate_hz >= min_rate_hz:
        _report_gaps(record, n_gaps, gaps_s)
        if len(skips):
            record.warn(f"the sample numbers skip at {len(skips)} place(s). What is lost is read as missing.")

    def start() -> Callable[[int, Rows], Times]:
        stamped = _StampedTimes(tick_s, max_step_s)

        def uneven_times(first: int, rows: Rows) -> Times:
            times = stamped(first, rows)
            times.joined[skips[(skips >= first) & (skips < first + len(rows))] - first] = False
            return times

        return uneven_times

    return Clock(scan.n_rows, end_s, rate_hz, False, start)


def read_clock(record: Record, min_rate_hz: float) -> Clock:
    """Rows slower than `min_rate_hz` are not waveforms: recorders fill such segments with magnitudes."""
    return (_rate_clock if record.config.segments else _stamp_clock)(record, min_rate_hz)
