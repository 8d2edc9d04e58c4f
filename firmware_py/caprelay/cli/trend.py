"""`caprelay trend`: the running relay's trend log."""

from __future__ import annotations

import sqlite3
from pathlib import Path

import click

from caprelay.analysis.trend.history import joined
from caprelay.analysis.trend.logged import LoggedBank, event_query
from caprelay.cli._options import json_option, state_option
from caprelay.cli._trend import echo_history, output_options, write_outputs
from caprelay.common.errors import InputError
from caprelay.records.journal.file import read_journal
from caprelay.records.journal.trend_log import TrendLog
from caprelay.relay.offline.residuals import can_locate
from caprelay.settings.file import parse_settings


@click.command("trend")
@state_option
@output_options
@json_option
def command(state: Path, plot: Path | None, csv_path: Path | None, as_json: bool) -> None:
    """Show what the relay found across days, and export each location's capacitance over time.

    It reads the state folder, so the relay may be running or stopped.
    """
    log = TrendLog(state)
    with read_journal(state) as journal:
        if not (document := journal.settings_document()):
            raise InputError(f"{state}: the journal holds no state yet. Let `caprelay run` start first.")
        settings = parse_settings(document, f"the settings in {state}")
        try:
            histories = [joined(pieces) for zone in settings.banks if can_locate(zone)
                         and (pieces := list(LoggedBank(log, zone).pieces(journal.events(event_query()))))]
        except sqlite3.Error as error:
            raise InputError(f"{log.path}: cannot be read: {error}. The relay starts a damaged one again.") from None
    if not histories:
        raise InputError(f"{state}: the trend log is empty. The relay takes a reading every half hour that a bank is "
                         "in service, if its wiring can locate failures.")
    for history in histories:
        echo_history(history, as_json)
    write_outputs(plot, csv_path, settings.name, histories)
