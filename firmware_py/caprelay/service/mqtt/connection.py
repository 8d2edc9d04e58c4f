"""One connection to a broker, worked by the thread that owns it.

Paho's own thread and reconnection are not used. Its queue then dies with the connection, so nothing is sent
out of turn, and the callbacks only take notes, so they cannot raise.
"""

from __future__ import annotations

import math
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from caprelay.service.mqtt.broker import Broker

KEEPALIVE_S = 15
_CONNECT_S = 10.0
_MAX_WINDOW = 20
# The reason codes of MQTT 5.0, section 2.4.
_UNSUPPORTED_VERSION, _BAD_PASSWORD, _NOT_AUTHORISED = 0x84, 0x86, 0x87
_TAKEN_OVER, _PACKET_TOO_LARGE, _NO_RETAIN = 0x8E, 0x95, 0x9A


class BrokerError(Exception):
    """The message says for people what is wrong with the broker."""


class TooLargeError(BrokerError):
    def __init__(self) -> None:
        super().__init__("it refused a packet as too large. Raise its limit, or give it as max_packet_bytes.")


class _OldBrokerError(BrokerError):
    """It may be one that does not know MQTT 5. Some say so, some hang up, and some keep silent."""


class _NoRetainError(BrokerError):
    pass


class Will(NamedTuple):
    topic: str
    payload: str
    retain: bool


