"""The relay's points as Modbus registers."""

from __future__ import annotations

import math
import struct
import threading
import time

from caprelay.records.journal.query import EventDict, Query
from caprelay.service.scada import points
from caprelay.service.scada.point_list import EVENT_REGISTER, EVENT_STRIDE, N_ADDRESSES, N_LOGGED_EVENTS
from caprelay.service.scada.points import Kind
from caprelay.service.scada.snapshot import Snapshot, take_snapshot
from caprelay.service.service import Service

_FRESH_S = 0.1  # however fast clients ask, the status is read no more often than this
_MAX_FLOAT32 = 3e38


def _put(image: bytearray, kind: Kind, register: int, bit: int, number: float | None) -> None:
    if kind is Kind.BIT:
        image[2 * register + (bit < 8)] |= bool(number) << bit % 8
    elif kind is Kind.U16:
        struct.pack_into(">H", image, 2 * register, min(int(number or 0), 0xFFFF))
    elif kind is Kind.U32:
        struct.pack_into(">I", image, 2 * register, int(number or 0) % 2**32)
    else:
        known = math.nan if number is None or abs(number) > _MAX_FLOAT32 else number
        struct.pack_into(">f", image, 2 * register, known)


def _image(snapshot: Snapshot, newest_first: list[EventDict]) -> bytes:
    image = bytearray(2 * N_ADDRESSES)
    for reading in snapshot.readings:
        if (placed := reading.placed).register is not None:
            _put(image, placed.point.kind, placed.register, placed.bit, reading.number)
    for age, event in enumerate(newest_first):
        numbers = snapshot.point_list.event_numbers(event)
        for point in points.EVENT:
            register = EVENT_REGISTER + EVENT_STRIDE * age + (point.register or 0)
            _put(image, point.kind, register, 0, point.number(point.read(numbers)))
    return bytes(image)


class Registers:
    """Safe from any thread."""

    def __init__(self, service: Service) -> None:
        self._service, self._lock = service, threading.Lock()
        self._snapshot: Snapshot | None = None
        self._events: list[EventDict] = []
        self._image, self._read_s = b"", -math.inf

    def image(self) -> bytes:
        """Every register from address 0, high byte first."""
        with self._lock:
            if time.monotonic() - self._read_s > _FRESH_S:
                self._snapshot = take_snapshot(self._service, self._snapshot)
                last = self._snapshot.status["service"]["last_sequence"]
                if last != (self._events[0]["sequence"] if self._events else 0):
                    self._events = list(self._service.events(Query(before=last + 1, last=N_LOGGED_EVENTS)))[::-1]
                self._image, self._read_s = _image(self._snapshot, self._events), time.monotonic()
            return self._image
