"""`caprelay reset`: release the running relay's latches."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import json_option, state_option
from caprelay.cli._state import act, note_option


@click.command("reset")
@state_option
@note_option
@json_option
def command(state: Path, note: str, as_json: bool) -> None:
    """Release the running relay's latched trips and alarms.

    A latch whose cause remains stays. Failure counts stay too: see `caprelay repaired`.
    """
    act(state, "reset", as_json, note=note)
