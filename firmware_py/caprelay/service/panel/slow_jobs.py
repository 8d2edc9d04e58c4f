"""Work that takes too long for the listener's thread."""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class SlowJobs:
    """One at a time, with rests between them that keep the thread within its share of one core."""

    def __init__(self, name: str, cpu_share: float = 1.0) -> None:
        self._pool, self._cpu_share = ThreadPoolExecutor(1, name), cpu_share
        self._rested_s = 0.0
        self._stopping = threading.Event()

    async def run(self, job: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._pool.submit(self._paced, job))

    def _paced(self, job: Callable[[], T]) -> T:
        self._stopping.wait(max(0.0, self._rested_s - time.monotonic()))
        started_s, cpu_s = time.monotonic(), time.thread_time()
        try:
            return job()
        finally:
            self._rested_s = started_s + (time.thread_time() - cpu_s) / self._cpu_share

    def stop(self) -> None:
        self._stopping.set()
        self._pool.shutdown(cancel_futures=True)
