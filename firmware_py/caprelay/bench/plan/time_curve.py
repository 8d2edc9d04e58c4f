"""Judges the operate times of a time-curve test, and finds the setting that would explain a miss."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from caprelay.bench.plan import causes
from caprelay.bench.plan.checks import UNSEEN, UNSEEN_SHORT, Check, Row, amount_text, seconds_text, time_deviation_text
from caprelay.bench.plan.tables import TimeCurve
from caprelay.bench.responses import Response
from caprelay.settings.curves import CURVES

_INSTANTANEOUS_S = 0.1
_FITS = 0.03  # the rms of the relative misfit within which a setting explains the times
_CLEARLY_BETTER = 0.5  # a less likely slip is named only if it leaves this share of the misfit


class _Point(NamedTuple):
    multiple: float
    time_s: float


def unjudged_point(test: TimeCurve, multiple: float, unit: str) -> Check:
    nominal_s, (soonest_s, latest_s) = test.nominal_s(multiple), test.band_s(multiple)
    quantity = f"{test.watch} at {multiple:g} times pickup, {amount_text(multiple * test.pickup, unit)}"
    wanted = (f"{seconds_text(nominal_s)} ({seconds_text(soonest_s)} to {seconds_text(latest_s)})"
              if test.pickup_tolerance else f"{seconds_text(nominal_s)} ± {seconds_text(latest_s - nominal_s)}")
    return Check(f"{quantity}, after {wanted}", UNSEEN, "skip", Row(quantity, wanted, UNSEEN_SHORT),
                 nominal=round(nominal_s, 6))


def _explanations(test: TimeCurve, points: Sequence[_Point]) -> Iterator[tuple[float, str]]:
    """The misfit of each slip that could have been made in the settings, the likeliest first."""
    def fit(time_s: Callable[[float], float]) -> tuple[float, float, float]:
        errors = np.log([point.time_s / max(time_s(point.multiple), 1e-6) for point in points])
        return math.exp(errors.mean()), float(errors.std()), math.sqrt((errors**2).mean())

    if test.delay_s is not None:
        delay_s, scatter, _ = fit(lambda _: 1.0)
        yield scatter, f"The times fit a delay of {seconds_text(delay_s)}."
        return
    factor, scatter, _ = fit(test.nominal_s)
    yield scatter, (f"The times fit a time multiplier of {factor * test.time_multiplier:.3g}, and the plan has "
                    f"{test.time_multiplier:g}.")
    lowest = min(point.multiple for point in points)

    def misfit_with(share: float) -> float:
        return fit(lambda multiple: test.nominal_s(multiple / share))[2]

    share = min(np.geomspace(0.2, lowest / 1.005, 600).tolist(), key=misfit_with)
    yield misfit_with(share), (f"The times fit a pickup of {share * test.pickup:.3g}, and the plan has "
                               f"{test.pickup:g}. A wrong scale in the rig file would do this too.")
    for name, curve in CURVES.items() if len(points) > 2 else ():
        if name != test.curve:
            multiplier, scatter, _ = fit(curve.operate_s)
            yield scatter, f"The times fit the curve {name} with a time multiplier of {multiplier:.3g}."


def _why_off(test: TimeCurve, points: Sequence[_Point]) -> str:
    if len(points) > 1:
        (best, text), *others = _explanations(test, points)
        if others and min(others)[0] < _CLEARLY_BETTER * best - 1e-3:
            best, text = min(others)
        if best < _FITS:
            return text
    return "No one setting explains the times. Check the curve, the pickup, and that rest_s lets the relay reset."


def check_time_curve(test: TimeCurve, shots: Sequence[Sequence[Response]], unit: str) -> list[Check]:
    """`shots` holds the responses at each multiple."""
    watch = test.watch
    times_s = [watch.operated_s(responses, 0.0) for responses in shots]
    drivers = [causes.operated_by(watch, responses, time_s) if time_s else None
               for responses, time_s in zip(shots, times_s, strict=True)]
    own_driver = drivers[test.multiples.index(min(test.multiples))]
    checks, points = [], []
    for multiple, responses, time_s, driver in zip(test.multiples, shots, times_s, drivers, strict=True):
        check, (soonest_s, latest_s) = unjudged_point(test, multiple, unit), test.band_s(multiple)
        if not time_s:
            text = f"not within {seconds_text(test.longest_s(multiple))}" if time_s is None else "already operated"
            why = causes.why_missing(watch, responses, 0.0, math.inf) if time_s is None else causes.already(watch)
            checks.append(check.judged(False, text, text, cause=why))
            continue
        cause, is_instant = None, time_s < min(_INSTANTANEOUS_S, soonest_s / 2)
        if time_s < soonest_s and driver and (driver != own_driver or is_instant):
            cause = f"{driver[0].upper()}{driver[1:]} tripped first. Block it, or test below its pickup."
        elif is_instant:
            cause = "An instantaneous function seems to have tripped first. Block it, or test below its pickup."
        else:
            points.append(_Point(multiple, time_s))
        deviation = time_deviation_text(time_s, test.nominal_s(multiple))
        checks.append(check.judged(soonest_s <= time_s <= latest_s, f"after {seconds_text(time_s)} ({deviation})",
                                   seconds_text(time_s), deviation, value=time_s, cause=cause))
    if any(check.verdict == "fail" and not check.cause for check in checks):
        cause = _why_off(test, points)
        checks = [replace(check, cause=check.cause or cause) if check.verdict == "fail" else check for check in checks]
    return checks
