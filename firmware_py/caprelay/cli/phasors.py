"""`caprelay phasors`: accurate phasors from a disturbed record."""

from __future__ import annotations

import logging
from dataclasses import asdict
from pathlib import Path

import click

from caprelay.analysis.estimate import METHODS
from caprelay.analysis.phasors import MAX_WINDOW_CYCLES, ChannelPhasor, PhasorStudy
from caprelay.cli._analysis import line_hz_option, method_option, open_waveforms
from caprelay.cli._options import PATH, Between, echo_json, encoding_option, json_option, record_argument
from caprelay.cli._outputs import check_output, echo_written
from caprelay.cli._progress import counted_off
from caprelay.cli._table import echo_table
from caprelay.common.output_files import write_whole
from caprelay.reports.phasor_page import MODE_HEADS, PHASOR_HEADS, mode_rows, phasor_page, phasor_row, study_facts

log = logging.getLogger(__name__)

Results = dict[str, dict[str, ChannelPhasor]]


def _describe(study: PhasorStudy, results: Results) -> None:
    for name, fact in study_facts(study).items():
        click.echo(f"{name:<11}{fact}")
    click.echo()
    rows = [phasor_row(name, phasors[name]) for name in study.ids for phasors in results.values()]
    echo_table(PHASOR_HEADS, rows, n_text_columns=3)
    if modes := mode_rows(results.get("prony", {})):
        click.echo("\nModes, at the start of the window:")
        echo_table(MODE_HEADS, modes)


def _to_json(study: PhasorStudy, results: Results, method: str) -> dict[str, object]:
    plain = {each: {name: asdict(phasor) for name, phasor in phasors.items()} for each, phasors in results.items()}
    return {
        "method": method,
        "frequency_hz": study.frequency_hz,
        "fault_s": study.fault_s,
        "interruption_s": study.interruption_s,
        "start_s": study.start_s,
        "end_s": study.end_s,
        "channels": plain.pop(method),
        "compared": plain,
    }


@click.command("phasors")
@record_argument
@method_option
@click.option("--channel", "ids", metavar="ID", multiple=True, help="Only this channel; may be repeated.")
@click.option("--start", "start_s", type=Between(0, 1e6), help="Where the window starts, in seconds.")
@click.option("--cycles", type=Between(1, MAX_WINDOW_CYCLES), help="The window's length.")
@click.option("--compare", is_flag=True, help="Also show every other method that fits the window.")
@click.option("--plot", type=PATH, metavar="FILE.html", help="Write a page with a plot of each channel.")
@line_hz_option
@encoding_option
@json_option
def command(
    record: Path,
    method: str,
    ids: tuple[str, ...],
    start_s: float | None,
    cycles: float | None,
    compare: bool,
    plot: Path | None,
    line_hz: float | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Estimate each channel's phasor, free of offsets and slow oscillations.

    The window is the fault in RECORD, or its first cycles if it has none. Values are primary rms volts
    and amperes, and angles are against a cosine at the record's first sample.
    """
    check_output(plot)
    study = PhasorStudy(open_waveforms(record, line_hz, encoding, ids or None, start_s), start_s, cycles,
                        lambda columns: counted_off(columns, record.name))
    others = [other for other in METHODS if compare and other != method and study.has_room(other)]
    results = {each: study.phasors(each) for each in (method, *others)}
    notes = {name: phasor.note for name, phasor in results[method].items() if phasor.note}
    for note in dict.fromkeys(notes.values()):
        log.warning("%s: %s.", ", ".join(name for name in notes if notes[name] == note), note)
    if plot:
        write_whole(plot, phasor_page(study, method))
        echo_written(plot)
    if as_json:
        echo_json(_to_json(study, results, method))
    else:
        _describe(study, results)
