"""`caprelay convert`: a record, or a part of it, in another format."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._excerpt import excerpt_options, open_excerpt, refuse_overwriting
from caprelay.cli._options import PATH, echo_json, json_option, record_argument
from caprelay.cli._progress import with_progress
from caprelay.common.errors import InputError
from caprelay.records.config import FORMATS
from caprelay.records.csv_writer import write_csv
from caprelay.records.writer import REVISIONS, write_record


@click.command("convert")
@record_argument
@click.argument("output", type=PATH)
@excerpt_options
@click.option("--format", "data_format", type=click.Choice(FORMATS, case_sensitive=False),
              help="COMTRADE's data format.  [default: FLOAT32, or BINARY before revision 2013]")
@click.option("--revision", type=click.Choice(REVISIONS), help="COMTRADE's revision.  [default: the format's oldest "
              "of 1999 and 2013]")
@json_option
def command(record: Path, output: Path, ids: tuple[str, ...], start_s: float | None, end_s: float | None,
            line_hz: float | None, encoding: str | None, data_format: str | None, revision: str | None,
            as_json: bool) -> None:
    """Write a record, or some of its channels and times, as COMTRADE or CSV.

    OUTPUT ends in .cfg, .cff or .csv. Values are written in primary volts and amperes, at one rate.
    """
    suffix = output.suffix.lower()
    if suffix not in (".cfg", ".dat", ".cff", ".csv"):
        raise InputError(f"{output}: its name gives the format. End it in .cfg, .cff or .csv.")
    if suffix == ".csv" and (data_format or revision):
        raise InputError("--format and --revision are COMTRADE's. Leave them out, or write a .cfg or .cff file.")
    refuse_overwriting(record, output)
    excerpt = open_excerpt(record, ids, start_s, end_s, encoding)
    layout, config, blocks = excerpt.layout, excerpt.config, with_progress(excerpt.part).blocks()
    if suffix == ".csv":
        write_csv(output, layout, blocks, excerpt.part.first_s)
    else:
        output = write_record(
            output, layout, blocks, line_hz=line_hz or excerpt.line_hz(), station=config.station if config else "",
            device=(config and config.device) or "caprelay", revision=revision,
            trigger_s=0.0 if excerpt.trigger_s is None else excerpt.trigger_s - excerpt.part.first_s,
            data_format=data_format or ("BINARY" if revision in ("1991", "1999") else "FLOAT32"))
    if as_json:
        echo_json({"file": str(output), "samples": layout.n_samples, "rate_hz": layout.rate_hz,
                   "analog": [channel.id for channel in layout.analog], "status": layout.status})
    else:
        click.echo(f"Wrote {output}: {layout.n_samples} samples at {layout.rate_hz:g} Hz, "
                   f"{len(layout.analog)} analog and {len(layout.status)} status channels.")
