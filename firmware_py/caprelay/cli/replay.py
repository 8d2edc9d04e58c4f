"""caprelay replay"""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._events import echo_event
from caprelay.cli._options import bank_argument, encoding_option, json_option, record_argument
from caprelay.cli._sources import open_for_relay, with_progress
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.settings import load_settings
from caprelay.relay.starting_state import restore_beside


@click.command()
@bank_argument
@record_argument
@json_option
@encoding_option
def command(bank: Path, record: Path, as_json: bool, encoding: str | None) -> None:
    """Run the relay over a record and print its events."""
    settings = load_settings(bank)
    source = open_for_relay(settings, record, encoding=encoding)
    relay = Relay(settings, source.layout)
    restore_beside(relay, record)
    n_events = 0
    for event in play(relay, with_progress(source)):
        echo_event(event.as_dict(), as_json)
        n_events += 1
    if not n_events and not as_json:
        click.echo("No events.")
