"""Opens a record or a capture, for the commands and the public API alike."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from caprelay.bank.roles import BUS_VOLTAGES, LINE_VOLTAGES
from caprelay.common.samples import MIN_SAMPLES_PER_CYCLE, Source
from caprelay.drivers.station_bus.pcap import is_capture
from caprelay.records.resample import within_rate_limit
from caprelay.records.source import RecordSource, open_source

if TYPE_CHECKING:
    from caprelay.settings.file import Settings, Tables

log = logging.getLogger(__name__)


def _open_capture(path: Path, line_hz: float | None, ids: Iterable[str] | None, tables: Tables | None) -> Source:
    from caprelay.drivers.station_bus.capture import open_capture

    source = open_capture(path, ids=ids, options=tables)
    return within_rate_limit(source, line_hz) if line_hz else source


def open_any(
    path: Path,
    *,
    line_hz: float | None = None,
    encoding: str | None = None,
    ids: Iterable[str] | None = None,
    min_samples_per_cycle: int | None = MIN_SAMPLES_PER_CYCLE,
) -> Source:
    """A record or a capture in primary volts and amperes. The arguments are those of `open_source`."""
    if is_capture(path):
        return _open_capture(path, line_hz, ids, None)
    return open_source(path, line_hz=line_hz, encoding=encoding, ids=ids, min_samples_per_cycle=min_samples_per_cycle)


def _warn_of_doubled_ratios(settings: Settings, source: RecordSource) -> None:
    """The wiring check would not notice one on an input that a healthy bank leaves at zero."""
    stated = {channel.id.strip().casefold(): channel.ratio for channel in source.config.analog}
    doubled = [
        wire.id
        for wire in settings.analog_wires()
        if wire.ratio != 1 and math.isclose(wire.ratio, stated[wire.id.casefold()], rel_tol=0.02)
    ]
    if doubled:
        log.warning(
            "%s: states the ratio of %s itself, and %s applies it a second time. Remove ratio there.",
            source.layout.name,
            ", ".join(doubled),
            settings.origin,
        )


def _has_true_peaks(settings: Settings, source: RecordSource) -> bool:
    """Whether an SEL report lacks a relay's scaling: its bus then seems to stand at the root of 2 per unit."""
    columns = {channel.id.strip().casefold(): column for column, channel in enumerate(source.layout.analog)}
    first = next(source.blocks(), None)
    wires = [(wire, zone.circuit.solve().signals[role]) for zone in settings.banks
             for role, wire in zone.channels.analog.items() if role in (*BUS_VOLTAGES, *LINE_VOLTAGES)]
    if first is None or not len(first) or not wires:
        return False
    rms = np.sqrt((first.analog[:round(source.layout.rate_hz / settings.frequency_hz)] ** 2).mean(axis=0))
    return all(math.isclose(rms[columns[wire.id.casefold()]] * wire.ratio / abs(healthy_v), math.sqrt(2), rel_tol=0.1)
               for wire, healthy_v in wires)


def open_for_relay(settings: Settings, path: Path, *, encoding: str | None = None) -> Source:
    """The channels that these settings need, with the inputs that would arrive by GOOSE if the file has them."""
    line_hz, ids = settings.frequency_hz, settings.channel_ids()
    if is_capture(path):
        return _open_capture(path, line_hz, ids, settings.tables)
    by_message = settings.tables.external_inputs()
    source = open_source(path, line_hz=line_hz, encoding=encoding, ids=ids, optional_ids=by_message)
    if source.config.data_format == "CEV" and _has_true_peaks(settings, source):
        log.warning("%s: holds true peaks, by its bus voltages, so it is read as it is written.", source.layout.name)
        source.drop_ratios()
    _warn_of_doubled_ratios(settings, source)
    held = {name.casefold() for name in source.layout.status}
    if absent := [name for name in by_message if name.casefold() not in held]:
        log.warning(
            "%s: has no status channel for the GOOSE input %s, which replays as if no message came.",
            source.layout.name,
            ", ".join(absent),
        )
    return source
