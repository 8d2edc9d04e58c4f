"""Listens to every relay on a broker."""

from __future__ import annotations

import json
import logging
import secrets
import time
from collections.abc import Generator
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage

from caprelay.common.errors import InputError
from caprelay.service.mqtt.broker import Broker
from caprelay.service.mqtt.connection import BrokerError, Connection, connect
from caprelay.service.mqtt.topics import parse_topic

MAX_MESSAGE_BYTES = 1 << 20
_REMEMBERED_IDS = 100_000
_QUIET_S = 0.5

log = logging.getLogger(__name__)


class Message(NamedTuple):
    name: str
    kind: str
    body: dict[str, Any]
    retained: bool


def _refuse_constant(text: str) -> None:
    raise ValueError(text)


def _decode(message: MQTTMessage) -> Message | None:
    try:
        body = None if len(message.payload) > MAX_MESSAGE_BYTES else json.loads(
            message.payload, parse_constant=_refuse_constant)
    except (ValueError, RecursionError):
        body = None
    if isinstance(body, dict):
        return Message(*parse_topic(message.topic), body, bool(message.retain))
    if message.payload:
        log.warning("a message on %r is not from a relay, and is ignored.", message.topic)
    return None


def _open(broker: Broker, prefix: str) -> Connection:
    connection = connect(broker, f"caprelay{secrets.token_hex(7)}")
    connection.subscribe(f"{prefix}/+/+")
    return connection


def _reopen(broker: Broker, prefix: str) -> Connection:
    while True:
        try:
            return _open(broker, prefix)
        except BrokerError:
            time.sleep(1)


def listen(broker: Broker, prefix: str) -> Generator[Message | None, None, None]:
    """For ever, each event once. None comes whenever the retained messages are over and all is quiet."""
    try:
        connection = _open(broker, prefix)
    except BrokerError as error:
        raise InputError(f"broker {broker.address}: {error}") from None
    seen: dict[str, None] = {}
    retained_s = time.monotonic()
    try:
        while True:
            try:
                connection.work(0.1)
            except BrokerError as error:
                log.warning("broker %s: %s Trying again.", broker.address, error)
                connection.abandon()
                connection = _reopen(broker, prefix)
            while connection.received:
                message = _decode(connection.received.popleft())
                if message is None or (message.kind == "event" and str(message.body.get("id")) in seen):
                    continue
                if message.kind == "event":
                    seen[str(message.body.get("id"))] = None
                    if len(seen) > _REMEMBERED_IDS:
                        seen = dict.fromkeys(list(seen)[_REMEMBERED_IDS // 2:])
                retained_s = time.monotonic() if message.retained else retained_s
                yield message
            if time.monotonic() - retained_s > _QUIET_S:
                yield None
    finally:
        connection.close()
