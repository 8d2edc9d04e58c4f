"""What the commands that work on a state folder share."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import echo_json
from caprelay.reports.overview import event_line
from caprelay.service.control import ask

note_option = click.option("--note", default="", help="A remark for the journal, such as a work order.")
bank_option = click.option("--bank", metavar="NAME", help="Which bank, when the relay has several.")


def act(state: Path, action: str, as_json: bool, **arguments: str | None) -> None:
    """Have the running relay act, and print the event that it journalled."""
    event = ask(state, action, **arguments)
    if event is None:
        click.echo("caprelay: the settings have not changed.", err=True)
    elif as_json:
        echo_json(event)
    else:
        click.echo(event_line(event))
