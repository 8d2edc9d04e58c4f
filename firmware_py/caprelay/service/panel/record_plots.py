"""The record of an event, as the page's charts and as a download."""

from __future__ import annotations

import io
import itertools
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from caprelay.common.samples import Block, Channel, Source
from caprelay.records.journal.query import EventDict
from caprelay.reports.viewer.packing import Packer
from caprelay.reports.views.plane import planes
from caprelay.reports.views.recorded import Recorded, close_span_s
from caprelay.reports.views.waves import telling_first
from caprelay.service.panel.plots import rounded
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, Zone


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
        lines = [{"name": name, "values": rounded(values)} for name, values in sizes.items()]
        plots["unbalance"] = {"x": (1e3 * (traced.time_s - onset_s)).round(1).tolist(), "charts": [{
            "title": "Unbalance", "unit": unit, "from_zero": True, "lines": lines,
            "note": "Primary rms. There is a gap where the locator was blocked."}]}
    return plots


def record_archive(path: Path) -> bytes:
    """The COMTRADE files, and the relay's state at their first sample."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for part in sorted(path.parent.glob(f"{path.stem}.*")):
            files.write(part, part.name)
    return archive.getvalue()
