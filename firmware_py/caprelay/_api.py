"""The public `replay`, which joins the records to the relay."""

from __future__ import annotations

import os
from pathlib import Path

from caprelay.common.read_ahead import read_ahead
from caprelay.relay.events import Event
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.sources import open_for_relay
from caprelay.relay.starting_state import restore_beside
from caprelay.settings.file import load_settings


def replay(bank: str | os.PathLike[str], record: str | os.PathLike[str], *,
           encoding: str | None = None, reference: str | os.PathLike[str] | None = None) -> list[Event]:
    """Run the relay of a bank file over a record or a capture, and return its events in order.

    The record is streamed, so it may be hours long. `encoding` overrides the guess at its text encoding.
    `reference` is a record of the bank when it was healthy, to find what failed before this one starts.
    Raises InputError, with the file, the place and the remedy, when either file is bad or they do not match.
    """
    settings = load_settings(bank)
    source = read_ahead(open_for_relay(settings, Path(record), encoding=encoding))
    relay = Relay(settings, source.layout, harmonics=False)
    if reference is not None:
        return list(play(relay, source, reference=open_for_relay(settings, Path(reference), encoding=encoding)))
    restore_beside(relay, Path(record))
    return list(play(relay, source))
