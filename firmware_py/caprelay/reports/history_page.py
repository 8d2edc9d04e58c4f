"""What `caprelay history` found, in words and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from caprelay.analysis.times import event_time_s, time_text
from caprelay.analysis.trend.folder import Survey
from caprelay.analysis.trend.history import BankHistory
from caprelay.analysis.trend.readings import DAY_S
from caprelay.common.samples import Floats
from caprelay.relay.events import counted, describe, minute_text, place_of
from caprelay.reports.markup.page import columns, facts, figure, notice, page, section, table
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import Html, tag
from caprelay.reports.overview import between

_PLOT_WIDTH_PX = 460
_MOST_SKIPPED = 1000
_HOW_TO_READ = ("Each plot shows how far one location's capacitance has moved since the first days. The daily ripple "
                "is sun. What the wiring cannot tell apart is shared among the locations, unless it was located.")


def span_text(history: BankHistory) -> str:
    first, last = (minute_text(time_text(history.time_s[end])) for end in (0, -1))
    return f"from {first} to {last} UTC"


def without_events_text(history: BankHistory) -> str:
    if history.spans_a_day:
        return "No lasting change was found."
    return ("The readings span less than a day, which is too short to show a lasting change. To find a failure within "
            "one record, use `caprelay replay`.")


def _what(event: Mapping[str, Any]) -> str:
    """Without the times, which stand beside it."""
    return describe({**event, "time": event["before"]})


def history_line(event: Mapping[str, Any]) -> str:
    return f"{between(event)}  {event['bank']}  {_what(event)}"


def _daily_medians(days: Floats, values: Floats) -> Series:
    starts = np.flatnonzero(np.diff(np.floor(days), prepend=-1))[1:]
    return Series("Median of the day", [part.mean() for part in np.split(days, starts)],
                  [np.median(part) for part in np.split(values, starts)], "marked" if len(starts) < 30 else "line")


def _mark(event: Mapping[str, Any], origin_s: float) -> Guide:
    day, date = (event_time_s(event, "before") - origin_s) / DAY_S, event["before"][5:10]
    if event["type"] == "repaired":
        return Guide(f"{date} repair", day, "good")
    if event["type"] == "failure_withdrawn":
        return Guide(f"{date} withdrawn", day, "good")
    return Guide(f"{date} +{event['count']}", day, "bad")


def _plots(history: BankHistory) -> list[Html]:
    origin_s = history.time_s[0] // DAY_S * DAY_S
    days, plots = (history.time_s - origin_s) / DAY_S, []
    for label, change_pct in zip(history.labels, history.change_pct.T, strict=True):
        if np.isnan(change_pct).all():
            continue
        marks = [_mark(event, origin_s) for event in history.events if place_of(event, "-") == label]
        plot = line_plot([Series("Each record", days, change_pct), _daily_medians(days, change_pct)],
                         f"Days from {time_text(origin_s)[:10]}", "Change of capacitance (%)", marks=marks,
                         width_px=_PLOT_WIDTH_PX)
        plots.append(figure(plot, label))
    return plots


def _bank_section(history: BankHistory) -> Html:
    rows = [(minute_text(event["after"]), minute_text(event["before"]), _what(event)) for event in history.events]
    found = table(("After (UTC)", "Before (UTC)", "What happened"), rows, n_text_columns=3) if rows else notice(
        without_events_text(history), tone="good" if history.spans_a_day else "warn")
    return section(history.zone.name, tag("p", f"{counted(len(history.time_s), 'reading')}, {span_text(history)}."),
                   found, tag("p", _HOW_TO_READ, class_="small"), columns(*_plots(history)))


def history_page(title: str, histories: Sequence[BankHistory], survey: Survey | None = None) -> Html:
    if survey is None:
        return page(title, map(_bank_section, histories), kind="Trend")
    skipped = tag("ul", (tag("li", text) for text in survey.skipped[:_MOST_SKIPPED]), class_="small")
    return page(title, facts({"Records used": survey.n_used, "Records skipped": len(survey.skipped)}),
                (notice(text, tone="warn") for text in survey.warnings), map(_bank_section, histories),
                section("Skipped", skipped) if survey.skipped else None, kind="History")
