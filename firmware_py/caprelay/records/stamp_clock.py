"""Time by timestamps, for a header that gives no rate."""

from __future__ import annotations

import numpy as np

from caprelay.common.median import median
from caprelay.common.samples import Floats
from caprelay.records.config import MAX_RATE_HZ, roundest_rate
from caprelay.records.counters import CounterScan, Steps
from caprelay.records.record import Record
from caprelay.records.rows import Rows
from caprelay.records.timing import Clock, Timer, Times, TimingError, report_gaps, uniform_clock

_RATE_WINDOW_ROWS = 64


class _Elapsed:
    """Adds up steps. A timestamp that is absent or steps back costs its row and takes a usual step."""

    def __init__(self, tick_s: float, min_rate_hz: float) -> None:
        self._tick_s = tick_s
        self._max_step = 1 / (min_rate_hz * tick_s) + 1
        self._ticks = 0.0
        self._usual_step = 1.0

    def __call__(self, first: int, steps: Floats) -> Times:
        usable = steps >= 0
        if not usable.all():
            if (steps > 0).any():
                self._usual_step = float(median(steps[steps > 0]))
            steps = np.where(usable, steps, self._usual_step)
        if not first:
            steps[0], usable[0] = 0.0, True
        ticks = self._ticks + np.cumsum(steps)
        self._ticks = float(ticks[-1])
        return Times(ticks * self._tick_s, steps <= self._max_step, usable)


class _Survey:
    """What one pass over the times shows."""

    def __init__(self, tick_s: float) -> None:
        self._tolerance_s = 1.001 * tick_s
        # Every row of a uniform record is within a tick of one line, whose slope lies between these.
        self.low_period_s, self.high_period_s = 0.0, np.inf
        self.shortest_period_s = np.inf
        self.end_s = self.gaps_s = 0.0
        self.n_gaps = self.n_unusable = 0

    def add(self, first: int, times: Times) -> None:
        time_s = times.time_s
        if self.low_period_s <= self.high_period_s:
            index = np.maximum(np.arange(first, first + len(time_s)), 1e-9)
            self.low_period_s = max(self.low_period_s, float(((time_s - self._tolerance_s) / index).max()))
            self.high_period_s = min(self.high_period_s, float(((time_s + self._tolerance_s) / index).min()))
        window = min(_RATE_WINDOW_ROWS, len(time_s) - 1)
        if window == _RATE_WINDOW_ROWS or (window and not first):
            period_s = float((time_s[window:] - time_s[:-window]).min()) / window
            self.shortest_period_s = min(self.shortest_period_s, period_s)
        if not times.joined.all():
            self.n_gaps += int((~times.joined[1:] & times.joined[:-1]).sum()) + int(not times.joined[0])
            self.gaps_s += float(np.diff(time_s, prepend=self.end_s)[~times.joined].sum())
        self.n_unusable += len(time_s) - int(np.count_nonzero(times.usable))
        self.end_s = float(time_s[-1])


def stamp_clock(record: Record, min_rate_hz: float) -> Clock:
    tick_s = record.config.tick_s
    scan, survey, elapsed = CounterScan(record), _Survey(tick_s), _Elapsed(tick_s, min_rate_hz)
    for first, steps in scan:
        survey.add(first, elapsed(first, steps))
    if record.config.usual_rate_hz:
        survey.shortest_period_s = 1 / record.config.usual_rate_hz
    if not 1 / MAX_RATE_HZ <= survey.shortest_period_s < np.inf or 2 * survey.n_unusable >= scan.n_rows:
        raise TimingError(
            f"{record.path}: gives no sample rate, and the timestamps do not advance. Write the rate in the "
            "header: a line with 1, then a line with the rate and the number of samples."
        )
    if survey.n_unusable:
        record.warn(f"{survey.n_unusable} timestamps are absent or step back. Their rows are read as missing.")
    elif 0 < survey.low_period_s <= survey.high_period_s:
        return uniform_clock(scan.n_rows, roundest_rate(1 / survey.high_period_s, 1 / survey.low_period_s))

    rate_hz = roundest_rate(0.999 / survey.shortest_period_s, 1.001 / survey.shortest_period_s)
    skips = np.array([row for row, count in scan.skips().items() if count > 0], dtype=np.int64)
    if rate_hz >= min_rate_hz:
        report_gaps(record, survey.n_gaps, survey.gaps_s)
        if len(skips):
            record.warn(f"the sample numbers skip at {len(skips)} place(s). What is lost is read as missing.")

    def new_timer() -> Timer:
        steps, elapsed = Steps(), _Elapsed(tick_s, min_rate_hz)

        def timer(first: int, rows: Rows) -> Times:
            times = elapsed(first, steps(rows.stamps))
            times.joined[skips[(skips >= first) & (skips < first + len(rows))] - first] = False
            return times

        return timer

    return Clock(scan.n_rows, survey.end_s, rate_hz, False, new_timer)
