"""`caprelay repaired`: tell the running relay that units were replaced."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import json_option, state_option
from caprelay.cli._state import act, bank_option, note_option


@click.command("repaired")
@click.argument("location")
@state_option
@bank_option
@note_option
@json_option
def command(location: str, state: Path, bank: str | None, note: str, as_json: bool) -> None:
    """Clear a location's count after a repair, and learn the baseline again.

    LOCATION is as `caprelay status` lists it, such as B or A-left, or "all". The events stay in the journal.
    """
    act(state, "repaired", as_json, bank=bank, location=None if location.strip().lower() == "all" else location,
        note=note)
