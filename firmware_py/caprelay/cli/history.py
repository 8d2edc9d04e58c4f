"""`caprelay history`: what failed, from months of records."""

from __future__ import annotations

import logging
import math
from pathlib import Path

import click

from caprelay.analysis.trend.folder import list_records, survey
from caprelay.analysis.trend.history import bank_history
from caprelay.cli._options import PATH, bank_argument, encoding_option, json_option
from caprelay.cli._progress import counted_off
from caprelay.cli._trend import echo_history, output_options, write_outputs
from caprelay.common.errors import InputError
from caprelay.relay.events import counted
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)

_SURE_ELEMENTS = 0.65  # where the least step is above this, noise takes one element below it too often


def _doubt_of_sight(bank: str, hidden_elements: float) -> str:
    if math.isinf(hidden_elements):
        return f"{bank}: the records are all from one time, so nothing can be compared."
    return (f"{bank}: with these records, a step of up to {counted(int(hidden_elements), 'element')} may be missed. "
            "Records from more days, and from hours without sun, show smaller steps.")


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
    if csv_path and found.recorders.holds(csv_path):
        raise InputError(f"{csv_path}: is one of the records. Give the table another name.")
    log.info("used %d of %s.", found.n_used, counted(len(paths), "record"))
    histories = [bank_history(settings.bank(name), readings, found.recorders)
                 for name, readings in found.readings.items()]
    for history in histories:
        if (hidden := history.least_step_elements / _SURE_ELEMENTS) >= 1:
            found.warnings.append(_doubt_of_sight(history.zone.name, hidden))
            log.warning("%s", found.warnings[-1])
        echo_history(history, as_json)
    write_outputs(plot, csv_path, settings.name, histories, found)
