"""Keeps a thread that serves clients to a share of the processor, so that they cannot crowd out the loop."""

from __future__ import annotations

import time

_BURST_CPU_S = 0.05


class CpuBudget:
    """For one thread."""

    def __init__(self, share: float) -> None:
        self._share, self._paid_until_s, self._cpu_s = share, 0.0, 0.0

    def pause_s(self) -> float:
        """How long to wait until the processor time that this thread has used is within its share of one core."""
        share, now_s, cpu_s = self._share, time.monotonic(), time.thread_time()
        self._paid_until_s = max(self._paid_until_s, now_s - _BURST_CPU_S / share) + (cpu_s - self._cpu_s) / share
        self._cpu_s = cpu_s
        return max(0.0, self._paid_until_s - now_s)
