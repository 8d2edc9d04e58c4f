"""Plots of what a test played."""

from __future__ import annotations

import math

import numpy as np

from caprelay.bench.plan.timeline import WIDTH_PX
from caprelay.bench.programme import Programme
from caprelay.bench.scaling import Output
from caprelay.markup.plot import Series, line_plot
from caprelay.markup.tags import Html
from caprelay.samples import Floats

_MOST_POINTS = 1400  # a channel; more samples are drawn as their envelope
_MOST_SERIES = 3


def _samples(programme: Programme, span_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """Times and values of the played channels, read in a stream so that a long record needs little memory."""
    layout = programme.source.layout
    columns = [layout.analog.index(output.channel) for output in programme.cue.outputs]
    first, last = (max(0, round((time_s + programme.zero_s) * layout.rate_hz)) for time_s in span_s)
    cycle_samples = round(layout.rate_hz / programme.line_hz)
    stride = max(1, math.ceil((last - first) / _MOST_POINTS))
    as_envelope = stride > cycle_samples / 12
    if as_envelope:
        stride = max(2 * stride, math.ceil(cycle_samples / 2))
    rows, values, done = [np.empty(0)], [np.empty((0, len(columns)))], 0
    for block in programme.source.blocks():
        index = np.arange(max(first, done), min(last, done + len(block)))
        part = block.analog[index - done][:, columns]
        if not as_envelope:
            rows.append(index[index % stride == 0].astype(float))
            values.append(part[index % stride == 0])
        elif len(index):
            starts = np.arange(0, max(1, len(index) - stride + 1), stride)
            rows.append(np.repeat(index[starts], 2) + np.tile([0, stride / 2], len(starts)))
            extremes = [np.fmin.reduceat(part, starts), np.fmax.reduceat(part, starts)]
            values.append(np.stack(extremes, axis=1).reshape(-1, len(columns)))
        done += len(block)
        if done >= last:
            break
    return np.concatenate(rows) / layout.rate_hz - programme.zero_s, np.concatenate(values)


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
    times_s, values = _samples(programme, span_s)
    outputs, plots = programme.cue.outputs, []
    for group in _groups(outputs):
        prefix, divisor = ("k", 1e3) if np.nan_to_num(np.abs(values[:, group])).max(initial=0) > 2e3 else ("", 1.0)
        series = [Series(outputs[column].channel.id, times_s, values[:, column] / divisor) for column in group]
        plots.append(line_plot(series, "Time, s", prefix + outputs[group[0]].channel.unit, width_px=WIDTH_PX,
                               height_px=180))
    return plots
