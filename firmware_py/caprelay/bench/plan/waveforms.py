"""Plots of what a test played."""

from __future__ import annotations

import math

import numpy as np

from caprelay.bench.plan.timeline import WIDTH_PX
from caprelay.bench.programme import Programme
from caprelay.bench.scaling import Output
from caprelay.common.samples import Floats
from caprelay.reports.markup.plot import Series, line_plot
from caprelay.reports.markup.tags import Html

_MOST_POINTS = 1400  # of one channel
_MOST_CYCLES = 40  # more would draw a solid band, so their peaks are drawn instead
_MOST_SERIES = 3


def _samples(programme: Programme, span_s: tuple[float, float], as_peaks: bool) -> tuple[Floats, Floats]:
    """Times and values of the played channels, read in a stream so that a long record needs little memory."""
    layout = programme.source.layout
    columns = [layout.analog.index(output.channel) for output in programme.cue.outputs]
    first, last = (max(0, round((time_s + programme.zero_s) * layout.rate_hz)) for time_s in span_s)
    stride = max(math.ceil((last - first) / _MOST_POINTS), math.ceil(layout.rate_hz / programme.line_hz) * as_peaks, 1)
    values = np.full((max(0, last - first) // stride, len(columns)), np.nan)
    end, done = first + stride * len(values), 0
    for block in programme.source.blocks():
        rows = np.arange(max(first, done), min(end, done + len(block)))
        rows = rows if as_peaks else rows[(rows - first) % stride == 0]
        part = block.analog[rows - done][:, columns]
        np.fmax.at(values, (rows - first) // stride, np.abs(part) if as_peaks else part)
        done += len(block)
        if done >= end:
            break
    return np.arange(first, end, stride) / layout.rate_hz - programme.zero_s, values


def _groups(outputs: tuple[Output, ...]) -> list[list[int]]:
    """Neighbours of one unit and a like size share a plot, so that a neutral's small signal has its own."""
    groups: list[list[int]] = []
    for column, output in enumerate(outputs):
        lead = outputs[groups[-1][0]] if groups and len(groups[-1]) < _MOST_SERIES else None
        if lead and lead.channel.unit == output.channel.unit and lead.peak / 10 < output.peak < lead.peak * 10:
            groups[-1].append(column)
        else:
            groups.append([column])
    return groups


def waveform_plots(programme: Programme, span_s: tuple[float, float]) -> list[Html]:
    as_peaks = (span_s[1] - span_s[0]) * programme.line_hz > _MOST_CYCLES
    times_s, values = _samples(programme, span_s, as_peaks)
    outputs, plots = programme.cue.outputs, []
    for group in _groups(outputs):
        prefix, divisor = ("k", 1e3) if np.nan_to_num(np.abs(values[:, group])).max(initial=0) > 2e3 else ("", 1.0)
        series = [Series(outputs[column].channel.id, times_s, values[:, column] / divisor) for column in group]
        label = f"{'Peak, ' * as_peaks}{prefix}{outputs[group[0]].channel.unit}"
        plots.append(line_plot(series, "Time, s", label, width_px=WIDTH_PX, height_px=180))
    return plots
