"""What a report rests on, gathered from a record or from a journal."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.records.journal.file import read_journal
from caprelay.records.journal.oscillograms import find_record
from caprelay.records.journal.query import EventDict, Query
from caprelay.relay.events import LOCATED_TYPES
from caprelay.relay.outcomes import outcomes, standing
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.reports.plots import Plot, history_plot, trace_plots, wave_plots
from caprelay.reports.views.recorded import Recorded, close_span_s
from caprelay.reports.views.trace import BankTrace, Traced, excerpts
from caprelay.settings.file import Settings, Zone, parse_settings

MOST_EVENTS = 200
_MOST_FAILURES = 20_000
_MOST_CLOSE_UPS = 3
_TELLING = (*LOCATED_TYPES, "failure_withdrawn", "unexplained_step", "trip")

log = logging.getLogger(__name__)


@dataclass
class ZoneEvidence:
    zone: Zone
    history: list[EventDict]  # its failures, steps, trips and repairs
    plots: list[Plot]
    close_ups: list[tuple[EventDict, list[Plot]]] = field(default_factory=list)
    trace: BankTrace | None = None
    hidden_elements: float | None = None  # the step that noise could hide in a record's first seconds, if they show any


@dataclass
class Evidence:
    settings: Settings
    origin: str
    status: dict[str, Any]
    events: list[EventDict]  # the newest
    n_events: int
    zones: list[ZoneEvidence]
    has_reference: bool = False
    reset_sequence: int = 0  # in a journal, of the last reset


def _for_close_up(history: list[EventDict]) -> list[EventDict]:
    """The latest telling moments, one event for each."""
    moments = {(event["time"], event["onset_s"]): event for event in standing(history)
               if event["type"] in _TELLING}
    return list(moments.values())[-_MOST_CLOSE_UPS:]


def from_record(relay: Relay, source: Source, reference: Source | None = None) -> Evidence:
    settings, layout, traced = relay.settings, source.layout, Traced(relay, source)
    hidden: dict[str, float] = {}
    played = play(relay, traced, reference=reference, ahead=source, hidden_elements=hidden)
    events = [event.as_dict() for event in played]
    zones = []
    for zone in settings.zones:
        history = [event for event in events if event["bank"] == zone.name and event["type"] in _TELLING]
        zones.append(ZoneEvidence(zone, history, trace_plots(zone, traced, history), trace=traced.banks.get(zone.name),
                                  hidden_elements=hidden.get(zone.name)))
    wanted = [(found, event) for found in zones for event in _for_close_up(found.history)]
    spans_s = [close_span_s(event, event["onset_s"], settings.frequency_hz) for _, event in wanted]
    for (found, event), (time_s, block) in zip(wanted, excerpts(source, spans_s), strict=True):
        found.close_ups.append((event, wave_plots(found.zone, layout, time_s - event["onset_s"], block, event)))
    status = relay.status()
    begun = f" from {layout.start_utc:%Y-%m-%d %H:%M:%S} UTC" if layout.start_utc else ""
    origin = f"At the end of the record {Path(layout.name).name}, {status['elapsed_s']:.4g} s{begun}"
    lines = list(outcomes(events, mark_provisional=True))
    return Evidence(settings, origin, status, lines[-MOST_EVENTS:], len(lines), zones, reference is not None)


def _recorded_close_ups(settings: Settings, folder: Path, found: ZoneEvidence) -> None:
    for event in _for_close_up(found.history):
        if path := find_record(folder, event.get("record", "")):
            try:
                recorded = Recorded(settings, path)
                found.close_ups.append((event, wave_plots(found.zone, recorded.source.layout, *recorded.around(event),
                                                          event)))
            except InputError as error:
                log.warning("the waveforms of one event are left out: %s", error)


def from_journal(place: Path) -> Evidence:
    """`place` is a state folder or its journal file. The relay may be running."""
    with read_journal(place) as journal:
        status, document = journal.saved().get("status"), journal.settings_document()
        if not status or not document:
            raise InputError(f"{place}: the journal holds no state yet. Let `caprelay run` start first.")
        events, n_events = list(journal.events(Query(last=MOST_EVENTS))), journal.last_sequence()
        lines = list(outcomes(events))
        n_events -= len(events) - len(lines)
        telling = list(journal.events(Query(types=(*_TELLING, "repaired"), last=_MOST_FAILURES)))
        resets = list(journal.events(Query(types=("reset",), last=1)))
    settings, time = parse_settings(document, f"the settings in {place}"), status["service"]["time"]
    zones = []
    for zone in settings.zones:
        history = [event for event in telling if event["bank"] == zone.name]
        # A played record has times of its own, which may be years from the clock's.
        until = history[-1]["time"] if history and "finished" in status["service"]["loop"] else time
        zones.append(ZoneEvidence(zone, history, history_plot(history, until)))
        _recorded_close_ups(settings, place.parent if place.is_file() else place, zones[-1])
    return Evidence(settings, f"As the relay's journal stood at {time[:19].replace('T', ' ')} UTC", status, lines,
                    n_events, zones, reset_sequence=resets[0]["sequence"] if resets else 0)
