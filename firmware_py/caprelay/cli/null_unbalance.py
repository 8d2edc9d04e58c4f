"""`caprelay null-unbalance`: zero the conventional unbalance functions."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import json_option, state_option
from caprelay.cli._state import act, bank_option, note_option


@click.command("null-unbalance")
@state_option
@bank_option
@note_option
@json_option
def command(state: Path, bank: str | None, note: str, as_json: bool) -> None:
    """Take the standing unbalance as the zero of the unbalance functions.

    Do it with the bank in service and known to be healthy.
    """
    act(state, "null_unbalance", as_json, bank=bank, note=note)
