"""`caprelay settings`: the unbalance calculation and the settings sheet."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import Location, find_location
from caprelay.bank.roles import THREE_PHASE_SETS
from caprelay.bank.study import Study
from caprelay.cli._options import PATH, bank_argument, echo_json, json_option
from caprelay.cli._outputs import check_output, echo_written
from caprelay.cli._table import echo_table
from caprelay.common.errors import InputError
from caprelay.common.output_files import write_whole
from caprelay.reports import study_tables as text
from caprelay.reports.functions_in_force import functions_in_force, functions_table
from caprelay.reports.settings_sheet import settings_sheet
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.channels import parse_ratio
from caprelay.settings.file import load_settings


def _damage(circuit: Circuit, elements: Sequence[str], units: Sequence[str]) -> dict[Location, Damage]:
    counts: dict[Location, list[int]] = {}
    for kind, (option, texts) in enumerate((("--fail", elements), ("--fail-units", units))):
        for given in texts:
            match = re.fullmatch(r"([^=:]+)(?:[=:]\s*0*([1-9][0-9]{0,5})\s*)?", given)
            if not match:
                raise InputError(f"{option} {given!r} is not a location and a count from 1. "
                                 f"Write it as {circuit.locations[0].label}=2.")
            counts.setdefault(find_location(match[1], circuit.locations), [0, 0])[kind] += int(match[2] or 1)
    return {location: Damage(*pair) for location, pair in counts.items()}


def _ratios(zone: BankZone, circuit: Circuit, given: Sequence[str]) -> dict[str, float]:
    """The file's ratios, and then the command line's, each of which serves its whole three-phase set."""
    ratios = {role: wire.ratio for role, wire in zone.channels.analog.items() if "ratio" in wire.model_fields_set}
    for entry in given:
        role, _, value = (part.strip() for part in entry.lower().partition("="))
        if role not in circuit.roles:
            raise InputError(f"--ratio {entry!r} names no role of this bank. Use one of: {', '.join(circuit.roles)}.")
        ratio = parse_ratio(value)
        if not 1e-9 <= ratio <= 1e9:
            raise InputError(f"--ratio {entry!r} has no ratio. Write it as {role}=2000 or {role}=250:5.")
        ratios |= dict.fromkeys(next((roles for roles in THREE_PHASE_SETS if role in roles), (role,)), ratio)
    return ratios


def _echo(title: str, table: text.TextTable) -> None:
    if table.rows:
        click.echo(f"\n{title}")
        echo_table(table.heads, table.rows, n_text_columns=table.n_text_columns)
    if table.note:
        click.echo(textwrap.fill(table.note, 100))


def _describe(zone: BankZone, report: dict[str, Any]) -> None:
    click.echo(f"{report['bank']}: {text.number(report['mvar'])} Mvar. One per unit is {text.number(report['base_v'])}"
               f" V, {text.number(report['base_a'])} A or {text.number(report['base_ohm'])} ohm.")
    click.echo(f"Units reach 110 % of their rating at an overvoltage factor of {report['trip_factor']:.3f}.")
    _echo("Thresholds, the smallest over all locations", text.thresholds_table(report))
    if not any(signal["ratio"] for signal in report["signals"].values()):
        click.echo("For secondary values give each CT's or VT's ratio, as in --ratio ia=250:5.")
    if "case" in report:
        _echo(f"With {text.case_title(report['case'])}", text.case_table(report["case"]))
        click.echo(textwrap.fill(text.case_verdict(report["case"]), 100))
        return
    for name, location in text.distinct_locations(report):
        for kind in ("elements", "units"):
            _echo(f"Signals in per unit against failed {kind}: {name}", text.growth_table(location, kind))
    _echo("Unbalance protection in force with this file", text.elements_table(report))
    _echo("Other protection in force", functions_table(zone))


@click.command("settings")
@bank_argument
@click.option("--bank", "name", metavar="NAME", help="Which bank, in a file that has several.")
@click.option("--fail", "elements", metavar="LOCATION=N", multiple=True,
              help="Solve for N failed elements, such as A-left=3. Repeat it for each location.")
@click.option("--fail-units", "units", metavar="LOCATION=N", multiple=True, help="The same for whole units.")
@click.option("--ratio", "ratios", metavar="ROLE=RATIO", multiple=True,
              help="A CT's or VT's ratio for secondary values, such as vn=332 or ia=250:5.")
@click.option("--html", "-o", "sheet", type=PATH, metavar="FILE", help="Also write the settings sheet.")
@json_option
def command(bank: Path, name: str | None, elements: tuple[str, ...], units: tuple[str, ...],
            ratios: tuple[str, ...], sheet: Path | None, as_json: bool) -> None:
    """Calculate a bank's unbalance signals and thresholds.

    It covers every signal that the connection has, wired or not.
    """
    check_output(sheet)
    settings = load_settings(bank)
    if not settings.banks:
        raise InputError(f"{bank}: has no capacitor bank to calculate for. Add a [[banks]] table.")
    zone = settings.bank(name)
    circuit = Circuit(zone.bank, zone.unit, wired=zone.channels.analog)
    study = Study(circuit, _ratios(zone, circuit, ratios))
    report = study.report() | text.in_force(zone, study, settings.origin)
    report["functions"] = [row._asdict() for row in functions_in_force(zone)]
    if damage := _damage(circuit, elements, units):
        report["case"] = study.case(damage)
    if sheet:
        write_whole(sheet, settings_sheet(zone, circuit, report, bank.name))
        echo_written(sheet)
    if as_json:
        echo_json(report)
    else:
        _describe(zone, report)
