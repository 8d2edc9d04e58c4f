"""The loop that plays any source into the core at the pace of real time."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Layout, Source
from caprelay.core.engine import Engine

if TYPE_CHECKING:
    from caprelay.drivers.contact_driver import ContactDriver

_STEP_S = 0.01
_MAX_STEP_S = 1.0  # of samples, however high the speed
_MAX_UNREAD_S = 10.0  # a source that can wait does so, and is not run ahead of the journal
_MAX_LATE_S = 1.0
_LEAST_HOLD_S = 0.001  # a late loop must still write its contacts

log = logging.getLogger(__name__)


def join_blocks(blocks: list[Block]) -> Block:
    return Block(np.concatenate([block.analog for block in blocks]),
                 np.concatenate([block.status for block in blocks]))


class PacedLoop:
    """`on_contacts` gets the time in the source and the contact bits at each change. It must not wait.

    `driver`, if given, moves real contacts after each step of 10 ms.
    """

    def __init__(self, source: Source, speed: float = 1.0,
                 on_contacts: Callable[[float, int], None] | None = None, driver: ContactDriver | None = None) -> None:
        self.source, self._speed, self._on_contacts, self._driver = source, speed, on_contacts, driver
        self.position = 0  # samples of the source that have been played or skipped
        self.finished = False
        self._blocks = source.blocks()
        self._rest = self._lost(0)
        self._last_status = self._lost(1).status
        self._unread: list[Block] = []
        self._n_unread = 0
        self._contacts = 0
        self._worst_late_s = 0.0
        self._failure: str | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def layout(self) -> Layout:
        return self.source.layout

    def take(self, n_samples: int) -> Block | None:
        """Up to that many of the source's next samples; None at its end. For others only while stopped."""
        while not len(self._rest):
            block = next(self._blocks, None)
            if block is None:
                return None
            self._rest = block
        analog, status = self._rest.analog, self._rest.status
        self._rest = Block(analog[n_samples:], status[n_samples:])
        self.position += min(n_samples, len(analog))
        self._last_status = np.array(status[:n_samples][-1:], np.uint8, order="C")
        return Block(np.array(analog[:n_samples], np.float64, order="C"),
                     np.array(status[:n_samples], np.uint8, order="C"))

    def start(self, engine: Engine) -> None:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, args=(engine,), name="loop", daemon=True)
        self._thread.start()

    def read(self) -> Block | None:
        with self._lock:
            blocks, self._unread, self._n_unread = self._unread, [], 0
        return join_blocks(blocks) if blocks else None

    def health(self) -> dict[str, Any]:
        return {"samples": self.position, "worst_late_s": round(self._worst_late_s, 4), "finished": self.finished,
                "alarms": [f"source: {self._failure}"] if self._failure else []}

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self._thread = None
        if self._driver:
            self._driver.release()

    def _lost(self, n_samples: int) -> Block:
        return Block(np.full((n_samples, len(self.layout.analog)), np.nan),
                     np.zeros((n_samples, len(self.layout.status)), np.uint8))

    def _wait(self, time_s: float) -> None:
        if self._driver:
            self._driver.hold(self._contacts, max(time_s, _LEAST_HOLD_S))
        else:
            self._stopping.wait(max(time_s, 0.0))

    def _run(self, engine: Engine) -> None:
        try:
            self._play(engine)
        except Exception as error:
            log.error("the source failed: %s", error, exc_info=not isinstance(error, InputError | OSError))
            self._failure, self.finished = str(error), True
        while not self._stopping.is_set():
            self._wait(_STEP_S)
            # The core obeys only at a tick. After the end, samples marked as lost bring one about.
            while engine.commands_waiting() and not self._stopping.is_set():
                self._feed(engine, Block(self._lost(1).analog, self._last_status))

    def _play(self, engine: Engine) -> None:
        rate_hz = self.layout.rate_hz
        n_step = max(1, round(rate_hz * min(_STEP_S * self._speed, _MAX_STEP_S)))
        due_s = time.monotonic()
        while not self._stopping.is_set():
            if self._n_unread > _MAX_UNREAD_S * rate_hz:
                self._wait(_STEP_S)
                continue
            block = self.take(n_step)
            if block is None:
                self.finished = True
                return
            due_s += len(block) / rate_hz / self._speed
            self._wait(due_s - time.monotonic())
            late_s = time.monotonic() - due_s
            self._worst_late_s = max(self._worst_late_s, late_s)
            if late_s > _MAX_LATE_S:
                due_s += late_s  # go on at the usual pace, and do not race to catch up
            self._feed(engine, block)

    def _feed(self, engine: Engine, block: Block) -> None:
        contacts = np.empty(len(block), np.uint64)
        done = engine.process(block.analog, block.status, contacts)
        while done < len(block):
            # The report queue is half full. Once stopping, nobody empties it, but it has room to finish.
            self._stopping.wait(_STEP_S)
            done += engine.process(block.analog[done:], block.status[done:], contacts[done:])
        with self._lock:
            self._unread.append(block)
            self._n_unread += len(block)
        if self._on_contacts:
            for row in np.flatnonzero(np.diff(contacts, prepend=np.uint64(self._contacts))).tolist():
                self._on_contacts((self.position - len(block) + row) / self.layout.rate_hz, int(contacts[row]))
        self._contacts = int(contacts[-1])
