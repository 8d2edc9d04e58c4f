"""Keeps the relay connected to its broker, and says when that fails."""

from __future__ import annotations

import logging
import math
import threading
import time
from typing import Any

from caprelay.service.mqtt import messages
from caprelay.service.mqtt.broker import Broker
from caprelay.service.mqtt.client_id import client_id
from caprelay.service.mqtt.connection import BrokerError, TooLargeError, Will, connect
from caprelay.service.mqtt.payloads import payload
from caprelay.service.mqtt.session import FAREWELL_S, SETTLE_S, WAIT_S, Session
from caprelay.service.mqtt.topics import topic
from caprelay.service.service import Service
from caprelay.settings.service import MqttTable

_RETRY_S = (0.25, 0.5, 1.0, 2.0, 5.0)
_MOST_NAMED = 4  # refusals in one message
_LIMIT_STEP = 0.9  # of a packet that proved too large, so that a few tries find a limit that was not announced
_SILENT_REFUSAL = ("Under MQTT 3.1.1 that may be how it refuses a message. Check its access list, and give its limits "
                   "as max_packet_bytes and retain = false.")

log = logging.getLogger(__name__)


def _summary(refused: dict[str, str]) -> str:
    return " Also, ".join(refused[name] for name in sorted(refused)[:_MOST_NAMED])


class Publisher:
    """Runs on its own thread, and connects again for as long as it takes."""

    def __init__(self, service: Service, broker: Broker, options: MqttTable) -> None:
        self._service, self._broker, self._options = service, broker, options
        self._session: Session | None = None
        self._problem: str | None = None
        self._version: str | None = None
        self._learned_limit_bytes = math.inf
        self._worked_s = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        self._service.links["mqtt"] = self.health
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(FAREWELL_S + 1 if self._session else WAIT_S)

    def health(self) -> dict[str, Any]:
        journal, session, problem = self._service.journal, self._session, self._problem
        refused = session.refused if session else {}
        alarms, long_ago_s = [], time.monotonic() - (self._options.alarm_after_s or math.inf)
        # An access list may leave out the state on purpose, and an alarm operates a contact.
        if session and refused and (session.is_event_refused or session.refused_since_s < long_ago_s):
            alarms.append(f"mqtt refused: broker {self._broker.address}: {_summary(refused)}")
        if self._worked_s < long_ago_s:
            alarms.append(f"mqtt: broker {self._broker.address}: {problem or 'it does not answer.'}")
        return {"address": str(self._broker.address), "connected": session is not None, "problem": problem,
                "backlog": journal.last_sequence - (session.acknowledged if session else journal.sent),
                "version": self._version, "refused": sorted(refused),
                "shortened": session.n_shortened if session else 0, "alarms": alarms}

    def _run(self) -> None:
        n_failures = 0
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                self._serve()
            except Exception as error:
                self._report(str(error) if isinstance(error, BrokerError) else f"an unexpected error: {error!r}.",
                             " Events wait in the journal.")
                if not isinstance(error, TooLargeError):
                    self._learned_limit_bytes = math.inf  # the broker may come back with other settings
            n_failures = 0 if time.monotonic() - began_s > SETTLE_S else n_failures
            self._stopping.wait(_RETRY_S[min(n_failures, len(_RETRY_S) - 1)])
            n_failures += 1

    def _report(self, problem: str, sequel: str = "") -> None:
        if problem != self._problem:
            log.warning("broker %s: %s%s", self._broker.address, problem, sequel)
        self._problem = problem

    def _serve(self) -> None:
        service, options, name = self._service, self._options, self._service.settings.name
        will = Will(topic(options.prefix, name, "status"), payload(messages.offline(name, "lost")), options.retain)
        connection = connect(
            self._broker, options.client_id or client_id(service.journal.identity, name, service.state_dir), will)
        try:
            session = Session(service, options, connection,
                              min(options.max_packet_bytes or math.inf, self._learned_limit_bytes))
            self._session, self._version = session, connection.version
            self._keep_working(session)
        finally:
            self._session = None
            connection.abandon()

    def _keep_working(self, session: Session) -> None:
        announced = False
        try:
            while not self._stopping.is_set():
                session.work()
                # A broker that accepts the connection only to drop it is as good as away.
                has_answered = session.is_idle or session.acknowledged > self._service.journal.sent
                if has_answered or announced:
                    self._worked_s = time.monotonic()
                if session.refused:
                    self._report(_summary(session.refused))
                elif has_answered and (self._problem or not announced):
                    log.info("publishing to %s", self._broker.address)
                    self._problem = None
                announced |= has_answered
        except TooLargeError:
            if n_bytes := session.unanswered_bytes():
                self._learned_limit_bytes = int(_LIMIT_STEP * n_bytes)
            raise
        except BrokerError as error:
            if self._version != "5" and not announced and session.unanswered_bytes():
                raise BrokerError(f"{error} {_SILENT_REFUSAL}") from None
            raise
        session.say_farewell()
