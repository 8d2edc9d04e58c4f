"""The signals of `caprelay run`. It imports little, so that they are caught before the slow imports."""

from __future__ import annotations

import queue
import signal
import sys

_STOPPING = (signal.SIGINT, signal.SIGTERM)
caught: queue.SimpleQueue[int] = queue.SimpleQueue()  # the one queue that a signal handler may use


def catch_while_preparing() -> None:
    """Nothing runs yet, so a stop ends the program at once. A reload waits for the start."""
    signal.signal(signal.SIGHUP, lambda number, _: caught.put(number))
    for number in _STOPPING:
        signal.signal(number, lambda *_: sys.exit(0))


def catch_while_running() -> None:
    for number in (*_STOPPING, signal.SIGHUP):
        signal.signal(number, lambda number, _: caught.put(number))
