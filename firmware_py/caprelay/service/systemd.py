"""Readiness and the watchdog, as sd_notify(3) describes them. Outside systemd they do nothing."""

from __future__ import annotations

import os
import socket
import time
from contextlib import suppress

from caprelay.service.service import Service

# A slow card may hold up the journal for a while, and protection should not be restarted for that.
_MAX_JOURNAL_LAG_S = 120.0


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link, suppress(OSError):
            link.sendto(message.encode(), socket.MSG_DONTWAIT, address.replace("@", "\0", address[0] == "@"))


class Watchdog:
    """Fed only while the core takes samples, or has come to the end of its record."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._n_samples = 0.0
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = timeout_us.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.every_s = min(1.0, max(0.05, int(timeout_us) / 4e6)) if is_ours else 1.0
        self._is_wanted = is_ours

    def poll(self) -> None:
        before, self._n_samples = self._n_samples, self._service.relay.engine.snapshot()[0][0]
        is_live = self._n_samples != before or self._service.state == "finished"
        if self._is_wanted and is_live and time.monotonic() - self._service.polled_s < _MAX_JOURNAL_LAG_S:
            notify("WATCHDOG=1")
