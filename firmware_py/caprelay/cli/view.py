"""`caprelay view`: a record as a page to zoom and measure in."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._excerpt import Excerpt, excerpt_options, open_excerpt
from caprelay.cli._options import PATH, echo_json, json_option, record_argument
from caprelay.cli._outputs import check_output
from caprelay.cli._progress import with_progress
from caprelay.common.output_files import replacing
from caprelay.reports.viewer.document import document
from caprelay.reports.viewer.packing import Packer


def _subtitle(excerpt: Excerpt, line_hz: float) -> str:
    config = excerpt.config
    facts = [config.station, config.device, f"0 s is {config.start}" if config.start else ""] if config else []
    return " · ".join(filter(None, [*facts, f"{excerpt.layout.rate_hz:g} samples a second", f"{line_hz:g} Hz"]))


@click.command("view")
@record_argument
@click.option("-o", "--output", type=PATH, metavar="FILE.html",
              help="The page to write.  [default: the record's name, in the current folder]")
@click.option("--open", "opens", is_flag=True, help="Also open it in your browser.")
@excerpt_options
@json_option
def command(record: Path, output: Path | None, opens: bool, ids: tuple[str, ...], start_s: float | None,
            end_s: float | None, line_hz: float | None, encoding: str | None, as_json: bool) -> None:
    """Write a record as one web page, with zoom, cursors, phasors and harmonics.

    The page holds every sample, in primary volts and amperes, and needs no network.
    """
    excerpt = open_excerpt(record, ids, start_s, end_s, encoding)
    output = output or Path(f"{Path(excerpt.layout.name).stem}.html")
    check_output(output)
    line_hz = line_hz or excerpt.line_hz()
    packer = Packer(excerpt.layout, line_hz)
    marks = {} if excerpt.trigger_s is None else {"trigger": excerpt.trigger_s}
    pieces = document(Path(excerpt.layout.name).name, _subtitle(excerpt, line_hz),
                      packer.tiles(with_progress(excerpt.part).blocks()),
                      lambda: packer.setup(excerpt.part.first_s, marks))
    with replacing(output) as file:
        file.writelines(piece.encode(errors="replace") for piece in pieces)
    if as_json:
        echo_json({"file": str(output)})
    else:
        click.echo(f"Wrote {output}. Open it in a browser.")
    if opens:
        click.launch(output.resolve().as_uri())
