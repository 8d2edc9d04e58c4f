"""GOOSE on a running relay: its contacts go out, and status inputs come in."""

from __future__ import annotations

import contextlib
import logging
import select
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from caprelay.common.errors import InputError
from caprelay.core.engine import Engine
from caprelay.drivers.goose_publisher import Publisher
from caprelay.drivers.realtime import RealTimeThread
from caprelay.drivers.station_bus.link import ETHERNET_HEADER_BYTES, ETHERTYPE_GOOSE
from caprelay.drivers.station_bus.options import GooseOptions, mac_bytes
from caprelay.drivers.station_bus.scl import CONTROL_BLOCK, DATA_SET, DEVICE
from caprelay.drivers.station_bus.subscriber import NOT_HEARD, Subscriber

_ETHERTYPE_VLAN = 0x8100
_PUBLISHER_PRIORITY = 70  # below the sample loop's
_LOOK_S = 0.02
_CLOCK_LOOK_S = 0.5
_FIRST_MESSAGE_S = 10.0  # senders repeat every 1 to 10 s

log = logging.getLogger(__name__)


class RunningRelay(Protocol):
    @property
    def engine(self) -> Engine: ...
    @property
    def contact_names(self) -> tuple[str, ...]: ...
    def set_input(self, input_id: str, state: bool, known: bool = True) -> None: ...


def make_publisher(options: GooseOptions, source_mac: bytes) -> Publisher:
    header = mac_bytes(options.address) + source_mac + struct.pack(
        "!4H", _ETHERTYPE_VLAN, options.vlan_priority << 13 | options.vlan_id, ETHERTYPE_GOOSE, options.app_id)
    node = f"{options.ied_name}{DEVICE}/LLN0"
    return Publisher(header, f"{node}$GO${CONTROL_BLOCK}".encode(), f"{node}${DATA_SET}".encode(),
                     options.ied_name.encode(), options.conf_rev, options.min_time_s, options.max_time_s,
                     options.test_mode)


class Goose:
    """It may be stopped and started again, or go on with another relay, and then keeps its inputs and its stNum.

    `open_socket` takes the Ethertype to receive, or 0, and gives the socket and its own address. `is_held`
    says of a contact's name whether it is disarmed, and `is_synchronised` whether the clock is.
    """

    def __init__(self, open_socket: Callable[[int], tuple[socket.socket, bytes]], options: GooseOptions,
                 is_held: Callable[[str], bool], is_synchronised: Callable[[], bool] = lambda: False) -> None:
        self._is_synchronised = is_synchronised
        self._open_socket, self._options, self._is_held = open_socket, options, is_held
        self._held: list[str] = []
        self._subscriber = Subscriber(options.inputs, options.test_mode) if options.inputs else None
        self._publisher: Publisher | None = None
        self._told: dict[str, tuple[bool, bool]] = {}
        self._telling = threading.Lock()
        self._created_s = time.monotonic()
        self._running = contextlib.ExitStack()

    def start(self, relay: RunningRelay, engine: Engine | None = None) -> None:
        """`engine` is the one that the loop feeds, where a reload has made that another than the relay's."""
        with contextlib.ExitStack() as running:
            link, own_mac = self._open_socket(ETHERTYPE_GOOSE if self._subscriber else 0)
            running.enter_context(link)
            if self._subscriber:
                stopping = threading.Event()
                self.replace(relay)
                listener = threading.Thread(target=self._listen, args=(self._subscriber, link, stopping),
                                            name="goose-in", daemon=True)
                listener.start()
                running.callback(listener.join)
                running.callback(stopping.set)
            if self._options.publish:
                publisher = self._publisher = self._publisher or make_publisher(self._options, own_mac)
                n_contacts, held = len(relay.contact_names), self._hold(relay.contact_names)
                self._follow_clock(publisher, running)
                fed = engine or relay.engine
                sender = RealTimeThread(lambda: publisher.run(link.fileno(), fed, n_contacts, held),
                                        name="goose-out", priority=_PUBLISHER_PRIORITY)
                sender.start()
                running.callback(sender.join)
                running.callback(publisher.stop)
            self._running = running.pop_all()

    def _follow_clock(self, publisher: Publisher, running: contextlib.ExitStack) -> None:
        """On a thread of its own, so that a trip's message does not wait for the kernel's answer."""
        def follow() -> None:
            while not stopping.wait(_CLOCK_LOOK_S):
                publisher.clock_synchronised = self._is_synchronised()

        stopping, publisher.clock_synchronised = threading.Event(), self._is_synchronised()
        follower = threading.Thread(target=follow, name="goose-clock", daemon=True)
        follower.start()
        running.callback(follower.join)
        running.callback(stopping.set)

    def _hold(self, names: tuple[str, ...]) -> int:
        """The bits of the contacts that are disarmed."""
        self._held = [name for name in names if self._is_held(name)]
        if self._held:
            log.info("monitoring only: GOOSE will not operate %s until [board] armed = true.", ", ".join(self._held))
        return sum(1 << names.index(name) for name in self._held)

    def replace(self, relay: RunningRelay) -> None:
        """Give the inputs to this relay from now on, and at once, so that it has them from its first sample."""
        with self._telling:
            self._relay, self._told = relay, {}
        if self._subscriber:
            self._tell(self._subscriber)

    def _tell(self, subscriber: Subscriber) -> None:
        with self._telling:
            problems = subscriber.problems()
            for each, state in zip(self._options.inputs, subscriber.states(), strict=True):
                if self._told.get(each.id) != (news := (state, each.id not in problems)):
                    # A relay without samples refuses, and is told again on the next pass.
                    with contextlib.suppress(InputError):
                        self._relay.set_input(each.id, *news)
                        self._told[each.id] = news

    def _listen(self, subscriber: Subscriber, link: socket.socket, stopping: threading.Event) -> None:
        while not stopping.is_set():
            self._tell(subscriber)
            now_ns = time.monotonic_ns()
            try:
                frame = link.recv(2048, socket.MSG_DONTWAIT)
                subscriber.take(frame[ETHERNET_HEADER_BYTES:], time.monotonic_ns(), frame[:6])
            except OSError:  # nothing waits, or the link is down
                if subscriber.expire(now_ns):
                    continue
                select.select([link], [], [], _LOOK_S)
            else:
                # Messages that wait behind this one may be what keeps a sender alive, but not for ever.
                subscriber.expire(now_ns - 10**9)

    def health(self) -> dict[str, Any]:
        health: dict[str, Any] = {"alarms": ["goose test mode: outputs are marked as test"] * self._options.test_mode}
        if self._publisher:
            health |= {"sent": self._publisher.n_sent, "st_num": self._publisher.st_num, "disarmed": self._held}
            if self._publisher.failing:
                health["alarms"].append("goose out: messages cannot be sent. Check the network")
        if self._subscriber:
            ids = [each.id for each in self._options.inputs]
            health |= {"received": self._subscriber.n_messages, "malformed": self._subscriber.n_malformed,
                       "misaddressed": self._subscriber.n_misaddressed, "senders": self._subscriber.senders(),
                       "inputs": dict(zip(ids, self._subscriber.states(), strict=True))}
            is_early = time.monotonic() - self._created_s < _FIRST_MESSAGE_S
            health["alarms"] += [
                f"goose input {name.replace(':', '_')}: {problem}"
                for name, problem in self._subscriber.problems().items() if not (is_early and problem == NOT_HEARD)
            ] + [f"goose sender {name.replace(':', '_')}: {text}"
                 for name, text in self._subscriber.takeovers().items()]
        return health

    def stop(self) -> None:
        self._running.close()
