"""Line plots as inline SVG."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from caprelay.common.samples import Floats
from caprelay.reports.markup.axis import Axis, tick_text
from caprelay.reports.markup.tags import Html, svg, tag

# Told apart by dash as well as colour, for print and for colour-blind readers.
_COLOURS = ("#1467b3", "#d1590a", "#0a8a62", "#9b4fb0", "#8a6d00", "#566574")
_DASHES = (None, "7 3", "2 2", "9 3 2 3", "4 4", "1 4")
TONE_COLOURS = {"plain": "#566574", "good": "#17663a", "warn": "#a86a00", "bad": "#b3261e"}
_FONT_PX = 12
_LETTER_PX = 6.9
_MOST_DOTS = 2000
_ROW_PX, _MOST_ROWS = 14, 4  # of the labels above a plot


class Series(NamedTuple):
    """NaN in `y` breaks the line. "marked" is a line with dots; "steps" holds each value until the next."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "marked", "points", "crosses", "steps"] = "line"


class Guide(NamedTuple):
    """A labelled straight line, such as a threshold or the time of an event."""

    label: str
    value: float
    tone: Literal["plain", "good", "warn", "bad"] = "plain"


class Band(NamedTuple):
    """A shaded stretch, such as a tolerance."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike


def _envelope(x_px: Floats, y_px: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest point of each pixel column, so a long record keeps its peaks in a small file."""
    starts = np.flatnonzero(np.diff(np.floor(x_px), prepend=-np.inf))
    if len(x_px) <= 4 * len(starts):
        return x_px, y_px
    extremes = np.column_stack([np.fmin.reduceat(y_px, starts), np.fmax.reduceat(y_px, starts)])
    return np.repeat(x_px[starts], 2), extremes.ravel()


def _path(x_px: Floats, y_px: Floats) -> str:
    drawn = np.isfinite(x_px) & np.isfinite(y_px)
    joined = np.concatenate([[False], drawn[:-1]])
    return "".join(f"{'L' if line else 'M'}{x:.1f} {y:.1f}"
                   for x, y, line in zip(x_px[drawn], y_px[drawn], joined[drawn], strict=True))


def _trace(index: int, style: str, x_px: Floats, y_px: Floats) -> Html:
    colour, dash = _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]
    n_points = len(x_px)
    if not n_points:
        return Html()
    if style == "crosses":
        path = "".join(f"M{x - 4:.1f} {y - 4:.1f}l8 8m0 -8l-8 8" for x, y in zip(x_px, y_px, strict=True)
                       if np.isfinite(x + y))
        return tag("g", tag("path", d=path, stroke=TONE_COLOURS["bad"], stroke_width=2), class_="series")
    if style == "steps":
        x_px, y_px = np.repeat(x_px, 2)[1:], np.repeat(y_px, 2)[:-1]
    if style != "points" or n_points > _MOST_DOTS:
        x_px, y_px = _envelope(x_px, y_px)
    dense = len(x_px) < n_points
    line = tag("path", d=_path(x_px, y_px), fill="none", stroke=colour, stroke_width=1 if dense else 1.7,
               stroke_linejoin="round", stroke_dasharray=None if dense else dash)
    dots = [tag("circle", cx=round(x, 1), cy=round(y, 1), r=2.8, fill=colour)
            for x, y in zip(x_px, y_px, strict=True) if style in ("marked", "points") and np.isfinite(x + y)]
    return tag("g", None if style == "points" else line, dots, class_="series")


def _legend(series: Sequence[Series], left_px: float, right_px: float) -> tuple[list[Html], float]:
    """The keys, and the height that they take."""
    keys, x_px, y_px = [], left_px, 12.0
    for index, one in enumerate(series):
        if one.label:
            width_px = 44 + _LETTER_PX * len(one.label)
            if x_px > left_px and x_px + width_px > right_px:
                x_px, y_px = left_px, y_px + 17
            ends_px = np.array([x_px + 11] if one.style in ("points", "crosses") else [x_px, x_px + 22])
            keys += [_trace(index, one.style, ends_px, np.full(len(ends_px), y_px - 4)),
                     tag("text", one.label, x=x_px + 29, y=y_px)]
            x_px += width_px
    return keys, y_px + 10 if keys else 10.0


def _grid(x: Axis, y: Axis) -> list[Html]:
    def rules(x_ticks: list[float], y_ticks: list[float], opacity: float) -> Html:
        path = [f"M{x.pixel(tick)} {y.start_px}V{y.end_px}" for tick in x_ticks]
        path += [f"M{x.start_px} {y.pixel(tick)}H{x.end_px}" for tick in y_ticks]
        return tag("path", d="".join(path), stroke="currentColor", opacity=opacity)

    return [
        rules(x.minor_ticks, y.minor_ticks, 0.05),
        rules(x.ticks, y.ticks, 0.13),
        tag("path", d=f"M{x.start_px} {y.end_px}V{y.start_px}H{x.end_px}", fill="none", stroke="currentColor",
            opacity=0.6),
        *(tag("text", tick_text(tick), x=x.pixel(tick), y=y.start_px + 16, text_anchor="middle") for tick in x.ticks),
        *(tag("text", tick_text(tick), x=x.start_px - 7, y=y.pixel(tick) + 4, text_anchor="end") for tick in y.ticks),
    ]


