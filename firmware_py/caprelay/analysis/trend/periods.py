"""Readings gathered into periods of three hours, and the scatter that each time of day really shows.

The sun stands in the same place at the same time each day, so periods are compared only with others of their own
*hour group*. Groups that no sun reaches scatter least, and so count for most; no time zone need be known.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from caprelay.analysis.trend.readings import DAY_S, HOUR_S
from caprelay.analysis.trend.weather import Weather
from caprelay.common.median import median, quantile
from caprelay.common.samples import Floats

Indices = NDArray[np.intp]

_PERIODS_A_DAY = 8
_OFFSET_S = HOUR_S + 1000  # so that records which a timer makes do not straddle two periods
_LEAST_IN_A_GROUP = 5
_LAGS = (1, 2, 3)  # clouds last for days, so neighbours alone would scatter too little
_DAYS_TO_LEARN = 1.5  # the prior for the sun fades by e in so many days of a group's own
_LEAST_VARIANCE = 0.25
_OUTLIER_SCATTERS = 4.0


@dataclass(frozen=True)
class Periods:
    """Each has the median of its readings, in calm units."""

    first_s: Floats
    last_s: Floats
    values: Floats
    group: Indices

    def __len__(self) -> int:
        return len(self.first_s)

    def without(self, dropped: NDArray[np.bool_]) -> Periods:
        return Periods(self.first_s[~dropped], self.last_s[~dropped], self.values[~dropped], self.group[~dropped])

    def groups(self) -> Indices:
        """The hour groups that have a period, in order."""
        return np.flatnonzero(np.bincount(self.group))

    def members(self) -> list[Indices]:
        """Of each hour group."""
        return [np.flatnonzero(self.group == group) for group in self.groups()]


def _hour_groups(of_day: Indices) -> Indices:
    """The finest groups in which most periods have company."""
    for width in (1, 2, 4):
        group = of_day // width
        if median(np.bincount(group)[group].astype(float)) >= _LEAST_IN_A_GROUP:
            return group
    return np.zeros_like(of_day)


def _outliers(periods: Periods) -> NDArray[np.bool_]:
    """One or two far from their neighbours on both sides, as in a storm. A median of five keeps a step."""
    far = np.zeros(len(periods), bool)
    for members in periods.members():
        if len(members) >= 2 * _LEAST_IN_A_GROUP:
            values = periods.values[members]
            usual = median(sliding_window_view(np.pad(values, ((2, 2), (0, 0)), "edge"), 5, axis=0).transpose(2, 0, 1))
            scatter = quantile(np.linalg.norm(np.diff(values, axis=0), axis=1), 0.75)
            far[members] = np.linalg.norm(values - usual, axis=1) > _OUTLIER_SCATTERS * (scatter + 1)
    return far


def gather(time_s: Floats, values: Floats, breaks_s: Sequence[float]) -> Periods:
    """No period spans one of the breaks."""
    number = np.floor((time_s + _OFFSET_S) / (DAY_S / _PERIODS_A_DAY)).astype(np.intp)
    is_first = np.diff(number + np.searchsorted(np.sort(breaks_s), time_s, "right"), prepend=number[0] - 1) != 0
    period, firsts = np.cumsum(is_first), np.flatnonzero(is_first)
    lasts = np.append(firsts[1:], len(time_s)) - 1
    ordered = np.column_stack([column[np.lexsort((column, period))] for column in values.T])
    medians = (ordered[(firsts + lasts) // 2] + ordered[(firsts + lasts + 1) // 2]) / 2
    periods = Periods(time_s[firsts], time_s[lasts], medians, _hour_groups(number[firsts] % _PERIODS_A_DAY))
    return periods.without(_outliers(periods))


def group_weights(periods: Periods, cuts: Sequence[int], weather: Weather) -> Floats:
    """The inverse covariance of one period, for each hour group. A cut is the first period after a step."""
    segment, weights = np.searchsorted(cuts, np.arange(len(periods)), "right"), []
    for members in periods.members():
        values, segments = periods.values[members], segment[members]
        changes = np.concatenate([(values[lag:] - values[:-lag])[segments[lag:] == segments[:-lag]] for lag in _LAGS])
        seen = changes.T @ changes / (2 * max(1, len(changes)))
        n_days = max(0, len(set((periods.first_s[members] // DAY_S).tolist())) - len(set(segments.tolist())))
        # A few days show the size of the scatter sooner than its direction.
        unseen = _LEAST_VARIANCE + 2 * np.trace(seen) / len(seen) * math.sqrt(len(seen) / 2) / max(1, n_days)
        weights.append(np.linalg.inv(seen + unseen * weather.identity
                                     + math.exp(-n_days / _DAYS_TO_LEARN) * weather.sun))
    return np.array(weights)
