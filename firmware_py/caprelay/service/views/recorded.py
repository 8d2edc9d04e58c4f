"""One of the relay's own records, opened to be shown."""

from __future__ import annotations

import json
from pathlib import Path

from caprelay.records.source import open_source
from caprelay.relay.relay import Relay
from caprelay.relay.settings import Settings
from caprelay.samples import Block, Floats
from caprelay.service.views.trace import Traced, excerpts

_BEFORE_CYCLES, _AFTER_CYCLES, _MOST_CYCLES = 3, 3, 40


def close_span_s(onset_s: float, delay_s: float, line_hz: float) -> tuple[float, float]:
    """From a little before an event's onset until after its report, but few enough cycles to tell apart."""
    return onset_s - _BEFORE_CYCLES / line_hz, onset_s + min(delay_s + _AFTER_CYCLES / line_hz, _MOST_CYCLES / line_hz)


class Recorded:
    def __init__(self, settings: Settings, path: Path) -> None:
        self._settings, self._path = settings, path
        self.source = open_source(path, line_hz=settings.frequency_hz, ids=settings.channel_ids())

    def around(self, onset_s: float, delay_s: float) -> tuple[Floats, Block]:
        return excerpts(self.source, [close_span_s(onset_s, delay_s, self._settings.frequency_hz)])[0]

    def trace(self, most_points: int) -> Traced:
        """Replayed from the state that the relay had at the record's first sample."""
        relay = Relay(self._settings, self.source.layout)
        relay.restore(json.loads(self._path.with_suffix(".state.json").read_text()), 0.0)
        traced = Traced(relay, self.source, most_points)
        for block in traced.blocks():
            relay.process(block)
        return traced
