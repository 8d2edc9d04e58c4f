"""Publishes the journal's events in order, and the relay's retained state."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from caprelay.records.journal.query import EventDict, Query
from caprelay.service.mqtt import messages
from caprelay.service.mqtt.broker import Broker
from caprelay.service.mqtt.connection import BrokerError, Connection, Will, connect
from caprelay.service.mqtt.topics import topic
from caprelay.service.service import Service
from caprelay.settings.service import MqttTable

# A broker acknowledges before it has passed a message on or saved it. An event counts as sent only once the
# broker has answered again this much later; until then, a lost connection sends it again.
SETTLE_S = 3.0
_LOOK_S = 1.0
_WAIT_S = 0.05
_RETRY_S = (0.25, 0.5, 1.0, 2.0, 5.0)
_SIGN_OFF_S = 3.0
_BATCH = 200

log = logging.getLogger(__name__)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _payload(message: dict[str, Any]) -> str:
    return json.dumps(_strict(message))


@dataclass
class _Flight:
    """A message that awaits its acknowledgement."""

    topic: str
    sequence: int | None
    sent_s: float
    acknowledged: bool = False


class _Session:
    """What lasts as long as one connection."""

    def __init__(self, service: Service, options: MqttTable, connection: Connection) -> None:
        self._service, self._journal, self._options, self._connection = service, service.journal, options, connection
        self._n_openings = self._journal.n_openings
        self.acknowledged = self._read = self._journal.sent
        self._waiting: deque[EventDict] = deque()
        self._flights: dict[int, _Flight] = {}
        self._unsettled: deque[tuple[float, int]] = deque()
        self._retained: dict[str, str] = {}
        self._due: dict[str, str] = {}
        self._looked_s = self._metered_s = self._marked_s = -math.inf
        self._looked_at = 0

    @property
    def is_idle(self) -> bool:
        return not (self._flights or self._waiting or self._due) and self._read >= self._journal.last_sequence

    def work(self) -> None:
        if self._n_openings != self._journal.n_openings:
            raise BrokerError("the journal was opened again, so its events are read again.")
        self._look()
        self._send()
        self._connection.work(_WAIT_S)
        self._take_acknowledgements()

    def _topic(self, name: str, kind: str) -> str:
        return topic(self._options.prefix, name or self._service.settings.name, kind)

    def _look(self) -> None:
        now_s, last = time.monotonic(), self._journal.last_sequence
        if now_s - self._looked_s < min(_LOOK_S, self._options.every_s) and last == self._looked_at:
            return
        self._looked_s, self._looked_at = now_s, last
        status = self._service.status()
        for (name, kind), message in messages.slow_messages(status).items():
            if self._retained.get(self._topic(name, kind)) != (payload := _payload(message)):
                self._retained[self._topic(name, kind)] = self._due[self._topic(name, kind)] = payload
        needs_proof = self._unsettled and not self._flights and now_s - self._unsettled[0][0] >= SETTLE_S
        if needs_proof or now_s - self._metered_s >= self._options.every_s:
            self._metered_s = now_s
            self._due[self._topic(status["name"], "metering")] = _payload(messages.metering(status))

    def _send(self) -> None:
        if not self._waiting and self._read < self._journal.last_sequence:
            self._waiting += self._journal.events(Query(after=self._read, first=_BATCH))
            self._read = self._waiting[-1]["sequence"] if self._waiting else self._read
        while (self._due or self._waiting) and len(self._flights) < self._connection.window:
            if self._due:
                name = next(iter(self._due))
                payload, sequence = self._due.pop(name), None
            else:
                event = self._waiting.popleft()
                name, payload, sequence = self._topic(event["bank"], "event"), _payload(event), event["sequence"]
            number = self._connection.publish(name, payload, retain=sequence is None)
            self._flights[number] = _Flight(name, sequence, time.monotonic())

    def _take_acknowledgements(self) -> None:
        now_s, settled = time.monotonic(), 0
        while self._connection.acknowledged:
            number, reason = self._connection.acknowledged.popleft()
            flight = self._flights[number]
            flight.acknowledged = True
            if reason.is_failure and flight.sequence is not None:
                raise BrokerError(f"it refused an event on {flight.topic}: {reason}. Check its access list.")
        while self._flights and (flight := next(iter(self._flights.values()))).acknowledged:
            del self._flights[next(iter(self._flights))]
            if flight.sequence is not None:
                self.acknowledged = flight.sequence
                self._unsettled.append((now_s, flight.sequence))
            # Marking is a write to the card, so a backlog is marked in large steps.
            while (now_s - self._marked_s >= _LOOK_S and self._unsettled
                   and flight.sent_s - self._unsettled[0][0] >= SETTLE_S):
                settled = self._unsettled.popleft()[1]
        if settled:
            self._marked_s = now_s
            self._journal.mark_sent(settled)

    def sign_off(self) -> None:
        deadline_s = time.monotonic() + _SIGN_OFF_S
        self._looked_s = -math.inf
        self.work()
        while not self.is_idle and time.monotonic() < deadline_s - 1:
            self.work()
        name = self._service.settings.name
        self._waiting.clear()
        self._due = {self._topic(name, "status"): _payload(messages.offline(name, "stopped"))}
        self._read = 2**63
        while not self.is_idle and time.monotonic() < deadline_s:
            self._send()
            self._connection.work(_WAIT_S)
            self._take_acknowledgements()
        if self.is_idle:
            self._journal.mark_sent(self.acknowledged)
            self._connection.close()


class Publisher:
    """Runs on its own thread, and connects again for as long as it takes."""

    def __init__(self, service: Service, broker: Broker, options: MqttTable) -> None:
        self._service, self._broker, self._options = service, broker, options
        self._session: _Session | None = None
        self._problem: str | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        self._service.links["mqtt"] = self.health
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_SIGN_OFF_S + 1 if self._session else _WAIT_S)

    def health(self) -> dict[str, Any]:
        journal, session = self._service.journal, self._session
        return {"address": str(self._broker.address), "connected": session is not None, "problem": self._problem,
                "backlog": journal.last_sequence - (session.acknowledged if session else journal.sent)}

    def _run(self) -> None:
        n_failures = 0
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                self._serve()
            except BrokerError as error:
                self._report(str(error))
            except Exception as error:
                self._report(f"an unexpected error: {error!r}.")
            n_failures = 0 if time.monotonic() - began_s > SETTLE_S else n_failures
            self._stopping.wait(_RETRY_S[min(n_failures, len(_RETRY_S) - 1)])
            n_failures += 1

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("broker %s: %s Events wait in the journal.", self._broker.address, problem)
        self._problem = problem

    def _serve(self) -> None:
        name, journal = self._service.settings.name, self._service.journal
        # The same at each start, so that the broker drops a dead connection and its will before we announce.
        client_id = "caprelay" + hashlib.sha256(f"{journal.identity} {name}".encode()).hexdigest()[:15]
        will = Will(topic(self._options.prefix, name, "status"), _payload(messages.offline(name, "lost")))
        connection = connect(self._broker, client_id, will)
        try:
            self._session = session = _Session(self._service, self._options, connection)
            announced = False
            while not self._stopping.is_set():
                session.work()
                if not announced and (session.is_idle or session.acknowledged > journal.sent):
                    log.info("publishing to %s", self._broker.address)
                    announced, self._problem = True, None
            session.sign_off()
        finally:
            self._session = None
            connection.abandon()
