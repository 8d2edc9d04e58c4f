"""The public `replay`, which joins the records to the relay."""

from __future__ import annotations

import os

from caprelay.records.source import open_source
from caprelay.relay.events import Event
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.settings import load_settings


def replay(bank: str | os.PathLike[str], record: str | os.PathLike[str], *,
           encoding: str | None = None) -> list[Event]:
    """Run the relay of a bank file over a COMTRADE record, and return its events in order.

    The record is streamed, so it may be hours long. `encoding` overrides the guess at its text encoding.
    Raises InputError, with the file, the place and the mend, when either file is bad or they do not match.
    """
    settings = load_settings(bank)
    source = open_source(record, line_hz=settings.frequency_hz, encoding=encoding, ids=settings.channel_ids())
    return list(play(Relay(settings, source.layout), source))
