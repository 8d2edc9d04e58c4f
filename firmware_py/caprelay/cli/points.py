"""`caprelay points`: what a SCADA master can read from a relay, and where."""

from __future__ import annotations

import csv
import sys
from pathlib import Path

import click

from caprelay.cli._idle_relay import idle_relay
from caprelay.cli._options import bank_argument, echo_json, json_option
from caprelay.cli._table import echo_table
from caprelay.common.spreadsheet import escape_formula
from caprelay.reports.overview import plain
from caprelay.service.scada.listing import COLUMNS, point_rows
from caprelay.service.scada.point_list import PointList
from caprelay.settings.file import load_settings


def _cell(value: object) -> str:
    return "" if value is None else escape_formula(str(value))


@click.command("points")
@bank_argument
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, for a master's configuration tool.")
@json_option
def command(bank: Path, as_csv: bool, as_json: bool) -> None:
    """List the relay's Modbus, DNP3 and MQTT points."""
    settings = load_settings(bank)
    rows = point_rows(PointList(settings, idle_relay(settings).status()))
    if as_json:
        echo_json(rows)
    elif as_csv:
        csv.writer(sys.stdout).writerows([COLUMNS, *([_cell(row[key]) for key in COLUMNS] for row in rows)])
    else:
        lines = [("Zone", "Point", "Type", "Modbus", "DNP3", "MQTT")] + [(
            plain(row["zone"] or ""), plain(row["name"]), row["type"],
            ".".join(str(part) for part in (row["modbus_register"], row["modbus_bit"]) if part is not None),
            f"{row['dnp3_type']} {row['dnp3_index']}" if row["dnp3_type"] else "", plain(row["mqtt"] or ""),
        ) for row in rows]
        echo_table(lines[0], lines[1:], n_text_columns=len(lines[0]))
