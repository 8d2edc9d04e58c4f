"""`caprelay reload`: have the running relay read its settings again."""

from __future__ import annotations

from pathlib import Path

import click

from caprelay.cli._options import json_option, state_option
from caprelay.cli._state import act, note_option


@click.command("reload")
@state_option
@note_option
@json_option
def command(state: Path, note: str, as_json: bool) -> None:
    """Have the running relay read its settings file again.

    Counts and latches stay. Settings that are not valid are refused, and the old ones go on running.
    """
    act(state, "reload", as_json, note=note)
