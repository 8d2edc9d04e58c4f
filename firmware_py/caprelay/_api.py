"""The public `replay`, which joins the records to the relay."""

from __future__ import annotations

import os
from pathlib import Path

from caprelay.relay.events import Event
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.sources import open_for_relay
from caprelay.relay.starting_state import restore_beside
from caprelay.settings.file import load_settings


def replay(bank: str | os.PathLike[str], record: str | os.PathLike[str], *,
           encoding: str | None = None) -> list[Event]:
    """Run the relay of a bank file over a COMTRADE record or a capture, and return its events in order.

    The record is streamed, so it may be hours long. `encoding` overrides the guess at its text encoding.
    Raises InputError, with the file, the place and the remedy, when either file is bad or they do not match.
    """
    settings = load_settings(bank)
    source = open_for_relay(settings, Path(record), encoding=encoding)
    relay = Relay(settings, source.layout)
    restore_beside(relay, Path(record))
    return list(play(relay, source))
