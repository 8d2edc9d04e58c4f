"""Gives a thread real-time priority, its own CPU and memory that stays in RAM, as far as it is allowed."""

from __future__ import annotations

import ctypes
import os
import resource
import threading
from collections.abc import Callable
from pathlib import Path

from caprelay.drivers.memory import trim_heap

DEFAULT_PRIORITY = 80

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
# What a compiled loop may first need at the moment of a trip.
_HOT_CODE = (*(f"/caprelay/{folder}/" for folder in ("core", "locator", "protection", "drivers")),
             "/libc.so", "/libm.so", "/libgcc_s.so")


def _lock_memory() -> bool:
    """Pages are locked as they are touched, or numpy's unused libraries would double the resident size."""
    if os.geteuid() and resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] != resource.RLIM_INFINITY:
        return False  # under a finite limit, later allocations would fail
    trim_heap()
    libc = ctypes.CDLL(None)
    if libc.mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT):
        return False
    for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
        span, permissions = line.split()[:2]
        if permissions.startswith("r") and any(name in line for name in _HOT_CODE):
            start, end = (int(address, 16) for address in span.split("-"))
            libc.mlock(ctypes.c_void_p(start), ctypes.c_size_t(end - start))
    return True


def make_realtime(priority: int = DEFAULT_PRIORITY, cpu: int | None = None) -> list[str]:
    """Tune the calling thread. Returns what was refused, each with its remedy."""
    warnings = []
    if not _lock_memory():
        warnings.append("memory cannot be locked, so a page fault may lose samples. "
                        "Run as the installed service, or with sudo.")
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except OSError:
            warnings.append(f"CPU {cpu} is not available, so the loop shares the others. Set cpu to one that is.")
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        warnings.append(f"real-time priority {priority} is refused, so a busy system may lose samples. "
                        "Run as the installed service, or with sudo.")
    return warnings


class RealTimeThread:
    """Runs a compiled loop that releases the GIL. `warnings` is complete when `start` returns."""

    def __init__(self, target: Callable[[], object], *, name: str, priority: int = DEFAULT_PRIORITY,
                 cpu: int | None = None) -> None:
        self.warnings: list[str] = []
        self._tuned = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(target, priority, cpu), name=name, daemon=True)

    def _run(self, target: Callable[[], object], priority: int, cpu: int | None) -> None:
        try:
            self.warnings = make_realtime(priority, cpu)
        finally:
            self._tuned.set()
        target()

    def start(self) -> None:
        self._thread.start()
        self._tuned.wait()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def join(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)
