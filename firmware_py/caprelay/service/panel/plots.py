"""The data of the page's waveform charts: the last few cycles, and the record of an event."""

from __future__ import annotations

import io
import itertools
import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from caprelay.common.samples import Block, Channel, Floats, Layout, Source
from caprelay.records.journal.query import EventDict
from caprelay.reports.viewer.packing import Packer
from caprelay.reports.views.plane import planes
from caprelay.reports.views.recorded import Recorded, close_span_s
from caprelay.reports.views.waves import Group, telling_first, wave_groups
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, Zone

LIVE_CYCLES = 3


def _short(values: Floats) -> list[float]:
    """Five figures of the largest value, which is more than a screen shows."""
    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
    return list(values.round(4 - math.floor(math.log10(peak))).tolist())


def _wave_charts(groups: list[Group], layout: Layout, block: Block) -> list[dict[str, Any]]:
    return [{"title": group.title, "unit": group.unit, "lines": [
        {"name": name, "values": _short(values)} for name, values in group.samples(layout, block).items()]}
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


def _for_the_viewer(source: Source, zone: Zone, line_hz: float, onset_s: float, delay_s: float) -> dict[str, Any]:
    """The zone's channels as the relay takes them, with the most telling first."""
    groups, layout = telling_first(zone), source.layout
    channels = tuple(Channel(wire.id, group.unit) for group in groups for wire in group.wires)
    blocks = (Block(np.column_stack([values for group in groups for values in group.samples(layout, block).values()]),
                    block.status) for block in source.blocks())
    packer, columns = Packer(replace(layout, analog=channels), line_hz), itertools.count()
    tiles = list(packer.tiles(blocks))
    marks = {"onset": 0.0, **({"reported": delay_s} if delay_s > 0 else {})}
    return {"tiles": tiles, "setup": packer.setup(-onset_s, marks,
                                                  [[next(columns) for _ in group.wires] for group in groups])}


def record_plots(settings: Settings, path: Path, event: EventDict) -> dict[str, Any]:
    """Times count from the event's onset; the unbalance's are in milliseconds."""
    recorded = Recorded(settings, path)
    zone = next((zone for zone in settings.zones if zone.name == event["bank"]), settings.zones[0])
    onset_s, delay_s = recorded.onset_s(event), event["reported_s"] - event["onset_s"]
    plots: dict[str, Any] = {
        "viewer": _for_the_viewer(recorded.source, zone, settings.frequency_hz, onset_s, delay_s),
        "span_s": close_span_s(event, 0.0, settings.frequency_hz), "marks": [{"x": 0, "label": "onset"}]}
    if isinstance(zone, BankZone) and planes(zone):
        traced = recorded.trace(most_points=250)
        sizes, unit = traced.banks[zone.name].unbalance(zone)
        lines = [{"name": name, "values": _short(values)} for name, values in sizes.items()]
        plots["unbalance"] = {"x": (1e3 * (traced.time_s - onset_s)).round(1).tolist(), "charts": [{
            "title": "Unbalance", "unit": unit, "from_zero": True, "lines": lines,
            "note": "Primary rms. There is a gap where the locator held."}]}
    return plots


def record_archive(path: Path) -> bytes:
    """The COMTRADE files, and the relay's state at their first sample."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for part in sorted(path.parent.glob(f"{path.stem}.*")):
            files.write(part, part.name)
    return archive.getvalue()
