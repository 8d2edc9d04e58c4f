"""What in a record looks like a fault and is none, or is one no longer: a start-up, an interruption, a ring-down."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from caprelay.analysis.steady import cycle_change
from caprelay.common.samples import Floats

_SETTLED_CHANGE = 0.004  # from one cycle to the next, of the level reached
_STARTING_SHARE = 0.7  # of the settled level: below it in every channel, the sources were still rising
_SIGNIFICANT_SHARE = 0.1  # of the largest current
_FAULT_RISE = 1.5
_INTERRUPTED_SHARE = 0.15
_UNCHANGED_VOLTAGE = 0.15
_GONE_SHARE = 0.15  # of the largest change in the fault
_STANDING_SHARE = 0.85


def _cycle_peaks(samples: Floats, cycle: int) -> Floats:
    whole = np.abs(samples[: len(samples) // cycle * cycle]).reshape(-1, cycle, samples.shape[1])
    return np.asarray(np.fmax.reduce(whole, axis=1, initial=0.0))


def start_up_end(samples: Floats, period: float) -> int:
    """Where a record that rises from nothing, as a simulation does, has settled. Otherwise 0."""
    cycle = math.ceil(period)
    changes = _cycle_peaks(cycle_change(samples, period), cycle).max(axis=1, initial=0.0)
    peaks = _cycle_peaks(samples, cycle)
    levels = peaks[1 : len(changes) + 1].max(axis=1, initial=0.0)
    live = levels > 0.5 * np.median(levels) if len(levels) else levels > 0
    if not live.any():
        return 0
    settled = np.flatnonzero(live & (changes <= _SETTLED_CHANGE * levels + 2 * changes[live].min()))
    at = int(settled[0]) + 1
    significant = peaks[at] > _SIGNIFICANT_SHARE * peaks[at].max()
    first = np.fmax.reduce(np.abs(samples[: math.ceil(period / 2)]), axis=0, initial=0.0)
    has_risen = (first < _STARTING_SHARE * peaks[at])[significant].all()
    # What overshoots on its way was switched onto a fault.
    return at * cycle if has_risen and peaks[:at].max() < _FAULT_RISE * peaks[at].max() else 0


def is_interruption(samples: Floats, units: NDArray[np.str_], onset: int, period: float) -> bool:
    """Whether load current stops at `onset`, with no fault current first."""
    cycle = math.ceil(period)
    peaks = _cycle_peaks(samples[max(0, onset - 2 * cycle) : onset], cycle)
    later = _cycle_peaks(samples[onset : onset + 4 * cycle], cycle)
    currents, voltages = units == "A", units == "V"
    if not len(peaks) or len(later) < 2 or not currents.any():
        return False
    before, after = peaks[0], later[-1]
    largest = before[currents].max()
    loaded = currents & (before > _SIGNIFICANT_SHARE * largest)
    stopped = loaded & (after < _INTERRUPTED_SHARE * before)
    if not stopped.any() or (later.max(axis=0) > _FAULT_RISE * np.where(loaded, before, largest))[currents].any():
        return False
    # Voltages go with the current when their transformers are beyond the breaker.
    return bool((stopped == loaded).all() or (np.abs(after - before)[voltages] < _UNCHANGED_VOLTAGE).all())


def sliding_peaks(samples: Floats, period: float) -> Floats:
    """The fundamental's peak in the cycle that starts at each sample."""
    width = round(period)
    angles = 2 * np.pi * np.arange(width) / period
    weights = np.linalg.pinv(np.column_stack((np.cos(angles), np.sin(angles), np.ones(width))))[:2]
    return np.asarray(np.linalg.norm(sliding_window_view(np.nan_to_num(samples), width, axis=0) @ weights.T, axis=2))


def self_clearing_end(before: Floats, fault: Floats, period: float) -> int:
    """The length of a fault that goes out by itself, so that all returns to how it was. Else that of `fault`."""
    width = round(period)
    if len(before) < width or len(fault) < 3 * width:
        return len(fault)
    change = np.linalg.norm(sliding_peaks(fault, period) - sliding_peaks(before[-width:], period), axis=1)
    if change[-width:].max() > _GONE_SHARE * change.max():
        return len(fault)
    # The last cycle that still reads nearly in full reaches a little past the fault's end.
    last = int(np.flatnonzero(change >= _STANDING_SHARE * change.max())[-1]) - width // 2
    return (last if last > width // 2 else int(np.argmax(change[:width]))) + width
