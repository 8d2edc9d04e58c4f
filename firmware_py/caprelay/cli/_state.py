"""What the commands that work on a state folder share."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import PATH, echo_json
from caprelay.service.control import ask
from caprelay.service.overview import event_line

state_option = click.option(
    "--state", type=PATH, metavar="DIR", envvar="CAPRELAY_STATE", default="/var/lib/caprelay", show_default=True,
    show_envvar=True, help="The state folder that `caprelay run` was given.")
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
