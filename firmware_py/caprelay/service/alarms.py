"""Turns what is wrong now into the events that say when it began and ended."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

CLEAR_AFTER_S = 5.0  # so that a flickering condition makes one alarm, not hundreds


def name_alarms(texts: Iterable[str]) -> dict[str, str]:
    """From a health report's "element: message" lines."""
    parts = (text.partition(":") for text in texts)
    return {element.strip(): message.strip() for element, _, message in parts}


def port_trouble(error: Exception) -> str:
    """Why a port cannot be opened, without the libraries' repetitions."""
    number = error.args[0] if error.args else None
    return os.strerror(number) if isinstance(number, int) and number > 0 else str(error)


class StandingAlarms:
    def __init__(self, standing: dict[str, str], now_s: float) -> None:
        self.standing = dict(standing)
        self._seen_s = dict.fromkeys(standing, now_s)

    def update(self, present: dict[str, str], now_s: float) -> list[tuple[str, dict[str, Any]]]:
        """The type and the fields of each event that this brings."""
        changes: list[tuple[str, dict[str, Any]]] = [
            ("alarm", {"element": element, "message": message})
            for element, message in present.items() if element not in self.standing]
        self._seen_s |= dict.fromkeys(present, now_s)
        gone = [element for element, seen_s in self._seen_s.items() if now_s - seen_s >= CLEAR_AFTER_S]
        for element in gone:
            del self._seen_s[element]
        # Other threads read `standing`, so it is replaced and never changed.
        self.standing = {element: message for element, message in (self.standing | present).items()
                         if element not in gone}
        return changes + [("cleared", {"element": element, "was": "alarm"}) for element in gone]
