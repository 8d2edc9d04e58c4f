"""`caprelay inspect`: what a record holds."""

from __future__ import annotations

import textwrap
from dataclasses import asdict
from pathlib import Path

import click

from caprelay.cli._options import echo_json, encoding_option, json_option, record_argument
from caprelay.cli._table import echo_table
from caprelay.drivers.station_bus.pcap import is_capture
from caprelay.records.summary import Summary, summarise_record, summarise_source
from caprelay.relay.sources import open_any


def _value(value: float | None) -> str:
    return "missing" if value is None else f"{value:.6g}"


def _summarise(path: Path, encoding: str | None) -> Summary:
    if is_capture(path):
        return summarise_source(open_any(path), "9-2LE")
    return summarise_record(path, encoding)


def _describe(summary: Summary) -> None:
    form = f"COMTRADE {summary.revision}, {summary.format}" if summary.revision else summary.format
    timing = f" at {summary.rate_hz:g} Hz, over {summary.duration_s:.6g} s" if summary.rate_hz else ""
    facts = {
        "Station": ", ".join(filter(None, (summary.station, summary.device))),
        "Format": form,
        "Start": summary.start and summary.start.replace("T", " "),
        "Trigger": summary.trigger_s is not None and f"{summary.trigger_s:g} s after the start",
        "System": summary.line_hz and f"{summary.line_hz:g} Hz",
        "Samples": f"{summary.samples}{timing}",
    }
    for name, fact in facts.items():
        if fact:
            click.echo(f"{name:<9}{fact}")
    if summary.analog:
        click.echo()
        echo_table(
            ("Channel", "Unit", "First", "Last", "RMS", "Missing", "To primary"),
            [
                (
                    channel.id,
                    channel.unit,
                    *map(_value, (channel.first, channel.last, channel.rms)),
                    str(channel.missing),
                    f"x {channel.ratio:g}",
                )
                for channel in summary.analog
            ],
            n_text_columns=2,
        )
    if summary.status:
        # Lines break between ids only, so an id's own spaces are hidden while the text is wrapped.
        ids = ", ".join(name.replace(" ", "\0") for name in summary.status)
        text = textwrap.fill(f"Status: {ids}", 100, subsequent_indent="  ", break_on_hyphens=False)
        click.echo("\n" + text.replace("\0", " "))


@click.command("inspect")
@record_argument
@encoding_option
@json_option
def command(record: Path, encoding: str | None, as_json: bool) -> None:
    """Show what a record holds: its form, its length and its channels.

    RECORD is a COMTRADE .cfg, .dat or .cff, shown in its own units, or a .pcap or .pcapng capture of
    Sampled Values, shown in volts and amperes.
    """
    summary = _summarise(record, encoding)
    if as_json:
        echo_json(asdict(summary))
    else:
        _describe(summary)
