"""What `history` and `trend` share: their files and their text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import click

from caprelay.analysis.trend.folder import Survey
from caprelay.analysis.trend.history import BankHistory
from caprelay.cli._options import PATH, echo_json
from caprelay.cli._outputs import check_output, echo_written
from caprelay.common.output_files import replacing, write_whole
from caprelay.relay.events import counted
from caprelay.reports.history_page import history_line, history_page, span_text, without_events_text
from caprelay.reports.trend_csv import trend_lines

_F = TypeVar("_F", bound=Callable[..., object])


def output_options(command: _F) -> _F:
    def check(_context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
        check_output(path, "HTML" if option.name == "plot" else "CSV")
        return path

    plot = click.option("--plot", type=PATH, metavar="FILE.html", callback=check,
                        help="Write a page with each location's capacitance over time.")
    table = click.option("--csv", "csv_path", type=PATH, metavar="FILE", callback=check,
                         help="Write the same as a table.")
    return plot(table(command))


def echo_history(history: BankHistory, as_json: bool) -> None:
    if not as_json:
        click.echo(f"{history.zone.name}: {counted(len(history.time_s), 'reading')}, {span_text(history)}.")
        click.echo("\n".join(map(history_line, history.events)) or without_events_text(history))
    for event in history.events if as_json else ():
        echo_json(event)


def write_outputs(plot: Path | None, csv_path: Path | None, title: str, histories: Sequence[BankHistory],
                  survey: Survey | None = None) -> None:
    if plot:
        write_whole(plot, history_page(title, histories, survey))
        echo_written(plot)
    if csv_path:
        with replacing(csv_path) as file:
            file.writelines(line.encode(errors="replace") for line in trend_lines(histories))
        echo_written(csv_path)
