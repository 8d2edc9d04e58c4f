"""What `convert` and `view` share: chosen channels and times of a record, at its own rate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import click

from caprelay.analysis.waveforms import load_waveforms
from caprelay.cli._analysis import line_hz_option
from caprelay.cli._options import Between, encoding_option
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout
from caprelay.records.config import ASSUMED_LINE_HZ, Config
from caprelay.records.part import Part, between
from caprelay.records.source import RecordSource
from caprelay.records.stored import archive_of
from caprelay.relay.sources import open_any

_F = TypeVar("_F", bound=Callable[..., object])
_TO_TELL_THE_FREQUENCY_S = 0.5


def excerpt_options(command: _F) -> _F:
    for option in (
        encoding_option, line_hz_option,
        click.option("--end", "end_s", type=Between(0, 1e6), help="Up to this time, in seconds from the first sample."),
        click.option("--start", "start_s", type=Between(0, 1e6), help="From this time, in seconds."),
        click.option("--channel", "ids", metavar="ID", multiple=True, help="Only this channel; may be repeated."),
    ):
        command = option(command)
    return command


@dataclass(frozen=True)
class Excerpt:
    part: Part
    config: Config | None  # a capture has none
    layout: Layout  # the part's, with the units other than volts and amperes too

    @property
    def trigger_s(self) -> float | None:
        """From the record's first sample."""
        return self.config.trigger_s if self.config else None

    def line_hz(self) -> float:
        if self.config and self.config.line_hz:
            return self.config.line_hz
        if not self.layout.analog:
            return ASSUMED_LINE_HZ
        n_samples = round(_TO_TELL_THE_FREQUENCY_S * self.layout.rate_hz) + 1
        return load_waveforms(Part(self.part, 0, min(n_samples, 1_000_000))).line_hz


def open_excerpt(path: Path, ids: Sequence[str], start_s: float | None, end_s: float | None,
                 encoding: str | None) -> Excerpt:
    source = open_any(path, encoding=encoding, ids=ids or None, min_samples_per_cycle=None)
    part = between(source, start_s, end_s)
    if not isinstance(source, RecordSource):
        return Excerpt(part, None, part.layout)
    analog = tuple(Channel(each.id, each.base_unit()[0] or each.unit) for each in source.channels)
    return Excerpt(part, source.config, replace(part.layout, analog=analog))


def refuse_overwriting(record: Path, output: Path) -> None:
    def stem(path: Path) -> Path:
        return (path.with_suffix("") if path.suffix.lower() in (".cfg", ".dat") else path).resolve()

    stored = archive_of(record) or record
    if stem(output) == stem(stored) or stem(output.resolve()) == stem(stored.resolve()):
        raise InputError(f"{output}: is the record itself. Give the output another name.")
