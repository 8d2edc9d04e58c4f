"""caprelay loopback"""

from __future__ import annotations

from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import click

from caprelay.bench.loopback import Meter, calibration_text, measure_outputs
from caprelay.bench.rig_file import MAX_OUTPUTS, OUTPUTS_PER_DAC, load_rig
from caprelay.bench.sound.loopback import measure_sound
from caprelay.cli._options import PATH, echo_json, json_option, rig_option
from caprelay.cli._table import echo_table
from caprelay.common.errors import InputError
from caprelay.common.output_files import check_writable, write_whole
from caprelay.service.assembly.board import board_table, capture_volts, loop_cpu, settings_adc, settings_board
from caprelay.settings.file import load_settings


def _adc(bank: Path) -> Meter:
    settings = load_settings(bank)
    if board_table(settings).adc == "sound":
        raise InputError(f"{bank}: reads a sound interface, which passes no DC and so cannot measure a DAC's offset. "
                         "Give --adc the file of a board with an ADC.")
    board = settings_board(settings)
    adc = settings_adc(settings, board)
    return Meter(adc.rate_hz, loop_cpu(settings, board), partial(capture_volts, settings))


@click.command()
@rig_option
@click.option("--adc", type=PATH, metavar="BANK", help="A bank file whose [board] table describes the ADC.")
@click.option("--outputs", "n_outputs", type=click.IntRange(1, MAX_OUTPUTS), metavar="N",
              help="Calibrate outputs 1 to N. By default those in the rig file, or else 8.")
@click.option("-o", "--output", type=PATH, metavar="FILE",
              help="Where to store the result. By default the rig's calibration file, if it names one.")
@json_option
def command(rig_name: str, adc: Path | None, n_outputs: int | None, output: Path | None, as_json: bool) -> None:
    """Calibrate the bench's outputs against the board's ADC.

    Wire each output through its divider to the ADC input of the same number. A sound interface is wired
    straight to its own inputs. Exit status 1 means that an output is miswired or broken, and then nothing is stored.
    """
    rig = load_rig(rig_name, calibrated=False)
    if (rig.tables.hardware is None) == (adc is not None):
        raise click.UsageError("A hardware rig needs --adc, and a virtual rig or a sound interface takes none.")
    output = output or (rig.folder / rig.tables.calibration if rig.tables.calibration else None)
    if output:
        check_writable(output)
    listed = [] if n_outputs else sorted(entry.output for entry in rig.tables.outputs.values())
    numbers, sound = listed or range(1, 1 + (n_outputs or OUTPUTS_PER_DAC)), rig.tables.sound
    meter = _adc(adc) if adc else None
    readings = measure_sound(rig, sound, numbers) if sound else measure_outputs(rig, numbers, meter)
    if as_json:
        echo_json({"outputs": [{**asdict(reading), "fault": reading.fault} for reading in readings]})
    else:
        echo_table(("Output", "Gain error, %", "Coupling, Hz" if sound else "Offset, mV", "Delay, µs", "Noise, mV"), (
            (str(r.output), f"{(r.gain - 1) * 100:+.3f}",
             f"{r.coupling_hz:.2f}" if sound else f"{r.offset_v * 1e3:+.2f}", f"{r.delay_us:+.2f}",
             f"{r.noise_v * 1e3:.2f}") for r in readings))
    if faults := [f"caprelay: output {reading.output} {reading.fault}." for reading in readings if reading.fault]:
        click.echo("\n".join(faults), err=True)
        raise click.exceptions.Exit(1)
    if output:
        write_whole(output, calibration_text(readings, datetime.now(UTC)))
    click.echo(f"Stored in {output}." if output else "Nothing was stored: give -o FILE to keep it.", err=True)
