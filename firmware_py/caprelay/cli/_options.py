"""Arguments and output that commands share."""

from __future__ import annotations

import json
from pathlib import Path

import click

PATH = click.Path(path_type=Path)

bank_argument = click.argument("bank", type=PATH)
record_argument = click.argument("record", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="The record's text encoding, such as cp1251, when the guess is wrong."
)


def echo_json(value: object) -> None:
    """One strict JSON value on one line of standard output."""
    click.echo(json.dumps(value, allow_nan=False))
