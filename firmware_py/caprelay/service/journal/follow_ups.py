"""Gives a confirmation or a withdrawal the onset of its report, where an earlier core made that report.

A core counts time from its own first sample, so after a restart or a reload it cannot date what came before.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from caprelay.records.journal.query import EventDict
from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES, place_of

_MOST_REPORTS = 48  # the locator follows up only the last 12 steps of each bank


@dataclass
class _Report:
    what: str
    onset_s: float
    time: str
    clock_synchronised: bool
    confirmed: bool = False
    core_offset_s: float | None = None  # None in an earlier run


def _what(event: EventDict) -> str:
    return f"{event['bank']} {place_of(event, '-')} {event.get('of', event['type'])} {event['count']}"


class FollowUps:
    def __init__(self, saved: Iterable[Sequence[Any]] = ()) -> None:
        self._reports = deque((_Report(*row) for row in saved), _MOST_REPORTS)

    def as_saved(self) -> list[tuple[Any, ...]]:
        return [astuple(report)[:-1] for report in self._reports]

    def join(self, event: EventDict, core_offset_s: float) -> EventDict:
        """Call it with each event of a core, in order. `core_offset_s` tells one core of a run from the next."""
        if event["type"] in LOCATED_TYPES:
            self._reports.append(_Report(_what(event), event["onset_s"], event["time"], event["clock_synchronised"],
                                         core_offset_s=core_offset_s))
        if event["type"] not in FOLLOW_UP_TYPES or not (report := self._report_of(event, core_offset_s)):
            return event
        if event["type"] == "failure_confirmed":
            report.confirmed = True
        else:
            self._reports.remove(report)
        return event | {"onset_s": report.onset_s, "time": report.time, "clock_synchronised": report.clock_synchronised}

    def _report_of(self, event: EventDict, core_offset_s: float) -> _Report | None:
        """Of alike ones the newest, since that is the order in which the locator withdraws them."""
        alike = [report for report in reversed(self._reports)
                 if report.what == _what(event) and report.confirmed == event.get("was_confirmed", False)]
        return next(iter([report for report in alike if report.onset_s == event["onset_s"]]
                         or [report for report in alike if report.core_offset_s != core_offset_s]), None)
