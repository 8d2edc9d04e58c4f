"""`caprelay locate-line`: where on a line a fault was."""

from __future__ import annotations

import logging
from dataclasses import asdict
from pathlib import Path

import click

from caprelay.analysis.line import Line
from caprelay.analysis.line_ends import LineEnd
from caprelay.analysis.locate_line import LineFault, locate_fault
from caprelay.cli._analysis import line_hz_option, method_option, open_waveforms
from caprelay.cli._options import PATH, Between, echo_json, encoding_option, json_option

log = logging.getLogger(__name__)


def _six_ids(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    ids = None if text is None else [name.strip() for name in text.split(",")]
    if ids and len(ids) != 6:
        raise click.BadParameter("name three voltages and then three currents, as in VA,VB,VC,IA,IB,IC.")
    return ids


def _describe(fault: LineFault, length_km: float) -> None:
    if fault.distance_km is None:
        click.echo("The fault is not on this line: the current that entered at one end left at the other.")
    else:
        click.echo(
            f"The fault is {fault.distance_km:z.2f} km from A ({fault.distance_pct:z.2f} %) and "
            f"{length_km - fault.distance_km:z.2f} km from B. The ends disagree by {fault.mismatch_km:.2f} km."
        )
    click.echo(f"Phasors by {fault.method}, over {fault.window_cycles:.2f} cycles at {fault.frequency_hz:.3f} Hz.")
    click.echo(f"A: from {fault.fault_a_s:.5f} s, on {', '.join(fault.channels_a)}")
    click.echo(f"B: from {fault.fault_b_s:.5f} s, on {', '.join(fault.channels_b)}")


@click.command("locate-line")
@click.argument("record_a", type=PATH)
@click.argument("record_b", type=PATH)
@click.option("--length-km", type=Between(0.1, 1000), required=True, help="The line's length.")
@click.option("--r1-ohm-km", type=Between(0, 10), required=True, help="Positive-sequence resistance per km.")
@click.option("--x1-ohm-km", type=Between(0.01, 10), required=True, help="Positive-sequence reactance per km.")
@click.option(
    "--b1-us-km",
    type=Between(0, 500),
    required=True,
    help="Positive-sequence susceptance in microsiemens per km; 0 will do for a short line.",
)
@click.option("--channels-a", metavar="IDS", callback=_six_ids, help="A's channels, as VA,VB,VC,IA,IB,IC.")
@click.option("--channels-b", metavar="IDS", callback=_six_ids, help="B's channels. By default, names decide.")
@method_option
@line_hz_option
@encoding_option
@json_option
def command(
    record_a: Path,
    record_b: Path,
    length_km: float,
    r1_ohm_km: float,
    x1_ohm_km: float,
    b1_us_km: float,
    channels_a: list[str] | None,
    channels_b: list[str] | None,
    method: str,
    line_hz: float | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Locate a line fault from the records of its two ends, A and B.

    The records need not share a clock or a rate. Currents flow into the line, and voltages are taken
    on the line side of any series capacitor.
    """
    near = LineEnd.find(open_waveforms(record_a, line_hz, encoding, channels_a), channels_a)
    far = LineEnd.find(open_waveforms(record_b, line_hz, encoding, channels_b), channels_b)
    fault = locate_fault(Line(length_km, complex(r1_ohm_km, x1_ohm_km), 1e-6j * b1_us_km), near, far, method)
    for note in fault.notes:
        log.warning("%s.", note)
    if as_json:
        echo_json(asdict(fault))
    else:
        _describe(fault, length_km)
