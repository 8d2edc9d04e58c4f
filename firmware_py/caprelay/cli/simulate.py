"""caprelay simulate: a bank and a scenario become a COMTRADE record with its answer."""

from __future__ import annotations

import json
import os
from pathlib import Path

import click

from caprelay.cli._options import PATH, bank_argument, echo_json, json_option
from caprelay.cli._progress import with_progress
from caprelay.common.errors import InputError
from caprelay.records.config import FORMATS
from caprelay.records.writer import write_record
from caprelay.settings.file import load_settings
from caprelay.simulator.svc.simulation import simulate_file


def _target(scenario: Path, typed: str) -> tuple[Path, bool]:
    """The record's path without a suffix, and whether it is a single file. A final slash names a folder, to be made."""
    output = Path(typed)
    if typed.endswith("/"):
        try:
            output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{typed}: cannot be made a folder: {error.strerror}. Choose another --output.") from None
    if output.is_dir():
        return output / scenario.stem, False
    suffix = output.suffix.lower()
    return output.with_suffix("") if suffix in (".cfg", ".cff", ".dat") else output, suffix == ".cff"


@click.command()
@bank_argument
@click.argument("scenario", type=PATH)
@click.option("-o", "--output", type=click.Path(), default=".", metavar="RECORD",
              help="A .cfg, a .cff or a folder, such as records/. By default the scenario's name, here.")
@click.option("--format", "data_format", type=click.Choice(FORMATS, case_sensitive=False), default="FLOAT32",
              show_default=True, help="How samples are stored. BINARY suits older tools.")
@click.option("--seed", type=click.IntRange(min=0), help="Other tolerances, errors and noise than the scenario's.")
@click.option("--force", is_flag=True, help="Replace files that simulate did not write.")
@json_option
def command(bank: Path, scenario: Path, output: str, data_format: str, seed: int | None, force: bool,
            as_json: bool) -> None:
    """Simulate a scenario and write it as a COMTRADE record.

    The answer, which lists what failed and when, goes beside the record as JSON.
    """
    settings = load_settings(bank)
    simulation = simulate_file(settings, scenario, seed)
    stem, single_file = _target(scenario, output)
    record, answer_path = Path(f"{stem}.cff" if single_file else f"{stem}.cfg"), Path(f"{stem}.json")
    # Devices often save REC.CFG and REC.DAT, and a twin in small letters would be read in their place.
    for path in (record, answer_path, *(Path(f"{stem}{suffix}") for suffix in (".dat", ".CFG", ".DAT", ".CFF"))):
        if path.exists() and not force and not _is_answer(answer_path):
            raise InputError(f"{path}: exists, and is not a simulation. Choose another --output, or use --force.")

    record = write_record(record, simulation.layout, with_progress(simulation).blocks(),
                          line_hz=settings.frequency_hz, station=settings.name, device="caprelay simulate",
                          data_format=data_format)
    answer = simulation.answer(os.path.relpath(bank.resolve(), stem.parent.resolve()))
    try:
        answer_path.write_text(json.dumps(answer, indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{answer_path}: cannot be written: {error.strerror}. Choose another --output.") from None
    layout = simulation.layout
    if as_json:
        echo_json({"record": str(record), "answer": str(answer_path), "samples": layout.n_samples,
                   "rate_hz": layout.rate_hz})
    else:
        click.echo(f"Wrote {record}: {simulation.scenario.length_s:g} s of {len(layout.analog)} channels at "
                   f"{layout.rate_hz:g} samples a second. Its answer is {answer_path}.")


def _is_answer(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(24).startswith(b'{\n "format": 1,\n "bank"')
    except OSError:
        return False
