"""`caprelay status`: how the relay and its banks stand."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from caprelay.cli._options import echo_json, json_option, state_option
from caprelay.common.errors import InputError
from caprelay.records.journal.file import read_journal
from caprelay.reports.overview import Overview
from caprelay.service.control import NotRunningError, ask


def _last_stored(state: Path) -> dict[str, Any]:
    with read_journal(state) as journal:
        status: dict[str, Any] | None = journal.saved().get("status")
        if not status:
            raise InputError(f"{state}: no relay is running here, and none has stored its status.")
        status["service"] |= {"state": "stopped", "links": {}, "last_sequence": journal.last_sequence()}
    click.echo("caprelay: the relay is not running. This is the last status that it stored.", err=True)
    return status


@click.command("status")
@state_option
@json_option
def command(state: Path, as_json: bool) -> None:
    """Show the relay's alarms, contacts and failure counts."""
    try:
        status = ask(state, "status")
    except NotRunningError:
        status = _last_stored(state)
    if as_json:
        echo_json(status)
    else:
        click.echo("\n".join(Overview(status).lines()))
