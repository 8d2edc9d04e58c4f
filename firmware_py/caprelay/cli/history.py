"""`caprelay history`: what failed, from months of records."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from caprelay.analysis.trend.folder import list_records, survey
from caprelay.analysis.trend.history import BankHistory, bank_history
from caprelay.cli._options import PATH, bank_argument, echo_json, encoding_option, json_option
from caprelay.cli._progress import counted_off
from caprelay.common.errors import InputError
from caprelay.records.writer import check_folder, replacing
from caprelay.relay.events import counted
from caprelay.reports.history_page import history_line, history_page, span_text
from caprelay.reports.markup.page import write_page
from caprelay.reports.trend_csv import HEADING, trend_lines
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)

_DAYS_TO_LEARN_THE_SUN = 10


def _write_csv(path: Path, histories: list[BankHistory]) -> None:
    with replacing(path) as file:
        file.write(HEADING.encode())
        for each in histories:
            file.writelines(map(str.encode, trend_lines(each.zone.name, each.labels, each.time_s, each.change_pct,
                                                        each.counts)))


def _describe(history: BankHistory) -> None:
    click.echo(f"{history.zone.name}: {counted(len(history.time_s), 'reading')}, {span_text(history)}.")
    for event in history.events:
        click.echo(history_line(event))
    if not history.events:
        click.echo("No lasting change was found.")


@click.command("history")
@bank_argument
@click.argument("folder", type=PATH)
@click.option("--plot", type=PATH, metavar="FILE.html", help="Write a page with each location's capacitance over time.")
@click.option("--csv", "csv_path", type=PATH, metavar="FILE", help="Write the same as a table.")
@encoding_option
@json_option
def command(bank: Path, folder: Path, plot: Path | None, csv_path: Path | None, encoding: str | None,
            as_json: bool) -> None:
    """Find what failed between which dates, from a folder of dated records.

    FOLDER may hold subfolders and zip archives. Records that cannot be used are listed and skipped.
    """
    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{plot}: the plot is a web page. Give it a name that ends in .html.")
    for output in filter(None, (plot, csv_path)):
        check_folder(output)
    settings, paths = load_settings(bank), list_records(folder)
    found = survey(settings, counted_off(paths, f"{len(paths)} records"), encoding)
    for text in (*(f"skipped {text}" for text in found.skipped), *found.warnings):
        log.warning("%s", text)
    if not found.readings:
        raise InputError(f"{folder}: holds no record that can be used" + (
            "; the lines above say why." if paths else ". It needs .cfg, .cff, .zip, .cev or .csv files."))
    log.info("used %d of %s.", found.n_used, counted(len(paths), "record"))
    histories = [bank_history(settings.bank(name), readings) for name, readings in found.readings.items()]
    for history in histories:
        if (n_days := len(set(history.time_s // 86400))) < _DAYS_TO_LEARN_THE_SUN:
            log.warning("%s: with records of only %s, a step as small as the sun makes may be missed.",
                        history.zone.name, counted(n_days, "day"))
        if as_json:
            for event in history.events:
                echo_json(event)
        else:
            _describe(history)
    if plot:
        write_page(plot, history_page(settings.name, histories, found))
    if csv_path:
        _write_csv(csv_path, histories)
