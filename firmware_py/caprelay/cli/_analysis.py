"""What `phasors` and `locate-line` share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click

from caprelay.analysis.estimate import METHODS
from caprelay.analysis.waveforms import MIN_SAMPLES_PER_CYCLE, Waveforms, load_waveforms
from caprelay.cli._options import Between
from caprelay.records.source import RecordSource
from caprelay.relay.sources import open_any

method_option = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="prony",
    show_default=True,
    help="How phasors are estimated.",
)
line_hz_option = click.option(
    "--line-hz", type=Between(10, 1000), help="The nominal frequency, when the record's is wrong."
)


def open_waveforms(
    path: Path, line_hz: float | None, encoding: str | None, ids: Sequence[str] | None, near_s: float | None = None
) -> Waveforms:
    source = open_any(path, line_hz=line_hz, encoding=encoding, ids=ids, min_samples_per_cycle=MIN_SAMPLES_PER_CYCLE)
    stated_hz = source.config.line_hz if isinstance(source, RecordSource) else None
    return load_waveforms(source, line_hz=line_hz, stated_hz=stated_hz, near_s=near_s)