def _guide(guide: Guide, path: str, **text_place: object) -> Html:
    colour = TONE_COLOURS[guide.tone]
    return tag("g", tag("title", guide.label), tag("path", d=path, stroke=colour, stroke_dasharray="5 4"),
               tag("text", guide.label, fill=colour, font_weight=600, **text_place) if text_place else None,
               class_="guide")


def _levels(levels: Sequence[Guide], x: Axis, y: Axis) -> list[Html]:
    parts = []
    last_px, text_px = -np.inf, x.start_px + 6
    for level in sorted((level for level in levels if y.holds(level.value)), key=lambda level: -level.value):
        y_px = y.pixel(level.value)
        if y_px - last_px > _FONT_PX:
            text_px = x.start_px + 6
        parts.append(_guide(level, f"M{x.start_px} {y_px}H{x.end_px}", x=text_px, y=y_px - 4, stroke="#fff",
                            stroke_width=3, paint_order="stroke"))
        last_px, text_px = y_px, text_px + _LETTER_PX * (len(level.label) + 2)
    return parts


class _Flag(NamedTuple):
    """A mark's label above the plot, where it covers no trace. Row 0 is for one that found no room."""

    mark: Guide
    x_px: float
    left_px: float
    right_px: float
    row: int

    def crosses(self, other: _Flag) -> bool:
        lower, upper = sorted((self, other), key=lambda flag: flag.row)
        if lower.row == upper.row:
            return self.left_px < other.right_px and other.left_px < self.right_px
        return lower.row > 0 and lower.left_px + 1 < upper.x_px < lower.right_px - 1


def _flags(marks: Sequence[Guide], x: Axis) -> list[_Flag]:
    """Labels point right, except at the right edge. Each goes in the lowest row where it meets no line or text."""
    loose = []
    for mark in (mark for mark in marks if x.holds(mark.value)):
        x_px, width_px = x.pixel(mark.value), 6 + _LETTER_PX * len(mark.label)
        left_px = x_px - width_px * (x_px + width_px > x.end_px + 14)
        loose.append(_Flag(mark, x_px, left_px, left_px + width_px, 0))
    placed: list[_Flag] = []
    for flag in sorted(loose, key=lambda flag: (0, flag.x_px) if flag.left_px < flag.x_px else (1, -flag.x_px)):
        tries = (flag._replace(row=row) for row in range(1, _MOST_ROWS + 1))
        placed.append(next((one for one in tries if not any(map(one.crosses, placed))), flag))
    return placed


def _mark(flag: _Flag, y: Axis) -> Html:
    top_px = y.end_px - _ROW_PX * flag.row
    path = f"M{flag.x_px} {y.start_px}V{top_px}"
    if not flag.row:
        return _guide(flag.mark, path)
    flipped = flag.left_px < flag.x_px
    return _guide(flag.mark, path, x=flag.x_px + (-4 if flipped else 4), y=top_px + 9,
                  text_anchor="end" if flipped else None)


def _band(band: Band, x: Axis, y: Axis) -> Html:
    x_px = x.pixels(band.x)
    outline = _path(np.append(x_px, x_px[::-1]), np.append(y.pixels(band.low), y.pixels(band.high)[::-1]))
    return tag("path", d=f"{outline}z", fill=_COLOURS[0], fill_opacity=0.2, class_="band")


def line_plot(series: Sequence[Series], x_label: str, y_label: str, *, levels: Sequence[Guide] = (),
              marks: Sequence[Guide] = (), band: Band | None = None, log_x: bool = False, log_y: bool = False,
              from_zero: bool = False, width_px: int = 720, height_px: int = 300) -> Html:
    """`levels` are horizontal guides and `marks` vertical ones. In `columns`, use a width of about 460."""
    xs = [np.asarray(one.x, float) for one in series]
    ys = [np.asarray(one.y, float) for one in series]
    right_px = width_px - 18.0
    keys, top_px = _legend(series, 60.0, right_px)
    edges = [np.asarray(edge, float) for edge in (band[1:] if band else ())]
    y_values = np.concatenate([*ys, *edges, [level.value for level in levels], [0.0] * from_zero])
    y = Axis(y_values, height_px - 40.0, top_px + 6, log=log_y, widen=True)
    left_px = round(30 + _LETTER_PX * max(4, *(len(tick_text(tick)) for tick in y.ticks)))
    x = Axis(np.concatenate([*xs, []]), left_px, right_px, log=log_x, widen=False)
    flags = _flags(marks, x)
    flags_px = _ROW_PX * max((flag.row for flag in flags), default=0)
    y.start_px, y.end_px, height_px = y.start_px + flags_px, y.end_px + flags_px, height_px + flags_px
    middle_px = (y.start_px + y.end_px) / 2
    content = tag(
        "g", _grid(x, y), keys, _band(band, x, y) if band else None,
        (_trace(k, one.style, x.pixels(xs[k]), y.pixels(ys[k])) for k, one in enumerate(series)),
        _levels(levels, x, y), (_mark(flag, y) for flag in flags),
        tag("text", x_label, x=(left_px + right_px) / 2, y=height_px - 5, text_anchor="middle"),
        tag("text", y_label, transform=f"translate(13 {middle_px}) rotate(-90)", text_anchor="middle"),
        font_size=_FONT_PX,
    )
    return svg(width_px, height_px, f"{y_label} against {x_label}", content, class_="plot")
