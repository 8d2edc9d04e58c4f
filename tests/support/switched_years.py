"""The running relay's slow estimator and locator, taken through months faster than the clock.

The trend watch, its log and the core are the product's. Only the service's threads and journal are left out.
"""

from caprelay.analysis.times import time_text
from caprelay.relay.events import Event
from caprelay.relay.relay import Relay
from caprelay.service.trend_watch import TrendWatch, change_counts, has_same_counts
from support.seasons import at

_WATCHED_S = 1.5


class SwitchedRelay:
    """The core is started from its checkpoint at each switch-on, and is told how long it was away."""

    state = "running"

    def __init__(self, settings, season, folder):
        self.settings, self.layout, self.season = settings, season.layout, season
        self.watch, self.journal = TrendWatch(self, folder), []
        self.now_s, self.relay = 0.0, None

    def _watch(self, seconds):
        events = self.relay.process(self.season.samples(self.now_s, seconds))
        self.journal += [event.as_dict() | {"time": time_text(self.now_s)} for event in events]
        self._status, self._stored = self.relay.status(), self.relay.checkpoint()[1]

    def _wake(self, time_s):
        relay = Relay(self.settings, self.layout)
        if self.relay:
            relay.restore(self._stored, time_s - self.now_s)
        self.relay, self.now_s = relay, time_s
        self._watch(_WATCHED_S)
        for _ in range(20):
            locator = self._status["zones"][self.season.zone.name]["locator"]
            if locator["state"] == "watching" and not any(place["provisional"] for place in locator["locations"]):
                break
            self._watch(_WATCHED_S)

    def day(self, day, on_h=6.0, off_h=21.0, every_h=0.5):
        self._wake(at(day, on_h))
        for step in range(int((off_h - on_h) / every_h) + 1):
            self.now_s = at(day, on_h + step * every_h)
            self.watch.turn(self.now_s)

    def miscount(self, label, count):
        """As if the locator had counted so many now."""
        self.relay.recount(None, label, count)
        self._watch(_WATCHED_S)

    def totals(self):
        places = self._status["zones"][self.season.zone.name]["locator"]["locations"]
        return {place["label"]: place["total"] for place in places}

    def status(self):
        return self._status

    def stored_state(self, bank):
        return self._stored["zones"][bank]

    def recent(self, seconds):
        return self.season.samples(self.now_s, seconds)

    def events(self, query):
        return (event for event in self.journal if query.matches(event | {"sequence": 1}))

    def recount(self, findings, stored):
        assert has_same_counts(self.stored_state(findings[0].zone), stored)
        change_counts(self.relay, findings)
        self.journal += [Event(kind, zone, 0.0, 0.0, time_text(self.now_s), details=fields).as_dict()
                         for kind, zone, fields in findings]
        self._watch(_WATCHED_S)
