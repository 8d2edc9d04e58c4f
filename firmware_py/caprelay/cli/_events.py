"""How commands print an event."""

from __future__ import annotations

from typing import Any

import click

from caprelay.cli._options import echo_json
from caprelay.relay.events import describe

_COLOURS = {"element_failure": "yellow", "fuse_blown": "yellow", "unexplained_step": "magenta", "trip": "red"}


def echo_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        echo_json(event)
        return
    delay_ms = (event["reported_s"] - event["onset_s"]) * 1e3
    took = f" (found in {delay_ms:.0f} ms)" if event.get("count") and not event.get("onset_unseen") else ""
    text = click.style(describe(event), fg=_COLOURS.get(event["type"]))
    click.echo(f"{event['onset_s']:10.4f} s  {event['bank']}  {text}{took}")
