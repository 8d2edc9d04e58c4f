"""caprelay replay"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from caprelay.cli._events import echo_events
from caprelay.cli._options import PATH, bank_argument, encoding_option, json_option, record_argument, reference_option
from caprelay.cli._outputs import echo_written
from caprelay.cli._progress import with_progress
from caprelay.common.read_ahead import read_ahead
from caprelay.common.samples import Layout
from caprelay.relay.events import Event
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.sources import open_for_relay
from caprelay.relay.starting_state import restore_beside
from caprelay.settings.file import Settings, load_settings

# The published methods and the picture are imported only when asked for, so that a plain replay starts quickly.


def _relay(settings: Settings, layout: Layout, method: str | None) -> Relay:
    if method is None:
        return Relay(settings, layout, harmonics=False)
    from caprelay.relay.published.methods import add_published

    return Relay(settings, layout, [add_published([method])], harmonics=False)


def _events(played: Iterator[Event], method: str | None) -> Iterator[dict[str, Any]]:
    events = (event.as_dict() for event in played)
    if method is None:
        return events
    from caprelay.relay.published.methods import EVENT_TYPE, as_located

    return (as_located(event) for event in events if event["type"] == EVENT_TYPE)


def _earlier_failures_first(events: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """What failed before the record is reported late, after the alarm or trip that it caused."""
    return iter(sorted(events, key=lambda event: not (event.get("onset_unseen") and event["onset_s"] == 0)))


@click.command()
@bank_argument
@record_argument
@click.option("--method", metavar="NAME", help="Print a published method's findings instead of the relay's events.")
@click.option("--plot", type=PATH, metavar="FILE", help="Save a picture of the replay as .svg, .png or .pdf.")
@reference_option
@json_option
@encoding_option
def command(bank: Path, record: Path, method: str | None, plot: Path | None, reference: Path | None,
            as_json: bool, encoding: str | None) -> None:
    """Run the relay over a record and print its events."""
    settings = load_settings(bank)
    plain = open_for_relay(settings, record, encoding=encoding)
    source = with_progress(read_ahead(plain))
    healthy = open_for_relay(settings, reference, encoding=encoding) if reference else None
    relay = _relay(settings, source.layout, method)
    if not healthy:
        restore_beside(relay, record)
    if plot:
        from caprelay.reports.picture import check_picture_path, save_picture
        from caprelay.reports.views.trace import Traced

        check_picture_path(plot)
        source = traced = Traced(relay, source)
    events = _events(play(relay, source, reference=healthy, ahead=plain if plot else None), method)
    if healthy and not as_json:
        events = _earlier_failures_first(events)
    plotted = list(events) if plot else []
    if not echo_events(plotted or events, as_json, are_confirmed=method is None) and not as_json:
        click.echo("No events.")
    if plot:
        save_picture(plot, settings, traced, plotted)
        echo_written(plot)
