"""Keeps a thread that serves clients to a share of the processor, so that they cannot crowd out the loop."""

from __future__ import annotations

import asyncio
import time

_BURST_CPU_S = 0.05


class CpuShare:
    """For the tasks of one thread. They take turns in the order in which they ask."""

    def __init__(self, share: float) -> None:
        self._share, self._turn = share, asyncio.Lock()
        self._paid_until_s, self._cpu_s = 0.0, 0.0

    async def wait(self) -> None:
        """Until the processor time that this thread has used is within its share of one core."""
        async with self._turn:
            share, now_s, cpu_s = self._share, time.monotonic(), time.thread_time()
            self._paid_until_s = max(self._paid_until_s, now_s - _BURST_CPU_S / share) + (cpu_s - self._cpu_s) / share
            self._cpu_s = cpu_s
            await asyncio.sleep(self._paid_until_s - now_s)
