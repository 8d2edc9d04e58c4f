"""Hands slow work, such as printing or writing a file, to a thread of its own."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Worker:
    """Runs jobs in order. The caller never waits: past `capacity`, a job is dropped."""

    def __init__(self, name: str, capacity: int) -> None:
        self._capacity = capacity
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def post(self, job: Callable[[], object]) -> bool:
        has_room = self._jobs.qsize() < self._capacity
        if has_room:
            self._jobs.put(job)
        return has_room

    def finish(self, timeout_s: float) -> bool:
        """Do the jobs that are waiting. False if they are stuck."""
        self._jobs.put(None)
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except Exception:
                log.exception("the %s thread met an error, and goes on", self._thread.name)
            del job  # it may hold megabytes of samples
