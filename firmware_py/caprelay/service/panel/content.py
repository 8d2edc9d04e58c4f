"""What the panel shows of one running relay. Each answer is made once and shared by all who ask in time."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Callable, Hashable
from dataclasses import asdict, replace
from typing import Any, Protocol

from caprelay.records.journal.query import Query
from caprelay.relay.events import describe
from caprelay.reports.markup.bank_drawing import draw_bank
from caprelay.reports.views.condition import about, zone_condition
from caprelay.reports.views.plane import equation_title, planes, size_note
from caprelay.reports.views.waves import wave_groups
from caprelay.service.panel import plots
from caprelay.service.panel.messages import Response, json_response
from caprelay.service.panel.trends import SPANS_S, Trends
from caprelay.service.service import Service
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Zone

FRESH_S = 0.2
_EVENTS_FRESH_S = 5.0  # a new event shows at once, since the newest number is part of the key
_MOST_KEPT = 24


class Lab(Protocol):
    """A simulated bank that the page may change."""

    event_types: tuple[str, ...]  # those that its page lists

    def options(self) -> dict[str, Any]: ...

    def state(self, status: dict[str, Any]) -> dict[str, Any]: ...

    def inside(self, label: str) -> dict[str, Any]: ...

    def exercise(self, name: str) -> str | None: ...

    def act(self, request: dict[str, Any]) -> str: ...


class Content:
    """For the listener's thread only. A new one takes over when the service or its settings change."""

    def __init__(self, service: Service, lab: Lab | None, actions: str, before: Content | None) -> None:
        self.service, self.settings, self._lab, self._actions = service, service.settings, lab, actions
        self._revision = secrets.token_hex(4)
        same_relay = before is not None and before.service is service
        self._trends: Trends = before._trends if before and same_relay else Trends()
        self._began_s: float = before._began_s if before and same_relay else time.monotonic()
        self._kept: dict[Hashable, tuple[float, Response]] = {}
        self._status: dict[str, Any] = {}
        self._looked_s, self._advanced_s = -math.inf, time.monotonic()

    def _shared(self, key: Hashable, fresh_s: float, make: Callable[[], object]) -> Response:
        made_s, response = self._kept.pop(key, (0.0, None))
        if response is None or time.monotonic() - made_s >= fresh_s:
            made_s, response = time.monotonic(), json_response(make())
        self._kept[key] = made_s, response
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return response

    def forget(self) -> None:
        """After an action, so that its effect shows at once."""
        self._kept.clear()
        self._looked_s = -math.inf

    def _look(self) -> dict[str, Any]:
        now_s = time.monotonic()
        if now_s - self._looked_s >= FRESH_S:
            status, self._looked_s = self.service.status(), now_s
            if self._status and status["elapsed_s"] != self._status["elapsed_s"]:
                self._advanced_s = now_s
            self._status = status
        return self._status

    def note_trends(self) -> None:
        status = self._look()
        if self._advanced_s == self._looked_s:
            self._trends.add(time.monotonic() - self._began_s, self.settings, status)

    def status(self) -> Response:
        return self._shared("status", FRESH_S, self._look)

    def events(self, query: Query) -> Response:
        return self._shared(("events", query, self.service.journal.last_sequence), _EVENTS_FRESH_S,
                            lambda: list(self.service.events(query)))

    def worded_events(self, query: Query) -> Response:
        listed = replace(query, types=self._lab.event_types) if self._lab else query
        return self._shared(("worded", query, self.service.journal.last_sequence), _EVENTS_FRESH_S,
                            lambda: [event | {"text": describe(event)} for event in self.service.events(listed)])

    def setup(self) -> Response:
        """All that stays the same while these settings are in force."""
        return self._shared("setup", math.inf, lambda: {
            "revision": self._revision, "name": self.settings.name, "actions": self._actions, "spans": list(SPANS_S),
            "zones": [_zone_setup(zone) for zone in self.settings.zones],
            "lab": self._lab.options() if self._lab else None,
        })

    def live(self, zone: Zone) -> Response:
        """One zone in full, and the others in brief."""
        def read() -> object:
            status = self._look()
            conditions = {each.name: zone_condition(self.settings, each, status) for each in self.settings.zones}
            locator = status["zones"][zone.name].get("locator", {})
            return status | {
                "revision": self._revision, "silent_s": round(self._looked_s - self._advanced_s, 1),
                "zones": [{"name": name, "level": condition.level} for name, condition in conditions.items()],
                "zone_name": zone.name, "zone": status["zones"][zone.name],
                "condition": asdict(conditions[zone.name]),
                "plane_notes": {equation["name"]: size_note(equation, locator["locations"])
                                for equation in locator.get("equations", ())},
                "lab": self._lab.state(status) if self._lab else None,
            }

        return self._shared(("live", zone.name), FRESH_S, read)

    def waves(self, zone: Zone) -> Response:
        line_hz = self.settings.frequency_hz
        return self._shared(("waves", zone.name), FRESH_S, lambda: plots.live_waves(
            zone, self.service.layout, self.service.recent((plots.LIVE_CYCLES + 1.2) / line_hz), line_hz))

    def trends(self, zone: Zone, span: str) -> Response:
        return self._shared(("trends", zone.name, span), 1.0, lambda: self._trends.charts(
            zone.name, span, time.monotonic() - self._began_s, time.time()))


def _zone_setup(zone: Zone) -> dict[str, Any]:
    groups = [{"title": group.title, "unit": group.unit, "ids": [wire.id for wire in group.wires]}
              for group in wave_groups(zone)]
    setup = {"name": zone.name, "about": about(zone), "groups": groups, "drawing": None, "planes": []}
    if not isinstance(zone, BankZone):
        return setup
    return setup | {
        "drawing": draw_bank(zone.circuit, zone.channels.named),
        "planes": [{"name": plane.name, "title": equation_title(plane.name), "drawing": plane.draw()}
                   for plane in planes(zone)],
    }
