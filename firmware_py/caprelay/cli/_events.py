"""How commands print an event."""

from __future__ import annotations

from typing import Any

import click

from caprelay.cli._options import echo_json
from caprelay.relay.events import describe

_COLOURS = {"element_failure": "yellow", "fuse_blown": "yellow", "unexplained_step": "magenta", "trip": "red"}


def _timing(event: dict[str, Any]) -> str:
    """The line starts with the onset, so a late report must say why it follows later lines."""
    if event.get("onset_unseen"):
        return f" (then or later; found at {event['reported_s']:.4f} s)"
    if event.get("count") or event["type"] == "unexplained_step":
        return f" (found in {(event['reported_s'] - event['onset_s']) * 1e3:.0f} ms)"
    return ""


def echo_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        echo_json(event)
        return
    text = click.style(describe(event), fg=_COLOURS.get(event["type"]))
    click.echo(f"{event['onset_s']:10.4f} s  {event['bank']}  {text}{_timing(event)}")
