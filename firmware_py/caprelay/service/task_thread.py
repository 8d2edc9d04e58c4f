"""A thread with an event loop of its own, for a port's tasks."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any


class TaskThread:
    """Runs each of `works` until the stop, which also cancels every task that they have made."""

    def __init__(self, name: str, *works: Callable[[], Coroutine[Any, Any, None]] | None) -> None:
        self.loop, self._stopping, self._works = asyncio.new_event_loop(), asyncio.Event(), works
        self._thread = threading.Thread(target=lambda: self.loop.run_until_complete(self._run()), name=name,
                                        daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            self.loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        self.loop.close()

    async def _run(self) -> None:
        tasks = {asyncio.create_task(work()) for work in self._works if work}
        await self._stopping.wait()
        tasks |= {task for task in asyncio.all_tasks() if task is not asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
