"""A bank's history, from the readings of a folder of records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from caprelay.analysis.times import event_time_s
from caprelay.analysis.trend.capacitance import Capacitance, changes_found
from caprelay.analysis.trend.estimator import SlowEstimator
from caprelay.analysis.trend.readings import Readings
from caprelay.analysis.trend.recorders import Recorders
from caprelay.analysis.trend.steps import STAND_S
from caprelay.common.samples import Floats
from caprelay.relay.events import Event, Finding, place_of
from caprelay.settings.bank_zone import BankZone


@dataclass(frozen=True)
class BankHistory:
    zone: BankZone
    events: list[dict[str, Any]]
    time_s: Floats
    change_pct: Floats  # (n, n_locations)
    counts: Floats  # (n, n_locations, 2): failed elements and blown fuses
    least_step_elements: float = 0.0  # a smaller failure may be lost in the scatter of the readings

    @property
    def spans_a_day(self) -> bool:
        """Whether any change could have been seen to last."""
        return bool(self.time_s[-1] - self.time_s[0] >= STAND_S)

    @property
    def labels(self) -> list[str]:
        return [place.label for place in self.zone.circuit.locations]


def joined(pieces: Sequence[BankHistory]) -> BankHistory:
    """One bank's pieces, in order."""
    time_s, change_pct, counts = (np.concatenate([getattr(piece, name) for piece in pieces])
                                  for name in ("time_s", "change_pct", "counts"))
    return BankHistory(pieces[0].zone, pieces[0].events, time_s, change_pct, counts)


def _event(finding: Finding, first_s: float) -> dict[str, Any]:
    """Its `time` is the latest that it can have been, and its seconds count from the first record."""
    onset_s, reported_s = (round(event_time_s(finding.fields, end) - first_s, 6) for end in ("after", "before"))
    return Event(finding.type, finding.zone, onset_s, reported_s, finding.fields["before"]).as_dict() | finding.fields


def bank_history(zone: BankZone, readings: Readings, recorders: Recorders | None = None) -> BankHistory:
    estimator = SlowEstimator(zone)
    steps = list(estimator.steps(readings))
    findings = estimator.history(readings, steps, (recorders or Recorders()).doubt)
    events = [_event(finding, readings.time_s[0]) for finding in findings]
    located = changes_found(estimator.residuals, readings.time_s, events, until_counted=False)
    history = BankHistory(zone, events, readings.time_s, Capacitance(estimator.residuals).change_pct(readings, located),
                          np.zeros(readings.counts.shape), estimator.least_step_elements(readings, steps))
    for event in events:
        if event["total"] is not None:
            counts = history.counts[np.searchsorted(readings.time_s, event_time_s(event, "before") - 1e-3) :,
                                    history.labels.index(place_of(event, "-"))]
            counts[:, 1] *= event["type"] != "repaired" or event["total"] > 0
            counts[:, int(event["type"] == "fuse_blown")] = event["total"]
    return history
