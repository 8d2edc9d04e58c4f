"""Fills the outstation's event buffers: class 1 from the journal, and class 2 from changes of state.

The journal is the real buffer. Only the next few of its events are held here, so a master may stay away for any time.
"""

from __future__ import annotations

import time
from collections import deque
from typing import Any, NamedTuple

from py1815.events import Event, EventBuffers, EventClass
from py1815.objects import AnalogPoint, BinaryPoint

from caprelay.records.journal.query import EventDict, Query
from caprelay.service.scada import points
from caprelay.service.scada.dnp3.bookmark import Bookmark
from caprelay.service.scada.dnp3.statics import Statics
from caprelay.service.scada.point_list import EVENT_INDEX, ZONE_STRIDE, Placed, PointList
from caprelay.service.scada.points import Kind
from caprelay.service.scada.snapshot import take_snapshot
from caprelay.service.service import Service

_CAPACITY = 1000  # of each class
_HELD_EVENTS = 40  # of the journal; each takes up to 15 places in class 1
_COUNTING_TYPES = ("element_failure", "fuse_blown", "failure_withdrawn")


class _Held(NamedTuple):
    sequence: int
    event_id: str
    objects: list[Event]


class EventFeed:
    def __init__(self, service: Service, statics: Statics) -> None:
        self._service, self._statics = service, statics
        self.buffers = EventBuffers(capacity=_CAPACITY)
        self._bookmark = Bookmark(service.state_dir, service.journal)
        self.confirmed = self._read = self._bookmark.sequence
        self._n_openings = service.journal.n_openings
        self._held: deque[_Held] = deque()
        self._snapshot = take_snapshot(service)
        self._counts: dict[int, AnalogPoint] = {}
        self._watched: list[Placed] = []
        self._take_points(self._snapshot.point_list)

    def _take_points(self, point_list: PointList) -> None:
        """A point's first value is no event."""
        self._statics.update(self._snapshot)
        known = {(each.zone, each.name, each.index) for each in self._watched}
        self._watched = [each for each in point_list.placed if each.exists and each.index is not None
                         and each.point.evented and each.point.kind is not Kind.FLOAT]
        self._count_indices = {(each.zone, each.item, each.point.name): each.index for each in self._watched
                               if each.index is not None and each.point in points.LOCATION
                               and each.point.name in ("total", "fuses_blown")}
        for placed in self._watched:
            if (placed.zone, placed.name, index := placed.index or 0) in known:
                continue
            if placed.point.kind is Kind.BIT:
                self.buffers.prime_binary(index, self._statics.binaries[index])
            else:
                self.buffers.prime_analog(index, self._statics.analogs[index])

    def scan(self) -> None:
        """Read the relay's points, and record what has changed."""
        before, self._snapshot = self._snapshot, take_snapshot(self._service, self._snapshot)
        if self._snapshot.point_list is not before.point_list:
            self._take_points(self._snapshot.point_list)
            self._counts = {}
        self._statics.update(self._snapshot)
        self.refill()
        self._bookmark.store()
        now_ms, service = round(1000 * time.time()), self._snapshot.status["service"]
        # The core counts a failure a moment before the journal has it, and only the journal knows its time. So a count
        # is reported from here, as after a repair, only once it has stood for a scan and the journal has had its say.
        if (self._read == service["last_sequence"] == before.status["service"]["last_sequence"]
                and not self.buffers.count(EventClass.CLASS_1)):
            for index, count in self._counts.items():
                if count == self._statics.analogs[index]:
                    self.buffers.record_analog(index, count, event_class=EventClass.CLASS_1, timestamp_ms=now_ms)
        self._counts = {index: self._statics.analogs[index] for index in self._count_indices.values()}
        for placed in self._watched:
            index = placed.index or 0
            if placed.point.kind is Kind.BIT:
                self.buffers.record_binary(index, self._statics.binaries[index], event_class=EventClass.CLASS_2,
                                           timestamp_ms=now_ms)
            elif index not in self._counts:
                self.buffers.record_analog(index, self._statics.analogs[index], event_class=EventClass.CLASS_2,
                                           timestamp_ms=now_ms)

    def refill(self) -> None:
        """Note what the master has confirmed, and bring the journal's next events."""
        journal = self._service.journal
        if self._held:
            waiting = set(map(id, self.buffers.peek(EventClass.CLASS_1)))
            done = None
            while self._held and waiting.isdisjoint(map(id, self._held[0].objects)):
                done = self._held.popleft()
            if done:
                self.confirmed = done.sequence
                self._bookmark.move(done.sequence, done.event_id)
        if self._n_openings != journal.n_openings:  # events may have appeared behind our place
            self.buffers.drop(each for held in self._held for each in held.objects)
            self._held.clear()
            self._n_openings, self._read = journal.n_openings, self._bookmark.sequence
        is_roomy = len(self._held) <= _HELD_EVENTS // 2 and self.buffers.count(EventClass.CLASS_1) < _CAPACITY // 3
        if is_roomy and self._read < journal.last_sequence:
            for event in journal.events(Query(after=self._read, first=_HELD_EVENTS - len(self._held))):
                self._held.append(_Held(event["sequence"], event["id"], self._record(event)))
                self._read = event["sequence"]

    def close(self) -> None:
        self._bookmark.store()

    def _record(self, event: EventDict) -> list[Event]:
        point_list, first = self._snapshot.point_list, self.buffers.count(EventClass.CLASS_1)
        numbers = point_list.event_numbers(event)
        if (pulse := points.PULSES.get(event["type"])) is not None:
            for state in (True, False):
                self.buffers.record_binary(ZONE_STRIDE * numbers["zone"] + pulse, BinaryPoint(state),
                                           event_class=EventClass.CLASS_1, timestamp_ms=numbers["utc_ms"])
        if event["type"] in _COUNTING_TYPES and numbers["location"]:
            label = point_list.locations[event["bank"]][numbers["location"] - 1]["label"]
            key = (event["bank"], label, "fuses_blown" if numbers["of_fuses"] else "total")
            if key in self._count_indices:
                self._report(self._count_indices[key], numbers["total"], numbers)
        for point in points.EVENT:
            if point.index is not None:
                index, value = EVENT_INDEX + point.index, point.number(point.read(numbers)) or 0
                self._statics.newest_event[index] = AnalogPoint(value)
                self._report(index, value, numbers)
        return self.buffers.peek(EventClass.CLASS_1)[first:]

    def _report(self, index: int, value: float, numbers: dict[str, Any]) -> None:
        """With a deadband below zero, the same value again is an event too."""
        self.buffers.record_analog(index, AnalogPoint(value), event_class=EventClass.CLASS_1, deadband=-1,
                                   timestamp_ms=numbers["utc_ms"])
