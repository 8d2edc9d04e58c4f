"""`caprelay history`: what failed, from months of records."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from caprelay.analysis.trend.folder import list_records, survey
from caprelay.analysis.trend.history import bank_history
from caprelay.cli._options import PATH, bank_argument, encoding_option, json_option
from caprelay.cli._progress import counted_off
from caprelay.cli._trend import echo_history, output_options, write_table
from caprelay.common.errors import InputError
from caprelay.relay.events import counted
from caprelay.reports.history_page import history_page
from caprelay.reports.markup.page import write_page
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)

_DAYS_TO_LEARN_THE_SUN = 10


@click.command("history")
@bank_argument
@click.argument("folder", type=PATH)
@output_options
@encoding_option
@json_option
def command(bank: Path, folder: Path, plot: Path | None, csv_path: Path | None, encoding: str | None,
            as_json: bool) -> None:
    """Find what failed between which dates, from a folder of dated records.

    FOLDER may hold subfolders and zip archives. Records that cannot be used are listed and skipped.
    """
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
        echo_history(history, as_json)
    if plot:
        write_page(plot, history_page(settings.name, histories, found))
    if csv_path:
        write_table(csv_path, histories)
