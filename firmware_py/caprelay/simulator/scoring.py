"""Judges a relay's events against the answer of a simulation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

from caprelay.bank.locations import Location
from caprelay.relay.events import LOCATED_TYPES

_MASKING_S = 0.05  # a disturbance that starts this soon after a failure hides it too


class _Tally(NamedTuple):
    """What is counted, and where."""

    zone: str
    location: Location
    fuse: bool

    def __str__(self) -> str:
        return self.location.label + " fuse" * self.fuse


@dataclass
class Score:
    """Each list of faults holds one line for each."""

    wrong_place: list[str] = field(default_factory=list)  # where nothing had failed: confirmed, or never withdrawn
    withdrawn: list[str] = field(default_factory=list)  # though nothing came and went
    overcounted: list[str] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)
    wrong_trip: list[str] = field(default_factory=list)
    delays_s: list[float] = field(default_factory=list)  # of each failure that was found

    @property
    def problems(self) -> list[str]:
        return [*self.wrong_place, *self.overcounted, *self.missed, *self.wrong_trip, *self.withdrawn]

    @property
    def right(self) -> bool:
        return not self.problems


def _visible_s(failed_s: float, reported_s: float, disturbances: Iterable[Mapping[str, Any]]) -> float:
    """When a failure came into view: at once, or at the end of the disturbances that hid it."""
    for span in sorted(disturbances, key=lambda span: span["start"]):
        if span["start"] - _MASKING_S <= failed_s < span["end"] < reported_s:
            failed_s = span["end"]
    return failed_s


def _standing(events: Iterable[Mapping[str, Any]]) -> tuple[list[Mapping[str, Any]], list[Mapping[str, Any]]]:
    """The reports of failures that stand or were ever confirmed, and the withdrawals of the others."""
    reports: list[Mapping[str, Any]] = []
    withdrawals = []
    for event in events:
        if event["type"] in LOCATED_TYPES:
            reports.append(event)
        elif event["type"] == "failure_withdrawn":
            withdrawals.append(event)
            same = [k for k, report in enumerate(reports) if report["type"] == event["of"] and all(
                report.get(key) == event.get(key) for key in ("bank", "count", *Location._fields))]
            if same and not event["was_confirmed"]:
                del reports[same[-1]]
    return reports, withdrawals


def score(answer: Mapping[str, Any], events: Iterable[Mapping[str, Any]]) -> Score:
    """Right means that no count ever runs ahead of the truth, each ends on it, and the trip is as expected.

    A report that is withdrawn before it is confirmed is forgiven, if the answer says that something was `passing`.
    `events` are JSON objects. Those of the published methods have a type of their own and are passed over.
    """
    events = sorted(events, key=lambda event: event["reported_s"])
    by_zone = all("zone" in failure for failure in answer["failures"])

    def tally(item: Mapping[str, Any], zone: str, fuse: bool) -> _Tally:
        return _Tally(item[zone] if by_zone else "", Location(*map(item.get, Location._fields)), fuse)  # type: ignore[arg-type]

    truth: dict[_Tally, list[tuple[float, int]]] = defaultdict(list)
    for failure in sorted(answer["failures"], key=lambda failure: failure["time"]):
        truth[tally(failure, "zone", not failure["count"])].append((failure["time"], failure["count"] or 1))

    result = Score()
    told: dict[_Tally, list[tuple[float, int]]] = defaultdict(list)  # running totals
    reports, withdrawals = _standing(events)
    result.withdrawn = [f"{tally(event, 'bank', event['of'] == 'fuse_blown')} withdrawn at {event['reported_s']:.3f} s"
                        for event in withdrawals if event["was_confirmed"] or not answer.get("passing")]
    for event in reports:
        where, time_s = tally(event, "bank", event["type"] == "fuse_blown"), event["reported_s"]
        total = (told[where][-1][1] if told[where] else 0) + (event.get("count") or 1)
        told[where].append((time_s, total))
        failed = sum(count for failed_s, count in truth.get(where, ()) if failed_s <= time_s)
        other_kind = truth.get(where._replace(fuse=not where.fuse), ())
        if total > failed:
            right_place = failed or any(failed_s <= time_s for failed_s, _ in other_kind)
            (result.overcounted if right_place else result.wrong_place).append(
                f"{total} reported in {where} at {time_s:.3f} s, where {failed} had failed")

    for where, failures in truth.items():
        for (failed_s, _), total in zip(failures, accumulate(count for _, count in failures), strict=True):
            found_s = next((time_s for time_s, reported in told[where] if reported >= total), math.inf)
            if found_s == math.inf:
                result.missed.append(f"missed {where} of {failed_s:.3f} s")
            else:
                result.delays_s.append(found_s - _visible_s(failed_s, found_s, answer["disturbances"]))

    tripped = any(event["type"] == "trip" for event in events)
    if answer.get("trip") not in (None, tripped):
        result.wrong_trip.append("false trip" if tripped else "no trip")
    return result
