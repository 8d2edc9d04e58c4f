"""A header's rate that the timestamps contradict. The waveforms say which is right."""

from __future__ import annotations

import numpy as np

from caprelay.common.median import median
from caprelay.records.counters import Steps
from caprelay.records.record import Record
from caprelay.records.rows import Rows

_SAME_RATE = 0.01  # a recorder that follows the system frequency stays within this of its nominal rate
_AT_LINE_FREQUENCY = 0.03
_LEAST_ROWS = 16
_MOST_CHANNELS = 32


def _stamped_period_ticks(rows: Rows, n_rows: int) -> float | None:
    """None unless the timestamps step evenly."""
    steps = Steps()(rows.stamps[:n_rows])[1:]
    if len(steps) < _LEAST_ROWS:
        return None
    usual = float(median(np.nan_to_num(steps)))
    even = np.abs(steps - usual) <= max(1.0, 0.02 * usual)
    # Timestamps that just count the rows say nothing of time.
    return float(steps[even].mean()) if even.mean() > 0.9 and usual > 1 else None


def _cycles_per_row(record: Record, n_rows: int) -> float | None:
    """Of the strongest tone in the first rows."""
    waves = np.nan_to_num(next(record.rows(range(min(_MOST_CHANNELS, len(record.config.analog))))).raw[:n_rows])
    waves = (waves - waves.mean(axis=0)) * np.hanning(len(waves))[:, None]
    power = np.abs(np.fft.rfft(waves, 8 * len(waves), axis=0)) ** 2
    shares = (power / np.maximum(power.sum(axis=0), 1e-300)).sum(axis=1)
    return int(np.argmax(shares)) / (8 * len(waves)) if shares.any() else None


def timestamps_overrule(record: Record) -> bool:
    """Warns of any conflict. True when the waveforms are at the line frequency by the timestamps alone."""
    config, first_rows = record.config, next(record.rows())
    stated_hz, n_rows = config.segments[0].rate_hz, config.segments[0].end_row or len(first_rows)
    ticks = _stamped_period_ticks(first_rows, n_rows)
    if ticks is None:
        return False
    stamped_hz = 1 / (ticks * config.tick_s)
    # Some recorders add up a period that was rounded to whole ticks.
    if abs(stamped_hz / stated_hz - 1) < _SAME_RATE or abs(ticks - 1 / (stated_hz * config.tick_s)) < 1:
        return False
    cycles = _cycles_per_row(record, n_rows) or 0.0
    lines_hz = [config.line_hz] if config.line_hz else [50.0, 60.0]

    def error(rate_hz: float) -> float:
        return min(abs(cycles * rate_hz / line_hz - 1) for line_hz in lines_hz)

    overrule = error(stamped_hz) < min(_AT_LINE_FREQUENCY, error(stated_hz))
    choice = ("The waveforms fit the timestamps, so those are used" if overrule
              else "The waveforms fit the header, so its rate is used" if error(stated_hz) < _AT_LINE_FREQUENCY
              else "The header's rate is used; correct it if it is wrong")
    record.warn(f"the header's rate, {stated_hz:g} Hz, and the even timestamps, {stamped_hz:.4g} Hz, disagree. "
                f"{choice}.")
    return overrule
