"""The contacts and events of one test, drawn over the windows in which they were expected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caprelay.bench.plan.checks import Check
from caprelay.bench.plan.judge import track_of
from caprelay.bench.responses import CONTACT, Response, describe_response
from caprelay.bench.watch import fold
from caprelay.relay.events import LOCATED_TYPES, place_of
from caprelay.reports.markup.axis import Axis, tick_text
from caprelay.reports.markup.tags import Html, svg, tag

WIDTH_PX = 800
_LEFT_PX, _RIGHT_PX = 64.0, WIDTH_PX - 18.0
_TRACK_PX = 40
_LETTER_PX = 6.6
_MOST_TRACKS = 24
_MOST_MARKS = 200
_INK = "#14508c"
_WINDOW_COLOURS = {"pass": "#17663a", "fail": "#b3261e"}


def _x_px(axis: Axis, time_s: float) -> float:
    return float(np.clip(axis.pixel(float(np.clip(time_s, -1e9, 1e9))), _LEFT_PX, _RIGHT_PX))


def _window(check: Check, axis: Axis, base_px: float) -> Html:
    left_px, right_px = (_x_px(axis, time_s) for time_s in check.window_s or (0.0, 0.0))
    colour = _WINDOW_COLOURS[check.verdict]
    return tag("rect", tag("title", f"{check.expected}: {check.measured}"), x=left_px, y=base_px - 19,
               width=max(2.0, right_px - left_px), height=22, fill=colour, fill_opacity=0.13, stroke=colour,
               stroke_dasharray="4 3" if check.verdict == "fail" else None, stroke_opacity=0.6,
               class_=f"window {check.verdict}")


def _trace(responses: Sequence[Response], axis: Axis, base_px: float) -> Html:
    """High while a contact is closed, or while any phase of an element is operated."""
    path, up = f"M{_LEFT_PX} {base_px}", set()
    for response in responses:
        key = (response.get("bank"), place_of(response, "-"))
        if response.get("closed", response["type"] != "cleared"):
            up.add(key)
        else:
            up.discard(key)
        x_px, y_px = _x_px(axis, response["reported_s"]), base_px - 15 * bool(up)
        # A move from before the plot begins is no edge in it.
        path = f"{path}H{x_px}V{y_px}" if x_px > _LEFT_PX else f"M{_LEFT_PX} {y_px}"
    return tag("path", d=f"{path}H{_RIGHT_PX}", fill="none", stroke=_INK, stroke_width=2, class_="trace")


def _marks(responses: Sequence[Response], axis: Axis, base_px: float) -> list[Html]:
    marks = [tag("path", d=f"M{_LEFT_PX} {base_px}H{_RIGHT_PX}", stroke=_INK, opacity=0.3)]
    places_px = [_x_px(axis, response["reported_s"]) for response in responses]
    for response, x_px, next_px in zip(responses, places_px, [*places_px, WIDTH_PX][1:], strict=True):
        label = f"{place_of(response, '-')} +{response['count']}" if response["type"] in LOCATED_TYPES else ""
        marks.append(tag("circle", tag("title", describe_response(response)), cx=x_px, cy=base_px - 8, r=4, fill=_INK))
        if x_px + 10 + _LETTER_PX * len(label) < next_px:
            marks.append(tag("text", label, x=x_px + 7, y=base_px - 4))
    return marks


def _states(states: Sequence[tuple[str, float]], axis: Axis, bottom_px: float) -> list[Html]:
    """Each name stands at the top of its stretch, where there is room for it."""
    edges_px, parts = [*(_x_px(axis, start_s) for _, start_s in states), WIDTH_PX], []
    for (name, _), left_px, right_px in zip(states, edges_px, edges_px[1:], strict=False):
        parts.append(tag("path", tag("title", name), d=f"M{left_px} 0V{bottom_px}", stroke="currentColor", opacity=0.5,
                         stroke_dasharray="2 3"))
        if left_px + 4 + _LETTER_PX * len(name) < right_px:
            parts.append(tag("text", name, x=left_px + 4, y=11, font_style="italic"))
    return parts


def timeline(responses: Sequence[Response], checks: Sequence[Check], span_s: tuple[float, float],
             states: Sequence[tuple[str, float]] = ()) -> Html | None:
    """`states` holds each state's name and start."""
    tracks: dict[str, list[Response]] = {check.track: [] for check in checks if check.track}
    spelt = {fold(name): name for name in tracks}
    for response in responses:
        tracks.setdefault(spelt.get(fold(track_of(response)), track_of(response)), []).append(response)
    names = sorted(list(tracks)[:_MOST_TRACKS], key=lambda name: name.startswith(CONTACT))
    if not names:
        return None
    axis = Axis(np.array(span_s), _LEFT_PX, _RIGHT_PX, log=False, widen=False)
    top_px = 16 * bool(states)
    bottom_px = top_px + _TRACK_PX * len(names) + 8
    parts = [tag("path", d="".join(f"M{axis.pixel(tick)} 0V{bottom_px}" for tick in axis.ticks),
                 stroke="currentColor", opacity=0.13),
             *(tag("text", tick_text(tick), x=axis.pixel(tick), y=bottom_px + 15, text_anchor="middle")
               for tick in axis.ticks),
             tag("text", "Time, s", x=(_LEFT_PX + _RIGHT_PX) / 2, y=bottom_px + 33, text_anchor="middle"),
             *_states(states, axis, bottom_px)]
    for row, name in enumerate(names, 1):
        base_px, shown = float(top_px + _TRACK_PX * row - 3), tracks[name][:_MOST_MARKS]
        has_states = name.startswith(CONTACT) or any(response.get("element") for response in shown)
        parts.append(tag(
            "g", tag("text", name, x=_LEFT_PX, y=base_px - 23, font_weight=600),
            (_window(check, axis, base_px) for check in checks if check.track == name and check.window_s),
            _trace(shown, axis, base_px) if has_states else _marks(shown, axis, base_px), class_="track"))
    return svg(WIDTH_PX, bottom_px + 38, "Contacts and events against time", tag("g", parts, font_size=12),
               class_="plot timeline")
