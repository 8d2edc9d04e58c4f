"""Each location's capacitance over time, as far as the wiring shows it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from caprelay.analysis.times import event_time_s
from caprelay.analysis.trend.readings import DAY_S, Readings
from caprelay.common.median import median
from caprelay.common.samples import Floats
from caprelay.relay.events import place_of
from caprelay.relay.offline.residuals import Residuals

_FIRST_DAYS = 3


def changes_found(residuals: Residuals, time_s: Floats, events: Iterable[Mapping[str, Any]], *,
                  until_counted: bool) -> Floats:
    """(n, n_locations): what the slow estimator's events add to the capacitance at each time.

    In the running relay they went on the count at their own `time`, and later readings hold them already.
    """
    labels = [place.label for place in residuals.zone.circuit.locations]
    changes = np.zeros((len(time_s), len(labels)))
    for event in events:
        if "change_pu" in event and place_of(event, "-") in labels:
            end_s = event_time_s(event, "time") if until_counted else np.inf
            rows = (time_s >= event_time_s(event, "before")) & (time_s < end_s)
            changes[rows, labels.index(place_of(event, "-"))] += event["change_pu"]
    return changes


class Capacitance:
    """Against the first days of the first readings that it is given."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self._spread = residuals, np.linalg.pinv(residuals.per_change, 1e-3)
        self._first: Floats | None = None

    def change_pct(self, readings: Readings, located: Floats) -> Floats:
        """(n, n_locations). `located` are the changes that failures are known to have made.

        The rest is spread as thinly as the equations allow. NaN stands where the wiring cannot see.
        """
        rest = self._residuals.of(readings.waves, readings.frequency_pu) - self._residuals.made_by(located)
        if self._first is None:
            self._first = median(rest[readings.time_s < readings.time_s[0] + _FIRST_DAYS * DAY_S])
        changes = located + (rest - self._first) @ self._spread
        return np.where(self._residuals.per_change.any(axis=1), 100 * changes, np.nan)
