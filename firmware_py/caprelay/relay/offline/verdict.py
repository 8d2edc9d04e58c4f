"""What a measured step means, by the locator's explainer, and the events that say so."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any

import numpy as np

from caprelay.common.samples import Floats
from caprelay.locator.offline import OfflineExplainer
from caprelay.relay.events import Finding
from caprelay.relay.locator_design import LocatorDesign
from caprelay.relay.offline.residuals import Residuals, as_rows

LEAST_ELEMENTS = 0.45  # a smaller step is nearer to no failure than to one
# Margins are differences of chi-square.
OVER_NOTHING = 25.0
_OVER_RIVALS = 9.0
_SIZE_ERROR = 0.025  # of a step along its own direction: the tolerance of an element
_CROSS_ERROR = 0.015  # of a step in any direction: ratio and angle errors
_FLOOR_ELEMENTS = 0.04
# Some mixture of places fits almost any step, so only a small one is believed.
_MOST_IN_A_MIXTURE = 3
_MOST_CANDIDATES = 12

Counts = dict[int, int]  # by location: new failed elements, or minus the blown fuses


@dataclass(frozen=True)
class Verdict:
    size_elements: float
    is_clear: bool  # the step stands out from all that could have made it but a change in the bank
    counts: Counts = field(default_factory=dict)  # empty unless it is located
    candidates: list[Counts] = field(default_factory=list)
    at_least: bool = False
    reason: str = "more than one set of failures fits it"  # if it is not located


def misfit_limit(n_rows: int) -> float:
    return n_rows + 3 * math.sqrt(2 * n_rows) + 6


def kind_of(count: int) -> str:
    return "fuse_blown" if count < 0 else "element_failure"


class StepJudge:
    """Keeps the counts of one bank, since the size of a failure depends on those before it."""

    def __init__(self, residuals: Residuals) -> None:
        self.residuals, self.zone = residuals, residuals.zone
        design = LocatorDesign(self.zone, range(len(residuals.balance.roles)), 64 * self.zone.bank.frequency_hz)
        self.groups, self.explainer = design.groups, OfflineExplainer(design)

    @property
    def counts(self) -> Floats:
        """(n_locations, 2): failed elements and blown fuses."""
        return np.array(self.explainer.locations())[:, :2]

    @property
    def changes(self) -> Floats:
        """Of each location's capacitance, from the counted failures."""
        return np.array(self.explainer.locations())[:, 2]

    def widened(self, step: Floats, covariance: Floats) -> Floats:
        """The measurement's covariance, and what the model may be out by."""
        lasting = (_CROSS_ERROR**2 * (step @ step) + (_FLOOR_ELEMENTS * self.residuals.smallest) ** 2)
        return np.asarray(covariance + lasting * np.eye(len(step)) + _SIZE_ERROR**2 * np.outer(step, step))

    def judge(self, step: Floats, covariance: Floats) -> Verdict:
        size = float(self.residuals.size_elements(step))
        if size < LEAST_ELEMENTS:
            return Verdict(size, False)
        covariance = self.widened(step, covariance)
        none, found = self.explainer.explain(step, covariance, _OVER_RIVALS)
        limit = misfit_limit(len(step))
        if not found or found[0][0] > limit:
            return Verdict(size, none > limit + OVER_NOTHING, reason="no set of failures fits it")
        candidates = [counts for _, counts in found]
        if none - found[0][0] < OVER_NOTHING:
            return Verdict(size, False, candidates=candidates, reason="noise or drift could explain it too")
        best = candidates[0]
        # Failures in two places at once are the greater coincidence.
        if none - self._leakage_gain(step, covariance) < found[0][0] + _OVER_RIVALS * (len(best) > 1):
            return Verdict(size, True, candidates=candidates, reason="leakage over insulators fits it too")
        if len(best) > 1 and (len(found) > 1 or sum(map(abs, best.values())) > _MOST_IN_A_MIXTURE):
            return Verdict(size, True, candidates=candidates)
        if not all(rival.keys() == best.keys() and all(rival[k] * best[k] > 0 for k in best) for rival in candidates):
            return Verdict(size, True, candidates=candidates)
        # The place is sure. Where the count is not, the least that fits nearly as well is given.
        close = [counts for misfit, counts in found if misfit < found[0][0] + _OVER_RIVALS / 3]
        return Verdict(size, True, min(close, key=lambda counts: sum(map(abs, counts.values()))), candidates,
                       len(close) > 1)

    def _leakage_gain(self, step: Floats, covariance: Floats) -> float:
        """The misfit that leakage at one place takes away. It stands a quarter turn from that place's signature."""
        leaks = as_rows(-1j * self.residuals.per_change.view(complex))
        weights = np.linalg.solve(covariance, leaks.T).T
        return float((np.maximum(weights @ step, 0) ** 2 / np.maximum((weights * leaks).sum(axis=1), 1e-30)).max())

    def place(self, k: int) -> dict[str, Any]:
        return self.zone.circuit.locations[k]._asdict()

    def unexplained(self, verdict: Verdict, reason: str, **notes: Any) -> Finding:
        candidates = ([{"type": kind_of(count), **self.place(k), "count": abs(count)}
                       for k, count in zip(members, counts.values(), strict=True)]
                      for counts in verdict.candidates for members in product(*(self.groups[k] for k in counts)))
        return Finding("unexplained_step", self.zone.name, {
            "reason": reason, "size_elements": round(verdict.size_elements, 2),
            "candidates": list(islice(candidates, _MOST_CANDIDATES)), **notes})

    def count(self, verdict: Verdict, **notes: Any) -> list[Finding]:
        """Add the failures of the last verdict to the counts."""
        if any(len(self.groups[k]) > 1 for k in verdict.counts):
            return [self.unexplained(verdict, verdict.reason, **notes)]
        before = self.changes
        self.explainer.accept(verdict.candidates.index(verdict.counts))
        notes |= {"at_least": True} if verdict.at_least else {}
        return [Finding(kind_of(count), self.zone.name, {
            **self.place(k), "count": abs(count), "total": int(self.counts[k, int(count < 0)]),
            "change_pu": round(float(self.changes[k] - before[k]), 8), **notes}) for k, count in verdict.counts.items()]
