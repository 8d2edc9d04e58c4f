"""The wall clock, which only labels events, and how far it can be trusted."""

from __future__ import annotations

import ctypes
import time
from pathlib import Path
from typing import NamedTuple

LONG_ABSENCE_S = 30 * 86400.0
STEP_S = 1.0  # a smaller correction of the clock is not worth an event
_TIME_ERROR = 5  # <sys/timex.h>
_TIMEX_BYTES = 512  # more than struct timex takes on any machine
_libc = ctypes.CDLL(None)


class Moment(NamedTuple):
    utc_s: float
    synchronised: bool
    boot_id: str
    since_boot_s: float


def _is_synchronised() -> bool:
    # With `modes` zero the call only reads. Chrony, ntpd, timesyncd and phc2sys all keep the kernel's flag.
    state = _libc.adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    return bool(state != _TIME_ERROR) if state >= 0 else Path("/run/systemd/timesync/synchronized").exists()


class Clock:
    def __init__(self) -> None:
        try:
            self._boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            self._boot_id = ""

    def now(self) -> Moment:
        while True:
            since_boot_s, utc_s = time.clock_gettime(time.CLOCK_BOOTTIME), time.time()
            # A thread held up between the two readings would take that for a jump of the clock.
            if time.clock_gettime(time.CLOCK_BOOTTIME) - since_boot_s < STEP_S / 10:
                return Moment(utc_s, _is_synchronised(), self._boot_id, since_boot_s)


def seconds_between(earlier: Moment, later: Moment) -> float | None:
    """None when nothing trustworthy spans the two, as after a reboot without a time server."""
    if earlier.boot_id and earlier.boot_id == later.boot_id and later.since_boot_s >= earlier.since_boot_s:
        return later.since_boot_s - earlier.since_boot_s
    if earlier.synchronised and later.synchronised and later.utc_s >= earlier.utc_s:
        return later.utc_s - earlier.utc_s
    return None


def step_between(earlier: Moment, later: Moment) -> float:
    """How far the wall clock was moved between two moments of one boot."""
    return (later.utc_s - earlier.utc_s) - (later.since_boot_s - earlier.since_boot_s)
