"""caprelay compare: our locator and the published methods, side by side on one record."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from caprelay.bank.locations import Location
from caprelay.cli._options import PATH, bank_argument, echo_json, encoding_option, json_option, record_argument
from caprelay.cli._progress import with_progress
from caprelay.cli._table import echo_table
from caprelay.common.errors import InputError
from caprelay.relay.events import LOCATED_TYPES
from caprelay.relay.outcomes import standing
from caprelay.relay.published.methods import METHODS, add_published, applicable, as_located
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.sources import open_for_relay
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import load_settings
from caprelay.simulator.answers import load_answer
from caprelay.simulator.scoring import score

OURS = "caprelay"
_MOST_LINES = 5  # for one location; a method that noise has upset can report hundreds of times


def _outcome(name: str, events: Sequence[dict[str, Any]], answer: dict[str, Any] | None) -> dict[str, Any]:
    own = [event for event in events if event.get("method", OURS) == name]
    outcome: dict[str, Any] = {"method": name, "events": own, "right": None, "problems": None, "delays_s": None}
    if answer is not None:
        result = score(answer, own)
        outcome |= {"right": result.right, "problems": result.problems,
                    "delays_s": [round(delay_s, 6) for delay_s in result.delays_s]}
    return outcome


def _share(answer: dict[str, Any], zone: BankZone, alone: bool) -> dict[str, Any]:
    """One bank's failures, without the trip. A lone bank may have been simulated under another name."""
    names = {failure.get("zone") for failure in answer["failures"]}
    failures = [{key: value for key, value in failure.items() if key != "zone"} for failure in answer["failures"]
                if failure.get("zone", zone.name) == zone.name or (alone and len(names) == 1)]
    return {**answer, "failures": failures, "trip": None}


def _compare(zone: BankZone, events: Sequence[dict[str, Any]], answer: dict[str, Any] | None) -> dict[str, Any]:
    events = [event for event in standing(events)
              if event["bank"] == zone.name and event["type"] in (*LOCATED_TYPES, "unexplained_step")]
    fitting = applicable(zone)
    return {
        "bank": zone.name, "failures": answer and answer["failures"],
        "methods": [_outcome(name, events, answer) for name in (OURS, *fitting)],
        "not_applicable": {name: method.needs for name, method in METHODS.items() if name not in fitting},
    }


def _cells(items: Sequence[dict[str, Any]], location: Location) -> list[str]:
    """What a list of events, or of true failures, holds for one location."""
    lines = []
    for item in items:
        if tuple(item.get(key) for key in Location._fields) == location:
            fuse = item.get("type") == "fuse_blown" or item["count"] == 0
            what = f"{item['count'] or 1} fuse" if fuse else item["count"]
            lines.append(f"{what} at {item['reported_s'] if 'type' in item else item['time']:.3f} s")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1} more"]
    return lines


def _echo(zone: BankZone, comparison: dict[str, Any], was_disturbed: bool) -> None:
    outcomes, judged = comparison["methods"], comparison["failures"] is not None
    columns = {"answer": comparison["failures"]} if judged else {}
    columns |= {outcome["method"]: outcome["events"] for outcome in outcomes}
    rows = []
    for location in zone.circuit.locations:
        cells = [_cells(items, location) or ["-"] for items in columns.values()]
        rows += [[location.label * (line == 0), *(cell[line] if line < len(cell) else "" for cell in cells)]
                 for line in range(max(map(len, cells)))]
    if n_unexplained := sum(event["type"] == "unexplained_step" for event in columns[OURS]):
        rows.append(["unexplained", *(str(n_unexplained) if name == OURS else "" for name in columns)])
    if judged:
        rows.append(["verdict", "", *("right" if outcome["right"] else "wrong" for outcome in outcomes)])
        delays_s = [outcome["right"] and outcome["delays_s"] for outcome in outcomes]
        rows.append(["median delay", "", *(f"{statistics.median(d) * 1e3:.0f} ms" if d else "-" for d in delays_s)])
    click.echo(f"{zone.name}: failed elements, and when each method reported them\n")
    echo_table(["location", *columns], rows, n_text_columns=1 + len(columns))
    click.echo()
    if was_disturbed and any(outcome["right"] and outcome["delays_s"] for outcome in outcomes):
        click.echo("If a disturbance hid a failure, its delay counts from the end of that disturbance.")
    for name, needs in comparison["not_applicable"].items():
        click.echo(f"{name} does not apply: it needs {needs}.")


@click.command()
@bank_argument
@record_argument
@click.option("--answer", type=PATH, metavar="FILE",
              help="Judge against this answer. By default the record's .json, if it has one.")
@json_option
@encoding_option
def command(bank: Path, record: Path, answer: Path | None, as_json: bool, encoding: str | None) -> None:
    """Show our locator beside the published methods on a record."""
    settings = load_settings(bank)
    if not settings.banks:
        raise InputError(f"{bank}: has no bank to compare on. Add a [[banks]] table.")
    source = open_for_relay(settings, record, encoding=encoding)
    truth = load_answer(answer) if answer else _answer_beside(record)
    relay = Relay(settings, source.layout, [add_published()])
    events = [as_located(event.as_dict()) for event in play(relay, with_progress(source))]
    for zone in settings.banks:
        comparison = _compare(zone, events, truth and _share(truth, zone, len(settings.banks) == 1))
        if as_json:
            echo_json(comparison)
        else:
            _echo(zone, comparison, bool(truth and truth["disturbances"]))


def _answer_beside(record: Path) -> dict[str, Any] | None:
    path = record.with_suffix(".json")
    try:
        return load_answer(path) if path.is_file() else None
    except InputError as error:
        click.echo(f"caprelay: not judged. {error}", err=True)
        return None
