"""The data of the page's waveform charts of the last few cycles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from caprelay.common.samples import Block, Floats, Layout
from caprelay.reports.views.waves import Group, wave_groups
from caprelay.settings.file import Zone

LIVE_CYCLES = 3


def rounded(values: Floats) -> list[float]:
    """Five figures of the largest value, which is more than a screen shows."""
    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
    return list(values.round(4 - math.floor(math.log10(peak))).tolist())


def _wave_charts(groups: list[Group], layout: Layout, block: Block) -> list[dict[str, Any]]:
    return [{"title": group.title, "unit": group.unit, "lines": [
        {"name": name, "values": rounded(values)} for name, values in group.samples(layout, block).items()]}
        for group in groups]


def live_waves(zone: Zone, layout: Layout, block: Block, line_hz: float) -> dict[str, Any]:
    """They start at a rising zero of the first channel, as on an oscilloscope, so that they stand still."""
    cycle = round(layout.rate_hz / line_hz)
    trigger = next(iter(wave_groups(zone)[0].samples(layout, block).values()))[: cycle + 2]
    rising = np.flatnonzero((trigger[:-1] < 0) & (trigger[1:] >= 0))
    start = int(rising[0]) if len(rising) else 0
    shown = Block(block.analog[start:][: LIVE_CYCLES * cycle + 1], block.status[:0])
    return {"x": (1e3 * np.arange(len(shown)) / layout.rate_hz).round(3).tolist(),
            "charts": _wave_charts(wave_groups(zone), layout, shown)}
