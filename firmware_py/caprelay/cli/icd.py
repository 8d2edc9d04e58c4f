"""`caprelay icd`: the relay's IEC 61850 description."""

from __future__ import annotations

from importlib.metadata import version
from pathlib import Path

import click

from caprelay.cli._idle_relay import idle_relay
from caprelay.cli._options import PATH, bank_argument
from caprelay.cli._outputs import echo_written
from caprelay.common.errors import InputError
from caprelay.common.output_files import write_whole
from caprelay.drivers.station_bus.scl import describe_relay
from caprelay.settings.file import load_settings
from caprelay.settings.station_bus import Goose


@click.command("icd")
@bank_argument
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write it here instead of to standard output.")
def command(bank: Path, output: Path | None) -> None:
    """Describe the relay's GOOSE messages and inputs in an ICD file.

    Import the file into the tool that sets up the devices that subscribe to this relay.
    """
    settings = load_settings(bank)
    relay = idle_relay(settings)
    channel_ids = [channel.id for channel in relay.layout.analog]
    contacts = {name: name.startswith(("trip", "breaker_failure")) for name in relay.contact_names}
    text = describe_relay(settings.name, version("caprelay"), settings.tables.goose or Goose.model_validate({}),
                          contacts, channel_ids if settings.tables.sampled_values else [])
    if output is None:
        click.echo(text.encode(), nl=False)
    elif output.exists() and output.samefile(bank):
        raise InputError(f"{output}: is the settings file. Choose another --output, such as relay.icd.")
    else:
        write_whole(output, text)
        echo_written(output)
