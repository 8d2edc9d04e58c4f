"""Tell evenly spaced times, however they were rounded, from the uneven ones of a variable-step solver."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator

import numpy as np

from caprelay.common.samples import Floats
from caprelay.records.config import roundest_rate

Times = Callable[[], Iterator[tuple[int, Floats]]]  # chunks, each with the index of its first row

_MOST_DIGITS = 10
_JITTER = 0.01  # of a period
_SINGLE_PRECISION = 2e-7
_USUAL_SHARE = 0.98


def _is_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) < 1e-4).all())


def _decade(values: Floats) -> Floats:
    return np.asarray(10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)) + 1e-12))


def _digits(times: Times) -> tuple[int, int]:
    """The decimal places and the significant figures that the times were written with."""
    places, figures = 0, 1
    for _, time in times():
        while places < _MOST_DIGITS and not _is_whole(time * 10.0**places):
            places += 1
        while figures < _MOST_DIGITS and not _is_whole(time / _decade(time) * 10.0 ** (figures - 1)):
            figures += 1
    return places, figures


def even_period(times: Times, n_rows: int) -> tuple[float, float] | None:
    """The least and the most that the period can be, if one period fits every time within its rounding."""
    places, figures = _digits(times)
    origin, moment, end = float(next(times())[1][0]), 0.0, 0.0
    n_usual = n_others = 0
    widest = 0.0
    for first, time in times():
        moment += float((np.arange(first, first + len(time)) - (n_rows - 1) / 2) @ (time - origin))
        steps, end = np.diff(time) * 10.0**places, float(time[-1])
        widest = max(widest, float(np.diff(time).max(initial=0.0)))
        n_usual, n_others = n_usual + int((np.abs(steps - 1) < 0.01).sum()), n_others + int((steps > 1.5).sum())
    period = 12 * moment / (n_rows * (n_rows**2 - 1))
    # Times such as 1, 2, 4, 5 ms are exact and lack a row, though a slightly slower rate would round to the same.
    if period <= 0 or (n_others and n_usual > _USUAL_SHARE * n_rows):
        return None

    # Times far from zero, such as the seconds since 1970, all share their first figures. Those are no rounding.
    if _decade(np.array([origin]))[0] * 10.0 ** (1 - figures) > 1.5 * widest:
        figures = sys.float_info.dig

    def rounding(time: Floats) -> Floats:
        by_digits = np.maximum(10.0**-places, _decade(time) * 10.0 ** (1 - figures)) / 2
        return np.asarray(by_digits + _SINGLE_PRECISION * min(max(abs(origin), abs(end)), end - origin + period))

    at_origin = float(rounding(np.array([origin]))[0]) * (origin != 0)
    for jitter in (1e-6, _JITTER):
        low, high = 0.0, np.inf
        for first, time in times():
            index, slack = np.maximum(np.arange(first, first + len(time)), 1e-9), rounding(time) + at_origin
            low = max(low, float(((time - origin - slack - jitter * period) / index).max()))
            high = min(high, float(((time - origin + slack + jitter * period) / index).min()))
        if 0 < low <= high:
            return low, high
    return None


def usual_rate(times: Times, n_rows: int, duration: float) -> float:
    """For uneven times: the rate of the usual step, which a solver's tiny steps at a switching do not raise."""
    medians = [float(np.median(np.diff(time))) for _, time in times() if len(time) > 1]
    mean_rate = (n_rows - 1) / duration
    rate = 1 / max(float(np.median(medians)), 1e-30)
    rate = rate if mean_rate / 2 < rate < 4 * mean_rate else mean_rate
    return roundest_rate(0.999 * rate, 1.001 * rate)
