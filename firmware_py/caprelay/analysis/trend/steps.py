"""Finds the steps that a bank's residuals took and kept. Sun leaves every evening, and a failure does not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from caprelay.analysis.trend.periods import Indices, Periods, gather, group_weights
from caprelay.analysis.trend.readings import DAY_S, HOUR_S
from caprelay.analysis.trend.weather import Weather
from caprelay.common.median import median
from caprelay.common.samples import Floats
from caprelay.relay.offline.verdict import LEAST_ELEMENTS, OVER_NOTHING, misfit_limit

STAND_S = 23 * HOUR_S  # until the same time of the next day, give or take the switching
_PERIODS_EACH_SIDE = 7  # of each hour group
_CANDIDATE_CHI2 = 14.0  # above the mean
_PLAUSIBLE_TIME_CHI2 = 13.0  # above the likeliest
_SPELL_PERIODS = 2.0
_ENOUGH_PERIODS = 40  # for one step not to swell the scatter
_MOST_STEPS = 60
LONG_GAP_S = 14 * DAY_S
_CUTS_TRIED = 9
_LEAST_PERIODS = 3  # between two steps, for them to be told apart


@dataclass(frozen=True)
class Step:
    """It came after one reading and before another. `size` is a residual."""

    after_s: float
    before_s: float
    cut_s: float  # the first reading that most likely shows it
    size: Floats
    covariance: Floats
    stood_s: float  # from its first period to the last one seen
    has_stood: bool  # for a day before it and a day after
    is_beyond_sun: bool


class _Estimate(NamedTuple):
    size: Floats
    covariance: Floats
    merit: float  # 1 or more for a step that is worth explaining


class _Search:
    """A *cut* is the index of the first period after a step. `fixed` cuts are known already."""

    def __init__(self, periods: Periods, breaks_s: Sequence[float], weather: Weather) -> None:
        self._breaks_s, self._weather = breaks_s, weather
        self._use(periods, [])

    def _use(self, periods: Periods, cuts_s: Sequence[float]) -> None:
        def cuts(times_s: Sequence[float]) -> set[int]:
            return set(np.searchsorted(periods.first_s, times_s).tolist()) - {0, len(periods)}

        self.periods, self._members = periods, periods.members()
        self._sums = [np.cumsum(np.vstack((0 * periods.values[:1], periods.values[members])), axis=0)
                      for members in self._members]
        self.fixed = cuts(self._breaks_s)
        self.found = cuts(cuts_s) - self.fixed
        self._reweigh()

    def _reweigh(self) -> None:
        self._edges = np.array(sorted({0, len(self.periods), *self.fixed, *self.found}))
        self._weights = group_weights(self.periods, self._edges.tolist(), self._weather)

    def _sides(self, cuts: Indices) -> tuple[Indices, Indices]:
        """Where the steps before and after each cut are."""
        return (self._edges[np.searchsorted(self._edges, cuts, "left") - 1],
                self._edges[np.searchsorted(self._edges, cuts, "right")])

    def _means(self, cuts: Indices) -> tuple[Floats, Floats, Floats]:
        """By cut and hour group: how many periods their difference is worth, and the means before and after."""
        (starts, ends), columns = self._sides(cuts), []
        for members, sums in zip(self._members, self._sums, strict=True):
            at = np.searchsorted(members, cuts)
            first = np.maximum(np.searchsorted(members, starts), at - _PERIODS_EACH_SIDE)
            last = np.minimum(np.searchsorted(members, ends), at + _PERIODS_EACH_SIDE)
            columns.append(((at - first) * (last - at) / np.maximum(1, last - first),
                            (sums[at] - sums[first]) / np.maximum(1, at - first)[:, None],
                            (sums[last] - sums[at]) / np.maximum(1, last - at)[:, None]))
        worth, before, after = (np.stack(column, axis=1) for column in zip(*columns, strict=True))
        return worth, before, after

    def _combine(self, worth: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The weighted mean of the hour groups' changes at each cut, and its inverse covariance."""
        information = np.tensordot(worth, self._weights, 1) + 1e-9 * self._weather.identity
        pull = np.einsum("gij,cgj->ci", self._weights, worth[:, :, None] * changes)
        return np.linalg.solve(information, pull[:, :, None])[:, :, 0], information

    def add_candidates(self) -> None:
        for _ in range(_MOST_STEPS):
            cuts = np.flatnonzero(np.bincount(self._edges) == 0)
            if not len(cuts):
                return
            worth, before, after = self._means(cuts)
            sizes, information = self._combine(worth, after - before)
            chi2 = np.einsum("ci,cij,cj->c", sizes, information, sizes)
            chi2[self._weather.size_elements(sizes) < 0.8 * LEAST_ELEMENTS] = 0.0
            # Among few periods a step makes all the scatter that there is, so the best cut is always tried.
            least_chi2 = (sizes.shape[1] + _CANDIDATE_CHI2) * min(1.0, len(self.periods) / _ENOUGH_PERIODS) ** 2
            if chi2.max() < least_chi2 or not chi2.any():
                return
            self.found.add(int(cuts[np.argmax(chi2)]))
            self._reweigh()

    def estimate(self, cut: int) -> _Estimate:
        worth, before, after = self._means(np.array([cut]))
        (size,), (information,) = self._combine(worth, after - before)
        covariance = np.linalg.inv(information)
        # A failure moves every hour of the day alike. So far as the hours disagree, it is weather.
        departures = worth[0, :, None] * (after[0] - before[0] - size)
        disagreement = np.einsum("gij,gj->gi", self._weights, departures) @ covariance
        (start,), (end,), reach = *self._sides(np.array([cut])), _PERIODS_EACH_SIDE * len(self._members)
        times_s = self.periods.first_s
        apart_s = times_s[cut : min(end, cut + reach)].mean() - times_s[max(start, cut - reach) : cut].mean()
        # With one time of day there is nothing to disagree, yet a spell of cloud outlasts several of its periods.
        covariance = covariance * (1 + _SPELL_PERIODS / max(1, int(np.count_nonzero(worth))) ** 2)
        covariance = covariance + disagreement.T @ disagreement
        # A step across months without a record is kept even if their drift could be as large, so that it is told of.
        gap_s = float(times_s[cut] - self.periods.last_s[cut - 1])
        merit = self._merit(size, covariance + self._weather.drift(float(apart_s) - gap_s * (gap_s > LONG_GAP_S)))
        return _Estimate(size, covariance + self._weather.drift(float(apart_s)), merit)

    def _merit(self, size: Floats, covariance: Floats) -> float:
        signatures = self._weather.signatures
        weighted = np.linalg.solve(covariance, np.column_stack((size, signatures.T))).T
        along_one = ((weighted[1:] @ size) ** 2 / np.sum(weighted[1:] * signatures, axis=1)).max()
        stands_out = max(along_one / OVER_NOTHING, weighted[0] @ size / (misfit_limit(len(size)) + OVER_NOTHING))
        return float(min(stands_out, self._weather.size_elements(size) / LEAST_ELEMENTS))

    def timing(self, cut: int, size: Floats) -> tuple[Indices, Floats]:
        """The cuts near this one, and the misfit of the same step at each."""
        (start,), (end,) = self._sides(np.array([cut]))
        (worth,), (before,), (after,) = self._means(np.array([cut]))
        reach = _PERIODS_EACH_SIDE * len(self._members)
        near = np.arange(max(start, cut - reach), min(end, cut + reach))
        group = np.searchsorted(self.periods.groups(), self.periods.group[near])
        # Above zero, a period is nearer to the level after the step than to that before it.
        leaning = 2 * np.sum((self._weights @ size)[group] * (self.periods.values[near] - (before + after)[group] / 2),
                             axis=1) * (worth[group] > 0)
        misfit = np.cumsum(leaning)[:-1]
        return near[1:], misfit - misfit.min()

    def retime(self) -> None:
        for cut in sorted(self.found):
            cuts, misfit = self.timing(cut, self.estimate(cut).size)
            if misfit[cut - cuts[0]] > 0:
                self.found = self.found - {cut} | {int(cuts[np.argmin(misfit)])}
                self._reweigh()

    def drop_passing(self) -> bool:
        """Leave out the periods between two steps that undo each other within a day, or are too close to part."""
        for first, second in pairwise(sorted(self.found)):
            if (self.periods.last_s[second - 1] - self.periods.first_s[first] >= STAND_S
                    or any(first < cut < second for cut in self.fixed)):
                continue
            out, back = self.estimate(first).size, self.estimate(second).size
            sizes = self._weather.size_elements(np.array([out, back, out + back]))
            if second - first < _LEAST_PERIODS or sizes[2] < 0.7 * sizes[:2].max():
                index = np.arange(len(self.periods))
                self._use(self.periods.without((index >= first) & (index < second)),
                          self.periods.first_s[sorted(self.found)].tolist())
                return True
        return False

    def drop_weakest(self) -> bool:
        merit, cut = min(((self.estimate(cut).merit, cut) for cut in self.found), default=(1.0, 0))
        if merit < 1:
            self.found.remove(cut)
            self._reweigh()
        return merit < 1

    def step(self, cut: int) -> Step:
        (size, covariance, _), periods, weather = self.estimate(cut), self.periods, self._weather
        cuts, misfit = self.timing(cut, size)
        plausible = cuts[misfit < _PLAUSIBLE_TIME_CHI2]
        (start,), (end,) = self._sides(np.array([cut]))
        stood_s = float(periods.last_s[-1] - periods.first_s[cut])
        has_stood = stood_s >= STAND_S and periods.first_s[cut] - periods.first_s[start] >= STAND_S / 2 and (
            end < len(periods) or self._still_shows(cut, size))
        # The step may lie inside the period on either side of its cut.
        return Step(float(periods.first_s[plausible[0] - 1]), float(periods.last_s[plausible[-1]]),
                    float(periods.first_s[cut]),
                    weather.from_calm @ size, weather.from_calm @ covariance @ weather.from_calm.T, stood_s,
                    bool(has_stood), self._merit(size, covariance + 2 * weather.sun) >= 1)

    def _still_shows(self, cut: int, size: Floats) -> bool:
        """Whether the periods from half a day after the step show it too."""
        cuts, misfit = self.timing(cut, size)
        late = self.periods.first_s[cuts - 1] >= self.periods.first_s[cut] + STAND_S / 2
        return not late.any() or bool(np.diff(misfit, prepend=misfit[0])[late].sum() > 0)


def least_step_elements(time_s: Floats, residuals: Floats, breaks_s: Sequence[float], weather: Weather) -> float:
    """How many elements must fail, at the location that shows least, to stand out at a usual time."""
    search = _Search(gather(time_s, residuals @ weather.to_calm.T, breaks_s), breaks_s, weather)
    if len(search.periods) < 2:
        return np.inf
    cuts = np.linspace(1, len(search.periods) - 1, _CUTS_TRIED).round().astype(int).tolist()
    signatures = weather.signatures.T
    chi2 = [(signatures * np.linalg.solve(search.estimate(cut).covariance, signatures)).sum(axis=0).min()
            for cut in cuts]
    return float(np.sqrt(OVER_NOTHING / median(np.array(chi2))))


def find_steps(time_s: Floats, residuals: Floats, breaks_s: Sequence[float], weather: Weather) -> list[Step]:
    """In order of time. At each of `breaks_s` the level may have changed for a reason that is known."""
    search = _Search(gather(time_s, residuals @ weather.to_calm.T, breaks_s), breaks_s, weather)
    search.add_candidates()
    search.retime()
    while search.drop_passing() or search.drop_weakest():
        pass
    search.retime()
    return [search.step(cut) for cut in sorted(search.found)]
