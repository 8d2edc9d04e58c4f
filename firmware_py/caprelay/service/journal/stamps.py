"""Gives each event its id and its time."""

from __future__ import annotations

import itertools
import secrets
from datetime import timedelta
from typing import Any

from caprelay.analysis.times import time_text
from caprelay.common.samples import Layout
from caprelay.records.journal.query import EventDict
from caprelay.relay.events import Event, utc_text
from caprelay.service.clock import Moment
from caprelay.service.journal.follow_ups import FollowUps


class Stamper:
    """`elapsed_s` is the time of the newest sample, counted from the source's first, and `now` is when it came."""

    def __init__(self, layout: Layout, now: Moment) -> None:
        self.now = now
        self.elapsed_s = 0.0
        self.follow_ups = FollowUps()
        self._record_start = layout.start_utc if layout.n_samples is not None else None
        # Random, so that no id comes again after a lost journal, a restored backup or a cloned card.
        self._run_id = secrets.token_hex(6)
        self._numbers = itertools.count(1)

    def from_core(self, event: Event, offset_s: float) -> EventDict:
        """`offset_s` is where in the source the core took its first sample."""
        onset_s, reported_s = (round(time_s + offset_s, 6) for time_s in (event.onset_s, event.reported_s))
        if self._record_start:
            time = utc_text(self._record_start + timedelta(seconds=onset_s))
        else:
            time = time_text(self.now.utc_s - (self.elapsed_s - onset_s))
        stamped = self._identify(event.as_dict() | {"onset_s": onset_s, "reported_s": reported_s, "time": time},
                                 self.now.synchronised and not self._record_start)
        return self.follow_ups.join(stamped, offset_s)

    def own(self, kind: str, zone: str, fields: dict[str, Any]) -> EventDict:
        """An event of the service itself, which happens now."""
        elapsed_s = round(self.elapsed_s, 6)
        event = Event(kind, zone, elapsed_s, elapsed_s, time_text(self.now.utc_s), details=fields)
        return self._identify(event.as_dict(), self.now.synchronised)

    def _identify(self, event: EventDict, synchronised: bool) -> EventDict:
        return event | {"id": f"{self._run_id}-{next(self._numbers)}", "clock_synchronised": synchronised}
