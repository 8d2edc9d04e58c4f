"""One thread's budget of processor time, shared among its tasks."""

from __future__ import annotations

import asyncio

from caprelay.service.cpu_budget import CpuBudget


class CpuShare:
    """Tasks take turns in the order in which they ask."""

    def __init__(self, share: float) -> None:
        self._budget, self._turn = CpuBudget(share), asyncio.Lock()

    async def wait(self) -> None:
        async with self._turn:
            await asyncio.sleep(self._budget.pause_s())
