"""A running relay's readings, as the trend log keeps them, and what its journal says about them."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from caprelay.analysis.times import event_time_s, time_text
from caprelay.analysis.trend.capacitance import Capacitance, changes_found
from caprelay.analysis.trend.estimator import SOURCE, SlowEstimator
from caprelay.analysis.trend.history import BankHistory
from caprelay.analysis.trend.readings import DAY_S, HOUR_S, Reading, Readings
from caprelay.common.samples import Floats
from caprelay.records.journal.query import EventDict, Query
from caprelay.records.journal.trend_log import TrendLog
from caprelay.relay.events import LOCATED_TYPES, Finding
from caprelay.relay.offline.residuals import Residuals, as_rows
from caprelay.settings.bank_zone import BankZone

REVIEWED_S = 45 * DAY_S
_TYPES = (*LOCATED_TYPES, "failure_withdrawn", "unexplained_step", "repaired", "clock_set", "alarm")


def _is_of(event: EventDict, zone: BankZone) -> bool:
    return bool(event["bank"].casefold() == zone.name.casefold())


def _starts_afresh(event: EventDict, zone: BankZone) -> bool:
    """After a repair, on another clock, or with what was found before now lost, the past is no guide."""
    return bool((event["type"] == "repaired" and _is_of(event, zone)) or abs(event.get("step_s", 0.0)) > HOUR_S
                or event.get("element") == "journal damaged")


def event_query(since_s: float | None = None) -> Query:
    return Query(types=_TYPES, since=None if since_s is None else time_text(since_s))


class LoggedBank:
    def __init__(self, log: TrendLog, zone: BankZone) -> None:
        self._log, self.zone = log, zone
        self._n_waves, self._n_locations = len(zone.balance.roles), len(zone.circuit.locations)
        self._n_numbers = 2 * self._n_waves + 1 + 3 * self._n_locations
        # Not the name, so that a bank keeps its trend when it is renamed.
        wires = [(role, wire.id.casefold()) for role, wire in sorted(zone.channels.named.items())]
        self._key = zlib.crc32(repr((wires, [place.label for place in zone.circuit.locations])).encode())

    def add(self, reading: Reading, epoch: int, n_banks: int) -> None:
        numbers = np.concatenate((as_rows(reading.waves), [reading.frequency_pu], reading.counts.ravel(),
                                  reading.changes))
        self._log.add(self._key, epoch, reading.time_s, numbers, n_banks)

    def _readings(self, time_s: Floats, rows: Floats) -> Readings:
        at = 2 * self._n_waves
        waves, frequency_pu, counts, changes = np.split(rows, [at, at + 1, at + 1 + 2 * self._n_locations], axis=1)
        return Readings(time_s, waves.copy().view(complex), frequency_pu[:, 0],
                        counts.reshape(-1, self._n_locations, 2), changes)

    def review(self, estimator: SlowEstimator, events: Iterable[EventDict], tallies: Sequence[float], now_s: float,
               epoch: int) -> list[Finding]:
        """What is new. The journal's `events` are the only memory of what was found before.

        They are stored together with the counts that they changed, so a crash can neither lose nor repeat one.
        """
        since_s, breaks_s, own = now_s - REVIEWED_S, [], []
        for event in events:
            if _starts_afresh(event, self.zone) and event_time_s(event, "time") <= now_s:
                since_s = max(since_s, event_time_s(event, "time"))
            elif _is_of(event, self.zone) and event.get("source") == SOURCE:
                own.append(event)
            elif _is_of(event, self.zone) and event.get("element") == "vt_ratio":
                breaks_s.append(event_time_s(event, "time"))
        breaks_s += [event_time_s(event, "before") for event in own if event["type"] == "unexplained_step"]
        readings = self._readings(*self._log.latest(self._key, self._n_numbers, epoch, since_s))
        for event in own:  # it is not known on which side of its step these lie
            readings = readings[(readings.time_s <= event_time_s(event, "after"))
                                | (readings.time_s >= event_time_s(event, "before"))]
        if len(readings) < 2:
            return []
        found = changes_found(estimator.residuals, readings.time_s, own, until_counted=True)
        return estimator.news(replace(readings, changes=readings.changes + found), breaks_s, tallies)

    def pieces(self, events: Iterable[EventDict]) -> Iterator[BankHistory]:
        """The whole log, a few days at once. Each piece has all of the slow estimator's events."""
        own = [event for event in events if event.get("source") == SOURCE and _is_of(event, self.zone)]
        residuals = Residuals(self.zone)
        capacitance = Capacitance(residuals)
        for readings in filter(len, starmap(self._readings, self._log.pieces(self._key, self._n_numbers))):
            located = readings.changes + changes_found(residuals, readings.time_s, own, until_counted=True)
            yield BankHistory(self.zone, own, readings.time_s, capacitance.change_pct(readings, located),
                              readings.counts)
