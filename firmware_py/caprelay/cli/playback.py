"""caprelay playback"""

from __future__ import annotations

import logging
import math
from pathlib import Path

import click

from caprelay.bench.playback import open_record, play, prepare
from caprelay.bench.programme import DEFAULT_SETTLE_S, Programme
from caprelay.bench.responses import CONTACT, Response, describe_response
from caprelay.bench.rig_file import load_rig
from caprelay.bench.scaling import OUTPUT_HEADS
from caprelay.cli._options import PATH, echo_json, encoding_option, json_option, rig_option
from caprelay.cli._progress import progress_bar
from caprelay.cli._table import echo_table
from caprelay.common.errors import InputError
from caprelay.relay.outcomes import LiveLines
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)


def _scales(texts: tuple[str, ...]) -> dict[str, float]:
    scales = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            scales[name] = float(number)
        except ValueError:
            scales[name] = math.nan
        if not (name and 1e-12 <= scales[name] <= 1e9):
            raise InputError(f"--scale {text}: give a channel and a positive number, such as VA=1.2e-5.")
    return scales


def _announce(programme: Programme, as_json: bool, dry_run: bool) -> None:
    outputs, steps = programme.cue.outputs, programme.smallest_steps
    if not as_json:
        echo_table(OUTPUT_HEADS, (output.as_row() for output in outputs), n_text_columns=2)
    elif dry_run:
        echo_json({"outputs": [output.as_dict() for output in outputs],
                   "smallest_steps": [step.as_dict() for step in steps]})
    for step in steps:
        if not as_json:
            click.echo(step.describe())
        elif step.verdict != "survives":
            log.warning("%s", step.describe())
    fitted = [f"{output.channel.id} at {output.scale:g}" for output in outputs if output.fitted]
    if fitted and not programme.cue.rig.has_own_relay:
        log.warning("these scales were fitted to this record, so set the relay to match: %s.", ", ".join(fitted))


@click.command()
@click.argument("files", nargs=-1, type=PATH, metavar="[BANK] RECORD")
@rig_option
@click.option("--scale", "scales", multiple=True, metavar="ID=VOLTS",
              help="Output volts per volt or ampere of one channel. Without it, a channel fills the DAC.")
@click.option("--settle", "settle_s", type=float, default=DEFAULT_SETTLE_S, show_default=True, metavar="SECONDS",
              help="How long to repeat the first cycles before the record.")
@click.option("--dry-run", is_flag=True, help="Show the scales and check for clipping, but play nothing.")
@click.option("--contacts", is_flag=True, help="With --json on a virtual rig, print the contacts' moves too.")
@click.option("--park", is_flag=True, help="Only set the outputs to zero volts, as after a killed run.")
@encoding_option
@json_option
def command(files: tuple[Path, ...], rig_name: str, scales: tuple[str, ...], settle_s: float, dry_run: bool,
            contacts: bool, park: bool, encoding: str | None, as_json: bool) -> None:
    """Play a record through the DACs into a relay, and time its responses.

    Times count from the record's first sample. A hardware rig needs no BANK. Exit status 1 means that too many
    updates were late.
    """
    if len(files) not in ((0,) if park else (1, 2)):
        raise click.UsageError("--park takes no files." if park else "Give a bank file and a record.")
    rig = load_rig(rig_name, calibrated=not park)
    if park:
        from caprelay.bench.hardware_rig import zero_outputs

        zero_outputs(rig)
        return
    if rig.has_own_relay and len(files) == 1 and not dry_run:
        raise click.UsageError("Give a bank file and a record. This rig's own relay needs the bank file.")
    settings = load_settings(files[0]) if len(files) == 2 else None
    source = open_record(files[-1], rig, settings, encoding=encoding)
    programme = prepare(source, rig, settings, settle_s=settle_s, scales=_scales(scales))
    _announce(programme, as_json, dry_run)
    if dry_run:
        return
    lines = LiveLines()

    def show(response: Response) -> None:
        if as_json:
            if response["type"] != CONTACT or contacts or not rig.has_own_relay:
                echo_json(response)
        elif lines.is_news(response):
            zone = f"{response['bank']}: " if settings and len(settings.zones) > 1 and "bank" in response else ""
            click.echo(f"{response['reported_s']:9.4f} s  {zone}{describe_response(response)}")

    with progress_bar(files[-1].name) as advance:
        run = play(programme, show, advance)
    if not run.timing.trusted:
        log.error("%s", run.timing.describe())
        raise click.exceptions.Exit(1)
    if not as_json:
        click.echo(f"Played {programme.end_s:.3f} s{'' if run.responses else ', and the relay did nothing'}. "
                   f"{run.timing.describe()}")
