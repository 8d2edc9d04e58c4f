"""Joins each report of a failure with what became of it, so that people read one line for the two."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES, place_of

_MOST_WAITING = 200  # events behind a report; in a journal of an earlier version, no report has a follow-up


def report_key(event: Mapping[str, Any]) -> tuple[object, ...]:
    """The same for a report and for its follow-ups."""
    return event["bank"], place_of(event), event.get("of", event["type"]), event["onset_s"]


def outcomes(events: Iterable[dict[str, Any]], *, mark_provisional: bool = False) -> Iterator[dict[str, Any]]:
    """A confirmed report stands alone, and a withdrawal takes the place of a report that was never confirmed.

    With `mark_provisional`, a report that is still open when the events end gets the field `provisional`.
    """
    waiting: deque[list[dict[str, Any]]] = deque()
    unsettled: dict[tuple[object, ...], list[dict[str, Any]]] = {}

    def is_open(slot: list[dict[str, Any]]) -> bool:
        return unsettled.get(report_key(slot[0])) is slot

    for event in events:
        if event["type"] in FOLLOW_UP_TYPES and (slot := unsettled.pop(report_key(event), None)):
            slot[0] = event if event["type"] == "failure_withdrawn" else slot[0]
        else:
            waiting.append([event])
            if event["type"] in LOCATED_TYPES:
                unsettled[report_key(event)] = waiting[-1]
        while waiting and (not is_open(waiting[0]) or len(waiting) > _MOST_WAITING):
            if is_open(waiting[0]):
                del unsettled[report_key(waiting[0][0])]
            yield waiting.popleft()[0]
    yield from (slot[0] | {"provisional": True} if mark_provisional and is_open(slot) else slot[0] for slot in waiting)


class LiveLines:
    """For a stream, which cannot wait to see what becomes of a report. Its confirmation is then no news."""

    def __init__(self) -> None:
        self._shown: deque[tuple[object, ...]] = deque(maxlen=_MOST_WAITING)

    def is_news(self, event: Mapping[str, Any]) -> bool:
        """A withdrawal always is, and so is the confirmation of a report from before the stream began."""
        if event["type"] in LOCATED_TYPES:
            self._shown.append(report_key(event))
        return event["type"] != "failure_confirmed" or report_key(event) not in self._shown


def standing(events: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Without the reports that were withdrawn, and without follow-ups."""
    events = list(events)
    gone = {report_key(event) for event in events if event["type"] == "failure_withdrawn"}
    return [event for event in events if event["type"] not in FOLLOW_UP_TYPES
            and not (event["type"] in LOCATED_TYPES and report_key(event) in gone)]
