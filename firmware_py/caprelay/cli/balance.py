"""`caprelay balance`: which units to swap."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from caprelay.analysis.rebalance import rebalance, units_of
from caprelay.bank.swaps import MOST_SWAPS
from caprelay.cli._options import PATH, bank_argument, echo_json, json_option
from caprelay.cli._table import echo_table
from caprelay.common.errors import InputError
from caprelay.records.unit_sheet import blank_sheet, read_sheet
from caprelay.relay.events import counted
from caprelay.reports.overview import plain
from caprelay.reports.study_tables import number
from caprelay.settings.file import load_settings


def _unit(unit: dict[str, Any]) -> str:
    name = plain(unit["name"] or "")
    place = unit["position"] or (name if name.casefold().startswith("spare") else "a spare")
    serial = f"{name}, " if name and name != place else ""
    return f"{place} ({serial}{unit['capacitance_uf']:g} uF)"


def _verdict(report: dict[str, Any], most_swaps: int) -> str:
    before, after, target = (f"{report[f'{key}_elements']:.2f}" for key in ("before", "after", "target"))
    swaps = counted(len(report["swaps"]), "swap")
    if not report["reached"] and not most_swaps:
        return f"As it stands, the unbalance is {before} elements, which is not within {target}."
    if not report["reached"]:
        more = "Allow more swaps" if len(report["swaps"]) == most_swaps else "Bring more spares"
        return (f"No swaps that were tried bring the unbalance from {before} elements to {target}. The best, with "
                f"{swaps}, leaves {after}. {more}.")
    if not report["swaps"]:
        return f"The unbalance is {before} of an element, which is within {target}. No swap is needed."
    # It takes two swaps to move a unit twice, so only a plan of three or more could be shortened that way.
    fewest = "No fewer will do, unless a unit is moved twice." if len(report["swaps"]) > 2 else "No fewer will do."
    return (f"With {swaps} the unbalance falls from {before} elements to {after}. "
            + (fewest if report["fewest"] else "The search found no way with fewer."))


def _describe(report: dict[str, Any], most_swaps: int) -> None:
    click.echo(f"{report['bank']}: {_verdict(report, most_swaps)}\n")
    for step, (first, second) in enumerate(report["swaps"], 1):
        verb, joint = ("Exchange", "and") if second["position"] else ("Replace", "with")
        click.echo(f"{step}. {verb} {_unit(first)} {joint} {_unit(second)}." + "\n" * (step == len(report["swaps"])))
    echo_table(["Signal", "Now", "Afterwards", "Angle, deg", "Elements"], [
        [f"{signal['signal']} {signal['label']}".strip(),
         *(f"{number(round(signal[state]['primary'], 6))} {signal['unit']}" for state in ("before", "after")),
         f"{signal['after']['angle_deg']:.0f}", f"{signal['after']['elements']:.2f}"] for signal in report["signals"]])
    click.echo("These are primary values, on a balanced bus at nominal voltage.")
    if unmeasured := report["unmeasured"]:
        click.echo(f"Not measured, and so taken at the mean of the rest: {counted(len(unmeasured), 'position')}, "
                   f"from {unmeasured[0]}.")
    for unit in report["suspect"]:
        click.echo(f"Outside -5 % to +10 % of its rating, and so probably damaged: {_unit(unit)}.")


@click.command("balance")
@bank_argument
@click.argument("sheet", type=PATH)
@click.option("--blank", is_flag=True, help="Write SHEET with every position, for the crew to fill in.")
@click.option("--bank", "name", metavar="NAME", help="Which bank, in a file that has several.")
@click.option("--within", "target", type=float, default=0.25, show_default=True, metavar="ELEMENTS",
              help="The unbalance that is small enough, against the signal of one failed element.")
@click.option("--most-swaps", type=click.IntRange(0, 40), default=MOST_SWAPS, show_default=True,
              help="With 0, it only gives the signal to expect.")
@json_option
def command(bank: Path, sheet: Path, blank: bool, name: str | None, target: float, most_swaps: int,
            as_json: bool) -> None:
    """Find the fewest swaps of measured units that balance a bank.

    SHEET is a CSV file of positions and capacitances, with any spares. It exits with 1 if no swaps are enough.
    """
    if not 0 < target < math.inf:
        raise InputError(f"--within {target:g} is not possible. Give a number of elements above 0, such as 0.25.")
    zone = load_settings(bank).bank(name)
    units = units_of(zone)
    if blank:
        try:
            with sheet.open("x", encoding="utf-8") as output:
                output.write(blank_sheet(units))
        except FileExistsError:
            raise InputError(f"{sheet}: exists already. Give another name, or leave out --blank to read it.") from None
        if as_json:
            echo_json({"file": str(sheet), "positions": len(units.positions)})
        else:
            click.echo(f"Wrote {sheet}, with {len(units.positions)} positions. Fill in each unit's microfarads.")
        return
    report = rebalance(zone, units, read_sheet(sheet, units), target, most_swaps)
    if as_json:
        echo_json(report)
    else:
        _describe(report, most_swaps)
    if not report["reached"]:
        raise click.exceptions.Exit(1)
