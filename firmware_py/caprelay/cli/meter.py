"""`caprelay meter`: live phasors from the board's inputs."""

from __future__ import annotations

import cmath
import logging
import math
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from caprelay.cli._options import bank_argument, echo_json, json_option, seconds_option
from caprelay.cli._table import echo_table
from caprelay.common.samples import Block
from caprelay.drivers.adc_loop import AdcLoop
from caprelay.drivers.steady import Reading, measure
from caprelay.service.assembly.board import input_loop, needed_board, no_samples
from caprelay.settings.file import Settings, load_settings

log = logging.getLogger(__name__)

_LIVE_PU = 0.7  # an input whose fundamental is a smaller share of its rms holds noise, which has no angle


def _facts(settings: Settings, loop: AdcLoop, block: Block, reading: Reading) -> dict[str, Any]:
    """Primary values are as the relay takes them, with any ratio and inversion of [channels]."""
    scales = {wire.id.casefold(): wire.factor for wire in settings.analog_wires()}
    phasors = [complex(phasor) * scales.get(wire.id.casefold(), 1)
               for wire, phasor in zip(loop.adc.inputs, reading.phasors, strict=True)]
    live = [k for k, phasor in enumerate(reading.phasors) if abs(phasor) > _LIVE_PU * reading.ac_rms[k]]
    return {
        "frequency_hz": reading.frequency_hz if reading.leader in live else None,
        "channels": {
            wire.id: {
                "input": wire.number,
                "unit": loop.layout.analog[k].unit,
                "primary": abs(phasors[k]),
                "secondary": abs(reading.phasors[k]) / wire.ratio,
                "angle_deg": math.degrees(cmath.phase(phasors[k] / phasors[live[0]])) if k in live else None,
                "peak_pu": reading.peak_pu[k],
            }
            for k, wire in enumerate(loop.adc.inputs)
        },
        "status": dict(zip(loop.layout.status, map(bool, block.status[-1]), strict=True)),
        "lost": loop.health()["lost"],
    }


def _describe(facts: dict[str, Any]) -> None:
    echo_table(("Channel", "Unit", "Input", "Primary", "Secondary", "Angle", "Of range"), [
        (name, channel["unit"], str(channel["input"]), f"{channel['primary']:.6g}", f"{channel['secondary']:.5g}",
         "-" if channel["angle_deg"] is None else f"{round(channel['angle_deg'], 2) + 0.0:.2f}°",
         "CLIPS" if channel["peak_pu"] >= 1 else f"{channel['peak_pu']:.1%}")
        for name, channel in facts["channels"].items()
    ], n_text_columns=2)
    frequency = f"{facts['frequency_hz']:.3f} Hz" if facts["frequency_hz"] else "No signal"
    status = [f"{name} {'on' if state else 'off'}" for name, state in facts["status"].items()]
    click.echo("\n" + ", ".join([frequency, *status, f"{facts['lost']} samples lost"]) + "\n")


@click.command("meter")
@bank_argument
@seconds_option(1.0, "The length of each reading.")
@click.option("--once", is_flag=True, help="Print one reading and stop.")
@json_option
def command(bank: Path, seconds: float, once: bool, as_json: bool) -> None:
    """Show the board's inputs as phasors, until Ctrl-C.

    Angles are against the first input that has a signal. No contact operates. The relay must be stopped;
    while it runs, `caprelay status` shows its measurements.
    """
    settings = load_settings(bank)
    loop = input_loop(settings, needed_board(settings))
    with suppress(KeyboardInterrupt), closing(loop.windows(seconds)) as windows:
        for block in windows:
            reading = measure(block.analog, loop.adc)
            if reading is None:
                log.error("%s", no_samples(loop))
            elif as_json:
                echo_json(_facts(settings, loop, block, reading))
            else:
                if sys.stdout.isatty() and not once:
                    click.clear()
                _describe(_facts(settings, loop, block, reading))
            if once:
                raise click.exceptions.Exit(int(reading is None))