def _explain(error: Exception | str, broker: Broker) -> BrokerError:
    text = str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return BrokerError(f"its certificate is not trusted: {error.verify_message.rstrip('.')}. Check ca_file, "
                           "the host name in the URL, and this machine's clock.")
    if "ALERT" in text and any(word in text for word in ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT", "HANDSHAKE")):
        return BrokerError("it wants a client certificate, or refused ours. Check cert_file and key_file.")
    if isinstance(error, socket.gaierror):
        return BrokerError("its name is not known. Check the URL and the network.")
    if isinstance(error, ConnectionRefusedError):
        return BrokerError("nothing listens there. Check the port, and that the broker runs.")
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
        return BrokerError(f"it cannot be reached: {error.strerror or text}.")
    return _OldBrokerError("it closed the connection without an answer. " + (
        "Check that this port speaks TLS, and whether it wants a client certificate." if broker.tls
        else "If this port speaks TLS, write mqtts://."))


class Connection:
    """`acknowledged` and `received` fill up during `work`, for the owner to empty."""

    def __init__(self, broker: Broker, client_id: str, will: Will | None, version: MQTTProtocolVersion) -> None:
        self.acknowledged: deque[tuple[int, ReasonCode]] = deque()
        self.received: deque[MQTTMessage] = deque()
        self.window = _MAX_WINDOW  # how many messages may await their acknowledgement
        self.limit_bytes = math.inf  # of a packet
        self.retains = will is None or will.retain
        self.version = "5" if version == MQTTProtocolVersion.MQTTv5 else "3.1.1"
        self._parting: ReasonCode | None = None
        self._broker, self._answer, self._errors = broker, list[ReasonCode](), deque[str](maxlen=1)
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=version,
                                       reconnect_on_failure=False)
        client.on_connect, client.on_disconnect, client.on_log = self._on_connect, self._on_disconnect, self._on_log
        client.on_publish = lambda _client, _data, mid, reason, _: self.acknowledged.append((mid, reason))
        client.on_message = lambda _client, _data, message: self.received.append(message)
        client.on_subscribe = lambda _client, _data, _mid, reasons, _: self._answer.extend(reasons)
        client.max_inflight_messages = 0
        if broker.username:
            client.username_pw_set(broker.username, broker.password)  # type: ignore[arg-type]
        if broker.tls:
            client.tls_set_context(broker.tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        try:
            self._connect()
        except BrokerError:
            self.abandon()
            raise

    def _on_connect(self, _client: Client, _data: object, _flags: object, reason: ReasonCode, properties: Any) -> None:
        self._answer.append(reason)
        self.window = min(_MAX_WINDOW, getattr(properties, "ReceiveMaximum", _MAX_WINDOW))
        self.limit_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self.retains &= bool(getattr(properties, "RetainAvailable", True))

    def _on_disconnect(self, _client: Client, _data: object, flags: Any, reason: ReasonCode, _: object) -> None:
        if flags.is_disconnect_packet_from_server:
            self._parting = reason

    def _on_log(self, _client: Client, _data: object, level: int, text: str) -> None:
        # Under TLS 1.3 a client certificate is refused after the handshake, and paho only logs that.
        if level == MQTT_LOG_ERR:
            self._errors.append(text)

    def _connect(self) -> None:
        try:
            self._client.connect(self._broker.address.host, self._broker.address.port, KEEPALIVE_S)
            if isinstance(link := self._client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise _explain(error, self._broker) from None
        reason = self._await_answer()
        if reason.value in (_BAD_PASSWORD, _NOT_AUTHORISED):
            raise BrokerError("it refused the user name or password. Check username and password_file."
                              if self._broker.username else
                              "it wants a user name and password. Give username and password_file.")
        if reason.is_failure:
            kind = {_UNSUPPORTED_VERSION: _OldBrokerError, _NO_RETAIN: _NoRetainError}.get(reason.value, BrokerError)
            raise kind(f"it refused the connection: {reason}.")

    def _await_answer(self) -> ReasonCode:
        deadline_s = time.monotonic() + _CONNECT_S
        while not self._answer:
            if self._client.loop(0.1) and not self._answer:
                raise _explain("".join(self._errors), self._broker)
            if time.monotonic() > deadline_s:
                raise _OldBrokerError("it does not answer. Check that this is an MQTT port.")
        return self._answer.pop()

    def work(self, timeout_s: float) -> None:
        """Send and receive, waiting up to that long for something to come."""
        try:
            result = self._client.loop(timeout_s)
        except (KeyError, ValueError):  # how paho 2.1 meets a reason code that does not belong in its packet
            result = MQTTErrorCode.MQTT_ERR_PROTOCOL
        parting = self._parting.value if self._parting else None
        # Past its message_size_limit, Mosquitto puts "packet too large" in a PUBACK, where the standard has none.
        if parting == _PACKET_TOO_LARGE or result == MQTTErrorCode.MQTT_ERR_PROTOCOL:
            raise TooLargeError
        if parting == _TAKEN_OVER:
            raise BrokerError("another client connected with this one's id. Give each its own client_id.")
        if parting is not None:
            raise BrokerError(f"it ended the connection: {self._parting}.")
        if result:
            raise BrokerError("the connection was lost.")

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> int:
        """At QoS 1. Returns the number that the acknowledgement will carry."""
        # A write that fails shows in `work`, which may first read why the broker hung up.
        return self._client.publish(topic, payload, qos=1, retain=retain and self.retains).mid

    def subscribe(self, topic: str) -> None:
        self._client.subscribe(topic, qos=1)
        if (reason := self._await_answer()).is_failure:
            raise BrokerError(f"it refused the subscription to {topic}: {reason}. Check its access list.")

    def close(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        with suppress(OSError):
            self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if link := self._client.socket():
            link.close()
        # Without these cycles the client, and its inner pair of sockets, goes at once.
        self._client.on_connect = self._client.on_disconnect = self._client.on_log = None
        self._client.on_publish = self._client.on_message = self._client.on_subscribe = None


def _connect_by_5(broker: Broker, client_id: str, will: Will | None) -> Connection:
    try:
        return Connection(broker, client_id, will, MQTTProtocolVersion.MQTTv5)
    except _NoRetainError:
        return Connection(broker, client_id, will and will._replace(retain=False), MQTTProtocolVersion.MQTTv5)


def connect(broker: Broker, client_id: str, will: Will | None = None) -> Connection:
    """By MQTT 5 where the broker has it, since only then does it say that it has refused a message."""
    with suppress(_OldBrokerError):
        return _connect_by_5(broker, client_id, will)
    # A broker that is starting hangs up too. So version 5 is tried again once it is known to answer.
    Connection(broker, client_id, None, MQTTProtocolVersion.MQTTv311).close()
    with suppress(_OldBrokerError):
        return _connect_by_5(broker, client_id, will)
    return Connection(broker, client_id, will, MQTTProtocolVersion.MQTTv311)
