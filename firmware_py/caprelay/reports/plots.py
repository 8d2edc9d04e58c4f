"""The plots of a report, as data that can be drawn as SVG or by matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from caprelay.common.samples import Block, Floats, Layout
from caprelay.records.journal.query import EventDict
from caprelay.relay.events import LOCATED_TYPES, place_of
from caprelay.relay.outcomes import standing
from caprelay.reports.markup.axis import si_prefix
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import Html
from caprelay.reports.views.plane import planes
from caprelay.reports.views.trace import Traced
from caprelay.reports.views.waves import telling_first, wave_groups
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Zone

_MOST_MARKS = 16
_MOST_NAMED_MARKS = 9
_MOST_LINES = 6
_SPANS = ((86400.0, "days"), (3600.0, "hours"), (60.0, "minutes"), (1.0, "seconds"))


class Plot(NamedTuple):
    title: str
    series: list[Series]
    x_label: str
    y_label: str
    levels: Sequence[Guide] = ()
    marks: Sequence[Guide] = ()
    from_zero: bool = False

    def svg(self, width_px: int, height_px: int) -> Html:
        return line_plot(self.series, self.x_label, self.y_label, levels=self.levels, marks=self.marks,
                         from_zero=self.from_zero, width_px=width_px, height_px=height_px)


def _marks(events: Sequence[EventDict]) -> list[Guide]:
    crowded = len(events) > _MOST_NAMED_MARKS
    marks = [Guide("withdrawn", event["onset_s"]) for event in events if event["type"] == "failure_withdrawn"]
    for event in standing(events):
        if event["type"] in LOCATED_TYPES:
            fuse = " fuse" * (event["type"] == "fuse_blown")
            marks.append(Guide(f"{'' if crowded else place_of(event)} +{event['count']}{fuse}".strip(),
                               event["onset_s"], "warn"))
        elif event["type"] == "unexplained_step":
            marks.append(Guide("unexplained", event["onset_s"], "warn"))
        elif event["type"] == "trip":
            marks.append(Guide("trip", event["reported_s"], "bad"))
    return marks[-_MOST_MARKS:]


def _in_units(lines: dict[str, Floats], unit: str) -> tuple[dict[str, Floats], str]:
    peak = max(float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) for values in lines.values())
    size, prefix = si_prefix(peak)
    return {name: values / size for name, values in lines.items()}, prefix + unit


def trace_plots(zone: Zone, traced: Traced, events: Sequence[EventDict]) -> list[Plot]:
    """The whole of a replay. `events` are the zone's."""
    time_s, marks, plots = traced.time_s, _marks(events), []
    if isinstance(zone, BankZone) and planes(zone):
        trace = traced.banks[zone.name]
        sizes, unit = _in_units(*trace.unbalance(zone))
        plots.append(Plot("Unbalance, primary rms, with the failures at each step",
                          [Series(name, time_s, values) for name, values in sizes.items()], "Time, s", unit,
                          marks=marks, from_zero=True))
        highest = sorted(trace.stress_pu, key=lambda label: -np.nan_to_num(trace.stress_pu[label]).max(initial=0.0))
        lines = [Series(label.replace("-", " "), time_s, 100 * np.array(trace.stress_pu[label]))
                 for label in sorted(highest[:_MOST_LINES])]
        # A lone point draws nothing, but keeps the trip's line off the top edge.
        lines.append(Series("", time_s[:1], np.full(len(time_s[:1]), 100 * zone.stress.trip_pu + 1)))
        plots.append(Plot(f"Voltage on the worst {zone.stress.basis} of each location", lines, "Time, s",
                          "% of the rating", levels=[Guide("trip", 100 * zone.stress.trip_pu, "bad")]))
    for group in wave_groups(zone)[: 1 if plots else 2]:
        rms, unit = _in_units({wire.id: np.array(traced.rms.get(wire.id, ())) for wire in group.wires}, group.unit)
        plots.append(Plot(f"{group.title}, rms", [Series(name, time_s, values) for name, values in rms.items()],
                          "Time, s", unit, marks=() if plots else marks, from_zero=True))
    return plots


def wave_plots(zone: Zone, layout: Layout, time_s: Floats, block: Block, event: EventDict) -> list[Plot]:
    """The two most telling groups of channels. Times count from the event's onset."""
    delay_ms = 1e3 * (event["reported_s"] - event["onset_s"])
    marks = [Guide("onset", 0.0), *[Guide("reported", delay_ms, "warn")] * (delay_ms > 0)]
    plots = []
    for group in telling_first(zone)[:2]:
        lines, unit = _in_units(group.samples(layout, block), group.unit)
        plots.append(Plot(group.title, [Series(name, 1e3 * time_s, values) for name, values in lines.items()],
                          "Time from the onset, ms", unit, marks=marks))
    return plots


def history_plot(events: Sequence[EventDict], until: str) -> list[Plot]:
    """Each location's failures over a journal's life; none when nothing has failed. `events` are one bank's."""
    failures = [event for event in events if event["type"] in LOCATED_TYPES]
    if not failures:
        return []
    start = min(datetime.fromisoformat(event["time"]) for event in failures)

    def seconds(time: str) -> float:
        return (datetime.fromisoformat(time) - start).total_seconds()

    end_s = max(seconds(until), *(seconds(event["time"]) + event.get("lasted_s", 0.0) for event in events), 1.0)
    size_s, unit = next((span for span in _SPANS if end_s >= 2 * span[0]), _SPANS[-1])
    series = []
    for place, kind in sorted({(place_of(event), event["type"]) for event in failures}):
        steps = [(-0.02 * end_s, 0)]
        for event in events:
            repaired = event["type"] == "repaired" and place_of(event) in ("", place)
            if repaired or (place_of(event), event.get("of", event["type"])) == (place, kind):
                time_s = seconds(event["time"]) + event.get("lasted_s", 0.0)  # a withdrawal has its report's time
                # A clock that was set back must not make the line run backwards.
                steps.append((max(time_s, steps[-1][0]), 0 if repaired else event["total"]))
        times_s, totals = zip(*steps, (1.02 * end_s, steps[-1][1]), strict=True)
        series.append(Series(place + " fuses" * (kind == "fuse_blown"), np.array(times_s) / size_s, totals, "steps"))
    return [Plot("Failures at each location", series, f"{unit.capitalize()} from {start:%Y-%m-%d %H:%M:%S} UTC",
                 "Count", from_zero=True)]
