"""`caprelay report`: a printable failure report, from a record or from the journal."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import PATH, echo_json, encoding_option, json_option, reference_option, state_option
from caprelay.cli._outputs import check_output
from caprelay.cli._progress import with_progress
from caprelay.common.errors import InputError
from caprelay.common.output_files import write_whole
from caprelay.relay.relay import Relay
from caprelay.relay.sources import open_for_relay
from caprelay.relay.starting_state import restore_beside
from caprelay.reports.crew import crew_report
from caprelay.reports.evidence import from_journal, from_record
from caprelay.reports.summary import summary
from caprelay.settings.file import load_settings


@click.command("report")
@click.argument("bank", type=PATH, required=False)
@click.argument("record", type=PATH, required=False)
@state_option
@click.option("--html", "-o", "output", type=PATH, metavar="FILE", default="report.html", show_default=True,
              help="The file to write.")
@reference_option
@encoding_option
@json_option
@click.pass_context
def command(context: click.Context, bank: Path | None, record: Path | None, state: Path, output: Path,
            reference: Path | None, encoding: str | None, as_json: bool) -> None:
    """Write a failure report for the crew, as one printable HTML file.

    Give BANK and RECORD to report on a record, or --state alone to report on a relay's journal.
    """
    state_given = context.get_parameter_source("state") is click.core.ParameterSource.COMMANDLINE
    if (bank and (state_given or not record)) or (reference and not bank):
        raise InputError("a report is of a record or of a journal. Give BANK and RECORD, or --state DIR alone.")
    check_output(output)
    if bank and record:
        settings = load_settings(bank)
        source = open_for_relay(settings, record, encoding=encoding)
        relay = Relay(settings, source.layout)
        healthy = open_for_relay(settings, reference, encoding=encoding) if reference else None
        if not healthy:
            restore_beside(relay, record)
        evidence = from_record(relay, with_progress(source), healthy)
    else:
        evidence = from_journal(state)
    write_whole(output, crew_report(evidence))
    summaries = {found.zone.name: summary(evidence, found) for found in evidence.zones}
    if as_json:
        echo_json({"file": str(output), "zones": {name: " ".join([f"{condition.headline}.", *lines])
                                                  for name, (condition, lines) in summaries.items()}})
        return
    for name, (condition, lines) in summaries.items():
        click.echo(" ".join([f"{name}: {condition.headline}.", *lines]))
    click.echo(f"Wrote {output}.")
