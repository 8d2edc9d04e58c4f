"""Drift, noise and stress over time, kept in memory at three resolutions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from caprelay.common.samples import Floats
from caprelay.reports.views.plane import equation_title, reading_of
from caprelay.reports.views.waves import wave_groups
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings

SPANS_S = {"10 min": 600, "24 hours": 86400, "30 days": 30 * 86400}
_POINTS = 600


class _Chart(NamedTuple):
    title: str
    unit: str
    note: str = ""
    from_zero: bool = True


_Line = tuple[str, _Chart, str]  # the zone, the chart and the line's name
_EQUATION_CHARTS = {
    "point": _Chart("Unbalance", "", "Primary rms: failures and drift together."),
    "drift": _Chart("Drift", "", "The slow change of the baseline, relative to one failed element."),
    "noise": _Chart("Noise", "", "Over one cycle, relative to one failed element. More noise slows the locator."),
}
_STRESS = _Chart("Stress", "%", "The highest voltage in each phase, against its rating.", from_zero=False)


def _readings(settings: Settings, status: dict[str, Any]) -> dict[_Line, float]:
    readings: dict[_Line, float] = {}
    for zone in settings.zones:
        locator = status["zones"][zone.name]["locator"] if isinstance(zone, BankZone) else None
        if not (isinstance(zone, BankZone) and locator and locator["equations"]):
            for group in wave_groups(zone):
                chart = _Chart(group.title, group.unit, "The rms of " + ", ".join(wire.id for wire in group.wires))
                readings |= {(zone.name, chart, wire.id): status["channels"][wire.id]["rms"] for wire in group.wires}
            continue
        for key in ("drift", "noise", "point"):
            for equation in locator["equations"]:
                size, chart = math.hypot(*np.atleast_1d(equation[key])), _EQUATION_CHARTS[key]
                if key == "point":
                    reading = reading_of(zone, equation["name"])
                    size, chart = size * reading.per_element, chart._replace(unit=reading.unit)
                known = equation["usable"] and locator["state"] in ("watching", "investigating")
                readings[zone.name, chart, equation_title(equation["name"])] = size if known else math.nan
        for phase in dict.fromkeys(place["phase"] for place in locator["locations"]):
            worst_pu = max(place["stress_pu"] or 0.0 for place in locator["locations"] if place["phase"] == phase)
            readings[zone.name, _STRESS, phase] = 100 * worst_pu or math.nan
    return readings


class _Ring:
    """The mean of each step of one span."""

    def __init__(self, span_s: float, n_lines: int) -> None:
        self.step_s = span_s / _POINTS
        self._steps = np.full(_POINTS, -1)
        self._sums, self._counts = np.zeros((2, _POINTS, n_lines), np.float32)

    def add(self, time_s: float, values: Floats) -> None:
        step = int(time_s / self.step_s)
        row = step % _POINTS
        if self._steps[row] != step:
            self._steps[row], self._sums[row], self._counts[row] = step, 0.0, 0.0
        known = np.isfinite(values)
        self._sums[row, known] += values[known]
        self._counts[row, known] += 1

    def read(self, now_s: float) -> tuple[Floats, Floats]:
        """How long ago each step began, and its means."""
        newest = int(now_s / self.step_s)
        steps = np.arange(max(0, newest - _POINTS + 1), newest + 1)
        rows = steps % _POINTS
        counts = self._counts[rows] * (self._steps[rows] == steps)[:, None]
        return now_s - steps * self.step_s, (self._sums[rows] / np.where(counts, counts, np.nan)).astype(float)


class Trends:
    """Its times are seconds on a steady clock, from 0, so that setting the wall clock does not tear a line."""

    def __init__(self) -> None:
        self._lines: list[_Line] = []
        self._rings: dict[str, _Ring] = {}

    def add(self, time_s: float, settings: Settings, status: dict[str, Any]) -> None:
        readings = _readings(settings, status)
        if list(readings) != self._lines:
            self._lines = list(readings)
            self._rings = {name: _Ring(span_s, len(readings)) for name, span_s in SPANS_S.items()}
        for ring in self._rings.values():
            ring.add(time_s, np.array(list(readings.values())))

    def charts(self, zone: str, span: str, now_s: float, utc_s: float) -> dict[str, Any]:
        if span not in self._rings:
            return {"x": [], "charts": []}
        ages_s, means = self._rings[span].read(now_s)
        charts: dict[_Chart, list[dict[str, Any]]] = {}
        for (owner, chart, name), values in zip(self._lines, means.T.round(5).tolist(), strict=True):
            if owner == zone:
                charts.setdefault(chart, []).append({"name": name, "values": values})
        return {"x": (utc_s - ages_s).round(1).tolist(),
                "charts": [{**chart._asdict(), "lines": lines} for chart, lines in charts.items()]}
