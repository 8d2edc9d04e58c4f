"""One of the relay's own records, opened to be shown."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

from caprelay.common.samples import Block, Floats
from caprelay.records.journal.query import EventDict
from caprelay.relay.relay import Relay
from caprelay.relay.sources import open_for_relay
from caprelay.relay.starting_state import restore_beside
from caprelay.reports.views.trace import Traced, excerpts
from caprelay.settings.file import Settings

_BEFORE_CYCLES, _AFTER_CYCLES, _MOST_CYCLES = 3, 3, 40


def close_span_s(event: EventDict, onset_s: float, line_hz: float) -> tuple[float, float]:
    """From a little before an event's onset until after its report, but few enough cycles to tell apart."""
    cycles = min((event["reported_s"] - event["onset_s"]) * line_hz + _AFTER_CYCLES, _MOST_CYCLES)
    return onset_s - _BEFORE_CYCLES / line_hz, onset_s + cycles / line_hz


class Recorded:
    def __init__(self, settings: Settings, path: Path) -> None:
        self._settings, self._path = settings, path
        self.source = open_for_relay(settings, path)

    def onset_s(self, event: EventDict) -> float:
        """When a journalled event began, from the record's first sample."""
        start = self.source.layout.start_utc
        return (datetime.fromisoformat(event["time"]) - start).total_seconds() if start else 0.0

    def around(self, event: EventDict) -> tuple[Floats, Block]:
        """The samples, and their times from the event's onset."""
        onset_s = self.onset_s(event)
        time_s, block = excerpts(self.source, [close_span_s(event, onset_s, self._settings.frequency_hz)])[0]
        return time_s - onset_s, block

    def trace(self, most_points: int) -> Traced:
        """Replayed from the state that the relay had at the record's first sample."""
        relay = Relay(self._settings, self.source.layout)
        restore_beside(relay, self._path)
        traced = Traced(relay, self.source, most_points)
        for block in traced.blocks():
            relay.process(block)
        return traced
