"""Says what each lasting step was: a failure, a repair, a faulty input, or a count that was wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from caprelay.analysis.times import time_text
from caprelay.analysis.trend.readings import DAY_S, HOUR_S, Readings
from caprelay.analysis.trend.steps import LONG_GAP_S, Step, find_steps, least_step_elements
from caprelay.analysis.trend.weather import Weather
from caprelay.common.median import median
from caprelay.common.samples import Floats
from caprelay.relay.events import Finding
from caprelay.relay.offline.residuals import Residuals
from caprelay.relay.offline.verdict import LEAST_ELEMENTS, StepJudge, Verdict, misfit_limit
from caprelay.settings.bank_zone import BankZone

SOURCE = "trend"  # the `source` of its events
_BLOCK_DAYS = 30  # that have readings. The sun's hours change with the season, so the scatter is learned for each block
_MARGIN_DAYS = 15
_BUS_DAYS = 7
_PATIENCE_S = 3 * DAY_S  # before a step that is still in doubt is given up as unexplained
_REPAIR_ERROR = 0.15  # of the step: a new unit has its own tolerance
_WORKING_DAY_S = 18 * HOUR_S  # a pause of this length holds working hours, in any time zone
_STRAY_GAP_S = 300 * DAY_S  # a clock that is set wrong is mostly out by a year or more
_TOLD_ELEMENTS = 0.75  # a smaller step across a long gap is likelier to be drift
_LIKE_A_REPAIR = "it is what a repair would do"


class SlowEstimator:
    """Failures that were on the count when a reading was taken are taken out of it, so none is counted twice."""

    def __init__(self, zone: BankZone) -> None:
        self.residuals = Residuals(zone)
        self.judge, self._weather = StepJudge(self.residuals), Weather(self.residuals)

    def _uncounted(self, readings: Readings) -> Floats:
        return self.residuals.of(readings.waves, readings.frequency_pu) - self.residuals.made_by(readings.changes)

    def steps(self, readings: Readings, breaks_s: Sequence[float] = ()) -> Iterator[Step]:
        residuals, known_s = self._uncounted(readings), list(breaks_s)
        day_starts = np.flatnonzero(np.diff(readings.time_s // DAY_S, prepend=-np.inf)).tolist()

        def row(day: int) -> int:
            return day_starts[max(0, day)] if day < len(day_starts) else len(readings)

        for day in range(0, max(1, len(day_starts) - 2 * _MARGIN_DAYS), _BLOCK_DAYS):
            rows = slice(row(day), row(day + _BLOCK_DAYS + 2 * _MARGIN_DAYS))
            # A step near either end of a block is left to the block that sees both of its sides.
            since_s = readings.time_s[row(day + _MARGIN_DAYS // 2)] if day else -np.inf
            until_s = readings.time_s[row(day + _BLOCK_DAYS + _MARGIN_DAYS)] if rows.stop < len(readings) else np.inf
            for step in find_steps(readings.time_s[rows], residuals[rows], known_s, self._weather):
                if since_s <= step.cut_s < until_s:
                    known_s.append(step.cut_s)
                    yield step

    def history(self, readings: Readings, steps: Sequence[Step], doubt: Callable[[Step], str]) -> Iterator[Finding]:
        """All that happened to a bank that is taken to have started whole. `doubt` may say why a step cannot count."""
        for step in steps:
            verdict, reason = self.judge.judge(step.size, step.covariance), doubt(step)
            if step is steps[0] and self._may_be_misdated(steps, readings):
                reason = "the first records stand far from the rest and are like later ones, so their date may be wrong"
            elif not (step.has_stood or step.is_beyond_sun):
                reason = reason or "the records cover less than a day on one side of it, so sun could explain it too"
            elif not verdict.is_clear and _longest_gap_s(step, readings) > LONG_GAP_S:
                if verdict.size_elements < _TOLD_ELEMENTS:
                    continue
                reason = reason or "drift over so long a time without a record could explain it too"
            if reason:
                yield self.judge.unexplained(verdict, reason, **self._notes(step))
            else:
                yield from self._explain(step, readings, is_running=False)

    def least_step_elements(self, readings: Readings, steps: Sequence[Step]) -> float:
        return least_step_elements(readings.time_s, self._uncounted(readings), [step.cut_s for step in steps],
                                   self._weather)

    def _may_be_misdated(self, steps: Sequence[Step], readings: Readings) -> bool:
        """Late records with an early date make a first step that is the later failures backwards."""
        first = steps[0]
        if _longest_gap_s(first, readings) < _STRAY_GAP_S:
            return False
        sizes = self.residuals.size_elements(np.cumsum([step.size for step in steps], axis=0))
        if not (sizes[1:] < max(LEAST_ELEMENTS, _REPAIR_ERROR * sizes[0])).any():
            return False
        # A failure and its repair look the same, unless the wiring shows which way a step went.
        forwards, backwards = (self.judge.judge(sign * first.size, first.covariance).counts for sign in (1, -1))
        return not forwards or 0 < len(backwards) <= len(forwards)

    def news(self, readings: Readings, breaks_s: Sequence[float], tallies: Sequence[float]) -> list[Finding]:
        """For the running relay: what the oldest step that can be decided was. `tallies` are the locator's now."""
        for step in self.steps(readings, breaks_s):
            if step.has_stood:
                self.judge.explainer.restore(tallies)
                findings = self._audit(step, readings) or self._explain(step, readings, is_running=True)
                if findings and (findings[0].type != "unexplained_step" or step.stood_s >= _PATIENCE_S):
                    return findings
        return []

    def _notes(self, step: Step) -> dict[str, Any]:
        return {"after": time_text(step.after_s), "before": time_text(step.before_s), "source": SOURCE}

    def _audit(self, step: Step, readings: Readings) -> list[Finding]:
        """Withdraw what the locator counted at this time, if the bank has not in fact changed."""
        first, last = np.searchsorted(readings.time_s, (step.after_s, step.before_s))
        added = np.minimum(readings.counts[last] - readings.counts[first], self.judge.counts)
        before, after = self.residuals.made_by(readings.changes[[first, last]])
        real = step.size + after - before
        if (added < 0).any() or not added.any():
            return []
        if self.residuals.size_elements(real) > LEAST_ELEMENTS or not self._fits(real, step):
            return []
        findings = []
        for k, fuses in np.argwhere(added > 0).tolist():
            change_pu = readings.changes[first, k] - readings.changes[last, k] if not fuses or not added[k, 0] else 0.0
            findings.append(Finding("failure_withdrawn", self.judge.zone.name, {
                **self.judge.place(k), "count": int(added[k, fuses]), "of": ("element_failure", "fuse_blown")[fuses],
                "total": int(self.judge.counts[k, fuses] - added[k, fuses]), "change_pu": round(float(change_pu), 8),
                "lasted_s": round(step.stood_s), "was_confirmed": True,
                "reason": "a day later the bank is as it was before", **self._notes(step)}))
        return findings

    def _fits(self, rest: Floats, step: Step, error: float = 0.0) -> bool:
        covariance = self.judge.widened(step.size, step.covariance) + error**2 * np.outer(step.size, step.size)
        return bool(rest @ np.linalg.solve(covariance, rest) < misfit_limit(len(rest)))

    def _repairs(self, step: Step) -> list[int]:
        """The locations whose counted failures the step undoes: one of them, or all."""
        changes = self.judge.changes
        damaged = np.flatnonzero(changes).tolist()
        for places in [*([k] for k in damaged), damaged] if damaged else ():
            now, then = self.residuals.made_by(np.array([changes, changes * ~np.isin(range(len(changes)), places)]))
            if self._fits(step.size + now - then, step, _REPAIR_ERROR):
                return places
        return []

    def _backwards(self, step: Step) -> tuple[int, float] | None:
        """A location whose capacitance alone has moved the way that no failure takes it, and by how many elements."""
        weights = np.linalg.solve(self.judge.widened(step.size, step.covariance), self.residuals.per_element.T).T
        fitting = []
        for k, (weight, signature) in enumerate(zip(weights, self.residuals.per_element, strict=True)):
            elements = float(weight @ step.size / (weight @ signature)) if signature.any() else 0.0
            if elements < -LEAST_ELEMENTS and self._fits(step.size - elements * signature, step):
                fitting.append((k, -elements))
        return max(fitting, key=lambda each: self.judge.counts[each[0]].any(), default=None)

    def _repaired(self, k: int, n_elements: float, notes: dict[str, Any]) -> Finding:
        elements, fuses = self.judge.counts[k].astype(int).tolist()
        before, left = self.judge.changes[k], 0 if n_elements >= elements else elements - round(n_elements)
        self.judge.explainer.set_count(k, left, fuses if left else 0)
        return Finding("repaired", self.judge.zone.name, {
            **self.judge.place(k), "count": elements - left, "total": left,
            "change_pu": round(float(self.judge.changes[k] - before), 8),
            "message": "the step undoes earlier failures, so it is taken for a repair", **notes})

    def _follows_an_outage(self, step: Step, readings: Readings) -> bool:
        """Whether the readings pause here for longer than a night. A repair takes the bank out of service."""
        gaps_s = np.diff(readings.time_s)
        daily_s = np.maximum.reduceat(gaps_s, np.flatnonzero(np.diff(readings.time_s[1:] // DAY_S, prepend=-np.inf)))
        return bool(_longest_gap_s(step, readings) > np.clip(1.5 * median(daily_s), DAY_S / 8, _WORKING_DAY_S))

    def _lone_vt(self, step: Step, readings: Readings) -> str | None:
        time_s, reach_s = readings.time_s, _BUS_DAYS * DAY_S
        before = readings.waves[(time_s <= step.after_s) & (time_s > step.after_s - reach_s)]
        after = readings.waves[(time_s >= step.before_s) & (time_s < step.before_s + reach_s)]
        return self.residuals.lone_vt(step.size, before.mean(axis=0), after.mean(axis=0))

    def _explain(self, step: Step, readings: Readings, *, is_running: bool) -> list[Finding]:
        judge, notes = self.judge, self._notes(step)
        verdict = judge.judge(step.size, step.covariance)
        if not verdict.is_clear:
            return []
        repairs, backwards = self._repairs(step), self._backwards(step)
        if not repairs and (vt := self._lone_vt(step, readings)):
            return [judge.unexplained(verdict, f"the bus voltage {vt} moved alone, which points to its VT", **notes)]
        if len(verdict.counts) == 1:
            # Some wirings cannot tell a repair of one section from a failure in the other.
            if not (repairs and (_is_several(verdict) or self._follows_an_outage(step, readings))):
                doubt = {"or_repaired": [judge.zone.circuit.locations[k].label for k in repairs]} if repairs else {}
                return judge.count(verdict, **notes, **doubt)
        elif not (repairs or backwards):
            return judge.count(verdict, **notes) if verdict.counts else [
                judge.unexplained(verdict, verdict.reason, **notes)]
        elif repairs and not is_running:
            return [self._repaired(k, np.inf, notes) for k in repairs]
        elif backwards and judge.counts[backwards[0]].any() and not is_running:
            return [self._repaired(*backwards, notes)]
        places = repairs or ([backwards[0]] if backwards else [])
        where = " and ".join(judge.zone.circuit.locations[k].label for k in places)
        advice = "; if it was one, run `caprelay repaired`" * is_running
        return [judge.unexplained(verdict, f"{_LIKE_A_REPAIR} at {where}{advice}", **notes)]


def _longest_gap_s(step: Step, readings: Readings) -> float:
    first, last = np.searchsorted(readings.time_s, (step.after_s, step.before_s))
    return float(np.diff(readings.time_s[first : last + 1]).max(initial=0.0))


def _is_several(verdict: Verdict) -> bool:
    return sum(map(abs, verdict.counts.values())) > 1
