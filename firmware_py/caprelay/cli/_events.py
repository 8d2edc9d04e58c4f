"""How commands print an event."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import click

from caprelay.cli._options import echo_json
from caprelay.relay.events import FOLLOW_UP_TYPES, describe
from caprelay.relay.outcomes import outcomes

_COLOURS = {"element_failure": "yellow", "fuse_blown": "yellow", "unexplained_step": "magenta", "trip": "red",
            "failure_confirmed": "yellow", "failure_withdrawn": "cyan", "passing_step": "cyan"}


def _timing(event: dict[str, Any]) -> str:
    """The line starts with the onset, so a late report must say why it follows later lines."""
    if event["type"] in FOLLOW_UP_TYPES:
        return ""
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


def echo_events(events: Iterable[dict[str, Any]], as_json: bool, *, are_confirmed: bool = True) -> int:
    """All of a record's events, and the count of lines that they made. A published method confirms nothing."""
    n_lines = 0
    for event in events if as_json else outcomes(events, mark_provisional=are_confirmed):
        echo_event(event, as_json)
        n_lines += 1
    return n_lines
