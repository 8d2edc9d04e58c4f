"""`caprelay inspect`: what a record holds."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from caprelay.cli._options import echo_json, encoding_option, json_option, record_argument
from caprelay.cli._table import echo_table
from caprelay.drivers.station_bus.pcap import is_capture
from caprelay.records.summary import Summary, summarise_record, summarise_source
from caprelay.relay.sources import open_any

_MOST_SHOWN = 200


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
        click.echo()
        _echo_ids("Status", summary.status)
        if summary.status_on_at_start:
            _echo_ids("On at the start", summary.status_on_at_start)
        _echo_changes(summary)


def _echo_ids(title: str, ids: Sequence[str]) -> None:
    # Lines break between ids only, so an id's own spaces are hidden while the text is wrapped.
    joined = ", ".join(name.replace(" ", "\0") for name in ids)
    text = textwrap.fill(f"{title}: {joined}", 100, subsequent_indent="  ", break_on_hyphens=False)
    click.echo(text.replace("\0", " "))


def _echo_changes(summary: Summary) -> None:
    if not summary.n_status_changes:
        click.echo("No status changes.")
        return
    click.echo()
    echo_table(("Status change", "To", "Time (s)", "Sample"), [
        (change.id, "on" if change.state else "off", "" if change.time_s is None else f"{change.time_s:.4f}",
         str(change.sample + 1)) for change in summary.status_changes[:_MOST_SHOWN]], n_text_columns=2)
    if summary.n_status_changes > _MOST_SHOWN:
        click.echo(f"{summary.n_status_changes - _MOST_SHOWN} more follow. --json and `caprelay view` show more.")


@click.command("inspect")
@record_argument
@encoding_option
@json_option
def command(record: Path, encoding: str | None, as_json: bool) -> None:
    """Show what a record holds: its form, its channels and when each status changed.

    RECORD is COMTRADE (.cfg, .dat, .cff, .zip or .zic), an SEL .cev report or a .csv file, shown in its own
    units; or a .pcap or .pcapng capture of Sampled Values, shown in volts and amperes.
    """
    summary = _summarise(record, encoding)
    if as_json:
        echo_json(asdict(summary))
    else:
        _describe(summary)
