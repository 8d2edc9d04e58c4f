"""Find where a fault starts and ends, from how each cycle differs from the one before."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from caprelay.analysis.episodes import is_interruption, self_clearing_end, start_up_end
from caprelay.analysis.steady import cycle_change, steady_period
from caprelay.analysis.waveforms import Waveforms
from caprelay.common.samples import Floats

WINDOW_CYCLES = 8
_MIN_CHANGE_PU = 0.05
_MAX_NOISE_PU = 0.2
_SHARE_OF_LARGEST = 0.25  # a change less than this share of the record's largest is not the fault
_DEAD_SHARE = 0.05  # of a current's peak in the fault: below this, its breaker is open
_MAX_PREFAULT_CYCLES = 30
_MAX_FAULT_CYCLES = 60


@dataclass(frozen=True)
class Disturbance:
    """Sample indices. The fault is `onset` up to `end`, and the waveform is steady over `before`."""

    onset: int
    end: int
    before: slice
    period: float | None  # the samples in a cycle before the fault, if there are enough to tell
    is_interruption: bool = False  # load current stopped, and there was no fault
    cleared_itself: bool = False

    def window(self, period: float) -> slice:
        """The fault without its first moments, which belong to the recorder's filters."""
        start = min(self.onset + math.ceil(period / 8), self.end)
        return slice(start, min(self.end, start + round(WINDOW_CYCLES * period)))


class Scan(NamedTuple):
    start: int  # the first sample after a simulator's start-up; 0 for any other record
    fault: Disturbance | None  # the first large change after a calm start


def _change(samples: Floats, period: float) -> Floats:
    """For each sample, the largest change in any channel; 0 where nothing is known."""
    change = np.zeros(len(samples))
    change[math.ceil(period) :] = np.fmax.reduce(np.abs(cycle_change(samples, period)), axis=1, initial=0.0)
    return change


def _quietest_cycle(samples: Floats, period: float) -> Floats:
    """Each channel's largest change in its quietest cycle: its noise, if it is ever steady."""
    change, cycle = np.abs(cycle_change(samples, period)), math.ceil(period)
    by_cycle = change[: len(change) // cycle * cycle].reshape(-1, cycle, samples.shape[1]).max(axis=1)
    return np.asarray(np.fmin.reduce(by_cycle, axis=0, initial=np.inf))


def _onset(samples: Floats, period: float) -> int | None:
    change, cycle = _change(samples, period), math.ceil(period)
    # An onset stands out from all that came before. A record that starts within its transient has none.
    earlier = np.maximum.accumulate(np.concatenate((np.zeros(cycle), change)))[: len(change)]
    earlier = np.maximum(earlier, change[: cycle + cycle // 4 + 1].max())
    # Early on, the only calm to go by is a quarter of a cycle, which may be a slow swing passing zero.
    earlier[: 2 * cycle + cycle // 4] *= 3
    noise = _quietest_cycle(samples, period)
    least = max(_MIN_CHANGE_PU, _SHARE_OF_LARGEST * change.max(), 3 * noise[noise < np.inf].max(initial=0.0))
    large = np.flatnonzero(change > np.maximum(least, 3 * earlier))
    if not len(large):
        return None
    # Walk back to the last millisecond or so that was as calm as the cycles before it.
    found = int(large[0])
    calm = change[max(cycle, found - 3 * cycle) : max(cycle + cycle // 4, found - cycle)]
    floor = max(1.5 * float(calm.max(initial=0.0)), 0.01 * change[found])
    span = max(2, cycle // 16)
    while found > max(cycle, large[0] - cycle) and change[found - span : found].max() > floor:
        found -= 1
    return found


def _next_event(fault: Floats, period: float) -> int:
    """Transients only decay, so a change that grows again is a new event, such as the clearing."""
    change, cycle = _change(fault, period), math.ceil(period)
    if len(change) <= 2 * cycle:
        return len(fault)
    earlier = sliding_window_view(change[cycle:], cycle - cycle // 4).max(axis=1)[: len(change) - 2 * cycle]
    grown = np.flatnonzero(change[2 * cycle :] > np.maximum(2 * earlier, 2 * _MIN_CHANGE_PU))
    return 2 * cycle + int(grown[0]) - cycle // 4 if len(grown) else len(fault)


def _first_interruption(currents: Floats, period: float) -> int:
    """A current that stops within the first cycle is no end: its breaker opening is the event itself."""
    cycle, width = math.ceil(period), math.ceil(period * 0.6)
    if len(currents) < cycle + width:
        return len(currents)
    peaks = sliding_window_view(np.abs(currents[cycle:]), width, axis=0).max(axis=2)
    highest = np.fmax.accumulate(peaks, axis=0)
    dead = np.flatnonzero(((peaks < _DEAD_SHARE * highest) & (highest > 0.2)).any(axis=1))
    return cycle + int(dead[0]) if len(dead) else len(currents)


def _live_channels(waves: Waveforms) -> tuple[Floats, NDArray[np.str_]]:
    """In per unit, and their units."""
    samples, period = waves.per_unit(), waves.samples_per_cycle
    # An idle input's noise is large only against itself.
    is_live = _quietest_cycle(samples, period) < _MAX_NOISE_PU
    is_live |= not is_live.any()
    return samples[:, is_live], np.array([channel.unit for channel in waves.channels])[is_live]


def _first_disturbance(samples: Floats, units: NDArray[np.str_], start: int, period: float) -> Disturbance | None:
    period = steady_period(samples[start : start + round(2 * period)], period) or period
    onset = _onset(samples[start:], period) if len(samples) > start + period else None
    if onset is None:
        return None
    onset += start
    # A gap in channels that otherwise have samples bounds both the fault and the calm before it.
    gaps = np.flatnonzero(np.isnan(samples[:, ~np.isnan(samples[onset])]).any(axis=1))
    first = max(start, onset - round(_MAX_PREFAULT_CYCLES * period), int(gaps[gaps < onset].max(initial=-1)) + 1)
    last = min(onset + round(_MAX_FAULT_CYCLES * period), int(gaps[gaps > onset].min(initial=len(samples))))
    before = slice(first, max(first, onset - math.ceil(period / 8)))
    measured = steady_period(samples[before], period)
    fault = samples[onset:last]
    length = min(_next_event(fault, measured or period), _first_interruption(fault[:, units == "A"], period))
    lasting = self_clearing_end(samples[before], fault[:length], measured or period)
    return Disturbance(onset, onset + lasting, before, measured, is_interruption(samples, units, onset, period),
                       lasting < length)


def scan_record(waves: Waveforms) -> Scan:
    (samples, units), period = _live_channels(waves), waves.samples_per_cycle
    start = start_up_end(samples, period)
    return Scan(start, _first_disturbance(samples, units, start, period))
