"""`caprelay calibrate`: gain and angle of each input against a known source."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from caprelay.cli._options import bank_argument, echo_json, json_option, seconds_option
from caprelay.cli._table import echo_table
from caprelay.drivers.calibration import read_calibration, write_calibration
from caprelay.drivers.calibrator import UnfitSource, corrections_for, parse_applied
from caprelay.drivers.steady import measure
from caprelay.service.assembly.board import calibration_path, input_loop, needed_board, no_samples, settings_adc
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)


@click.command("calibrate")
@bank_argument
@click.argument("sources", nargs=-1, required=True, metavar="CHANNEL=RMS[@DEGREES]...")
@seconds_option(2.0, "How long to measure.")
@click.option("--dry-run", is_flag=True, help="Show the corrections, and store nothing.")
@json_option
def command(bank: Path, sources: tuple[str, ...], seconds: float, dry_run: bool, as_json: bool) -> None:
    """Correct the gain and angle of the board's inputs against a known source.

    Apply steady sine waves, and give their rms values at the relay's terminals. The first channel is the
    reference for angles. Other inputs keep their corrections. For example:

    caprelay calibrate relay.toml VA=69.28 VB=69.28@-120 VC=69.28@120
    """
    settings = load_settings(bank)
    board = needed_board(settings)
    adc, path = settings_adc(settings, board), calibration_path(settings)
    applied = parse_applied(sources, adc)
    known = read_calibration(path) if path.exists() else {}
    loop = input_loop(settings, board, adc)
    reading = measure(loop.capture(seconds).analog, adc)
    try:
        if reading is None:
            raise UnfitSource(no_samples(loop))
        corrections = corrections_for(adc, reading, applied, known)
    except UnfitSource as error:
        log.error("%s Nothing was stored.", error)
        raise click.exceptions.Exit(1) from None
    if not dry_run:
        write_calibration(path, (known | {correction.input: correction for correction in corrections}).values())
    by_id = {adc.inputs[source.column].id: found for source, found in zip(applied, corrections, strict=True)}
    if as_json:
        echo_json({"file": None if dry_run else str(path), "frequency_hz": reading.frequency_hz,
                   "channels": {name: found.model_dump() for name, found in by_id.items()}})
        return
    echo_table(("Channel", "Input", "Factor", "Angle"),
               [(name, str(found.input), f"{found.factor:.5f}", f"{found.angle_deg:+.3f}°")
                for name, found in by_id.items()])
    click.echo("\nNothing was stored." if dry_run else f"\nStored in {path}. The relay uses it from its next start.")
