"""One picture of a replay: SVG with nothing more installed, and PNG or PDF through matplotlib."""

from __future__ import annotations

import importlib.util
import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.output_files import check_writable, write_whole
from caprelay.records.journal.query import EventDict
from caprelay.reports.markup.plot import TONE_COLOURS
from caprelay.reports.markup.tags import svg, tag
from caprelay.reports.plots import Plot, trace_plots
from caprelay.reports.views.trace import Traced
from caprelay.settings.file import Settings

_WIDTH_PX, _PLOT_PX, _TITLE_PX = 900, 250, 28
_DASHES = ("-", "--", ":", "-.")


def check_picture_path(path: Path) -> None:
    """Refuse before a long replay, and not after it."""
    suffix = path.suffix.lower()
    if suffix not in (".svg", ".png", ".pdf"):
        raise InputError(f"{path}: is not the name of a picture. End it in .svg, .png or .pdf.")
    if suffix != ".svg" and not importlib.util.find_spec("matplotlib"):
        raise InputError(f"{path}: needs matplotlib. Install it with `pip install matplotlib`, or save a .svg.")
    check_writable(path)


def _as_svg(plots: Sequence[Plot], title: str) -> str:
    step_px = _PLOT_PX + _TITLE_PX
    rows = [(tag("text", plot.title, x=60, y=row * step_px + 22, font_size=15, font_weight=600),
             tag("svg", plot.svg(_WIDTH_PX, _PLOT_PX), y=row * step_px + _TITLE_PX, width=_WIDTH_PX, height=_PLOT_PX))
            for row, plot in enumerate(plots)]
    paper = tag("rect", width="100%", height="100%", fill="#fff")
    return svg(_WIDTH_PX, len(plots) * step_px + 10, title, paper, tag("g", rows, color="#1b2733", fill="#1b2733"),
               class_="replay")


def _by_matplotlib(plots: Sequence[Plot], kind: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # A dollar sign in a name stays text, and a letter that the font lacks is not worth a warning.
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(9, 2.5 * len(plots)), dpi=120, layout="constrained")
        for plot, axes in zip(plots, figure.subplots(len(plots), sharex=True, squeeze=False)[:, 0], strict=True):
            lines = [axes.plot(np.asarray(one.x), np.asarray(one.y), _DASHES[index % len(_DASHES)])[0]
                     for index, one in enumerate(plot.series)]
            for level in plot.levels:
                axes.axhline(level.value, color=TONE_COLOURS[level.tone], linestyle="--", linewidth=1)
                axes.text(0.005, level.value, level.label, color=TONE_COLOURS[level.tone], va="top",
                          transform=axes.get_yaxis_transform())
            for index, mark in enumerate(plot.marks):
                axes.axvline(mark.value, color=TONE_COLOURS[mark.tone], linestyle="--", linewidth=1)
                axes.text(mark.value, 0.04 + 0.09 * (index % 4), f" {mark.label}", color=TONE_COLOURS[mark.tone],
                          transform=axes.get_xaxis_transform())
            axes.set(ylabel=plot.y_label, ylim=(0 if plot.from_zero else None, None))
            axes.set_title(plot.title, loc="left", fontweight="bold")
            axes.grid(alpha=0.3)
            labels = [one.label for one in plot.series if one.label]
            axes.legend(lines[: len(labels)], labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axes.set_xlabel(plots[-1].x_label)
        data = io.BytesIO()
        figure.savefig(data, format=kind)
    return data.getvalue()


def save_picture(path: Path, settings: Settings, traced: Traced, events: Sequence[EventDict]) -> None:
    """Of several zones, it shows those that had an event, or else the first."""
    eventful = [zone for zone in settings.zones if any(event["bank"] == zone.name for event in events)]
    plots = [plot._replace(title=f"{zone.name}: {plot.title[0].lower()}{plot.title[1:]}")
             for zone in eventful or settings.zones[:1]
             for plot in trace_plots(zone, traced, [event for event in events if event["bank"] == zone.name])]
    if path.suffix.lower() == ".svg":
        write_whole(path, _as_svg(plots, f"Replay of {settings.name}"))
    else:
        write_whole(path, _by_matplotlib(plots, path.suffix.lower()[1:]))
