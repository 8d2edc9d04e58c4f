"""What the relay sends over one connection: the journal's events in order, and its retained state."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from caprelay.records.journal.query import EventDict, Query
from caprelay.service.mqtt import messages
from caprelay.service.mqtt.connection import KEEPALIVE_S, BrokerError, Connection
from caprelay.service.mqtt.payloads import fitted, packet_bytes, payload
from caprelay.service.mqtt.topics import topic
from caprelay.service.scada.snapshot import Snapshot, take_snapshot
from caprelay.service.service import Service
from caprelay.settings.service import MqttTable

# A broker acknowledges before it has passed a message on or saved it. An event counts as sent only once the
# broker has answered again this much later; until then, a lost connection sends it again.
SETTLE_S = 3.0
REFUSED_RETRY_S = 5.0
FAREWELL_S = 3.0
WAIT_S = 0.05
# By then the broker has given up on any earlier connection under another id, and has published its will.
OLD_WILL_S = 2.0 * KEEPALIVE_S
_ACKNOWLEDGE_S = 60.0
_LOOK_S = 1.0
_BATCH = 200

log = logging.getLogger(__name__)


@dataclass
class _Flight:
    """A message that awaits its acknowledgement."""

    topic: str
    sequence: int | None  # None for state, and for an event that will be sent again whatever the answer
    sent_s: float
    n_bytes: int
    is_event: bool
    acknowledged: bool = False
    refusal: str | None = None


class Session:
    """`refused` says by topic why its last message did not get through. A refusal never ends the connection."""

    def __init__(self, service: Service, options: MqttTable, connection: Connection, limit_bytes: float) -> None:
        self._service, self._journal, self._options, self._connection = service, service.journal, options, connection
        self._limit_bytes = min(limit_bytes, connection.limit_bytes)
        self._n_openings = self._journal.n_openings
        self.acknowledged = self._read = self._journal.sent
        self.refused: dict[str, str] = {}
        self.refused_since_s = math.inf
        self.n_shortened = 0
        self._waiting: deque[EventDict] = deque()
        self._flights: dict[int, _Flight] = {}
        self._unsettled: deque[tuple[float, int]] = deque()
        self._retained: dict[str, str] = {}
        self._due: dict[str, dict[str, Any]] = {}
        self._looked_s = self._metered_s = self._marked_s = -math.inf
        self._looked_at = 0
        self._snapshot: Snapshot | None = None
        self._repeat_at_s = time.monotonic() + OLD_WILL_S
        self._held_until_s: float | None = None  # after a refused event, until one is accepted

    @property
    def is_idle(self) -> bool:
        events_done = self._is_held() or (not self._waiting and self._read >= self._journal.last_sequence)
        return events_done and not (self._flights or self._due)

    @property
    def is_event_refused(self) -> bool:
        return any(name.endswith("/event") for name in self.refused)

    def unanswered_bytes(self) -> int:
        """The size of the largest packet that the broker has not answered."""
        answered = {number for number, _ in self._connection.acknowledged}
        return max((flight.n_bytes for number, flight in self._flights.items()
                    if not flight.acknowledged and number not in answered), default=0)

    def work(self) -> None:
        if self._n_openings != self._journal.n_openings:
            self._n_openings, self.acknowledged = self._journal.n_openings, self._journal.sent
            self._unsettled.clear()
            self._rewind()
        self._look()
        self._exchange()

    def _exchange(self) -> None:
        self._send()
        self._connection.work(WAIT_S)
        self._connection.received.clear()  # nothing was asked for
        self._take_acknowledgements()

    def _topic(self, name: str, kind: str) -> str:
        return topic(self._options.prefix, name or self._service.settings.name, kind)

    def _is_held(self) -> bool:
        return self._held_until_s is not None and time.monotonic() < self._held_until_s

    def _rewind(self) -> None:
        """Go on from the first event that has not been accepted."""
        self._read = self.acknowledged
        self._waiting.clear()
        for flight in self._flights.values():
            flight.sequence = None

    def _look(self) -> None:
        now_s, last = time.monotonic(), self._journal.last_sequence
        if now_s - self._looked_s < min(_LOOK_S, self._options.every_s) and last == self._looked_at:
            return
        self._looked_s, self._looked_at = now_s, last
        self._snapshot = snapshot = take_snapshot(self._service, self._snapshot)
        status_topic, metering_topic = (self._topic(snapshot.status["name"], kind) for kind in ("status", "metering"))
        needs_proof = self._unsettled and not self._flights and now_s - self._unsettled[0][0] >= SETTLE_S
        if now_s >= self._repeat_at_s or (needs_proof and metering_topic in self.refused):
            self._repeat_at_s = math.inf if now_s >= self._repeat_at_s else self._repeat_at_s
            self._retained.pop(status_topic, None)
        if is_metered := needs_proof or now_s - self._metered_s >= self._options.every_s:
            # What a broker has refused, or cannot retain, goes again with each metering message.
            self._retained = {name: text for name, text in self._retained.items()
                              if self._connection.retains and name not in self.refused}
        for (name, kind), message in messages.slow_messages(snapshot).items():
            if self._retained.get(place := self._topic(name, kind)) != (text := payload(message)):
                self._retained[place], self._due[place] = text, message
        if is_metered:
            self._metered_s = now_s
            self._due[metering_topic] = messages.metering(snapshot)

    def _send(self) -> None:
        while self._due and len(self._flights) < self._connection.window:
            name = next(iter(self._due))
            self._publish(name, self._due.pop(name), None)
        if self._is_held():
            return
        # After a refusal one event goes alone, so that none overtakes it.
        window = self._connection.window if self._held_until_s is None else 1
        if not self._waiting and self._read < self._journal.last_sequence:
            self._waiting += self._journal.events(Query(after=self._read, first=_BATCH))
            self._read = self._waiting[-1]["sequence"] if self._waiting else self._read
        while self._waiting and len(self._flights) < window:
            event = self._waiting[0]
            if not self._publish(self._topic(event["bank"], "event"), event, event["sequence"]):
                self._held_until_s = time.monotonic() + REFUSED_RETRY_S
                return
            self._waiting.popleft()

    def _publish(self, name: str, message: dict[str, Any], sequence: int | None) -> bool:
        text = fitted(name, message, self._limit_bytes)
        if text is None:
            self._note(name, f"it takes packets of up to {self._limit_bytes:.0f} bytes, too few for {name}. "
                             "Raise its limit.")
            return False
        if text.endswith('"truncated":true}'):
            if not self.n_shortened:
                log.warning("the broker takes packets of up to %.0f bytes, so fields of %s are left out.",
                            self._limit_bytes, name)
            self.n_shortened += 1
        number = self._connection.publish(name, text, retain=sequence is None)
        self._flights[number] = _Flight(name, sequence, time.monotonic(), packet_bytes(name, text), bool(sequence))
        return True

    def _note(self, name: str, refusal: str | None) -> None:
        # Other threads read `refused`, so it is replaced and never changed.
        if refusal:
            self.refused = self.refused | {name: refusal}
        elif name in self.refused:
            self.refused = {other: text for other, text in self.refused.items() if other != name}
        self.refused_since_s = min(self.refused_since_s, time.monotonic()) if self.refused else math.inf

    def _take_acknowledgements(self) -> None:
        now_s, settled = time.monotonic(), 0
        while self._connection.acknowledged:
            number, reason = self._connection.acknowledged.popleft()
            flight = self._flights[number]
            flight.acknowledged, flight.refusal = True, str(reason) if reason.is_failure else None
        while self._flights and (flight := next(iter(self._flights.values()))).acknowledged:
            del self._flights[next(iter(self._flights))]
            self._conclude(flight, now_s)
            # Marking is a write to the card, so a backlog is marked in large steps.
            while (now_s - self._marked_s >= _LOOK_S and self._unsettled
                   and flight.sent_s - self._unsettled[0][0] >= SETTLE_S):
                settled = self._unsettled.popleft()[1]
        if settled:
            self._marked_s = now_s
            self._journal.mark_sent(settled)
        if self._flights and now_s - next(iter(self._flights.values())).sent_s > _ACKNOWLEDGE_S:
            raise BrokerError("it has stopped acknowledging messages.")

    def _conclude(self, flight: _Flight, now_s: float) -> None:
        what = "an event" if flight.is_event else "a message"
        self._note(flight.topic, flight.refusal and
                   f"it refused {what} on {flight.topic}: {flight.refusal}. Check its access list.")
        if flight.sequence is None:
            return
        if flight.refusal:
            self._held_until_s = now_s + REFUSED_RETRY_S
            self._rewind()
        else:
            self.acknowledged = flight.sequence
            self._held_until_s = self._held_until_s if self._is_held() else None
            self._unsettled.append((now_s, flight.sequence))

    def say_farewell(self) -> None:
        deadline_s = time.monotonic() + FAREWELL_S
        self._looked_s = -math.inf
        self.work()
        while not self.is_idle and time.monotonic() < deadline_s - 1:
            self.work()
        name = self._service.settings.name
        self._due = {self._topic(name, "status"): messages.offline(name, "stopped")}
        self._held_until_s = math.inf
        while not self.is_idle and time.monotonic() < deadline_s:
            self._exchange()
        if self.is_idle:
            self._journal.mark_sent(self.acknowledged)
            self._connection.close()
