"""Which settings a running relay can take, and what tells one set of settings from another."""

from __future__ import annotations

import hashlib
import json

from caprelay.common.errors import InputError
from caprelay.relay.relay import Relay
from caprelay.settings.board import BoardTables
from caprelay.settings.file import Settings
from caprelay.settings.panel import PanelTables
from caprelay.settings.station_bus import StationBusTables

_OPENED_AT_START = ("mqtt", "modbus", "dnp3", "console",
                    *BoardTables.model_fields, *PanelTables.model_fields, *StationBusTables.model_fields)


def settings_digest(settings: Settings) -> str:
    """It ignores comments and the order of keys."""
    return hashlib.sha256(json.dumps(settings.document, sort_keys=True, default=str).encode()).hexdigest()[:12]


def check_reloadable(old: Relay, new: Relay) -> None:
    """Refuse what would not agree with the ports, pins and topics that are open."""
    changes = [f"[{name}]" for name in _OPENED_AT_START
               if getattr(old.settings.tables, name) != getattr(new.settings.tables, name)]
    old_names, new_names = ([each.settings.name, *(zone.name for zone in each.settings.zones)] for each in (old, new))
    if old_names != new_names:
        changes.append("the names of the relay and its zones")
    if old.contact_names != new.contact_names:
        changes.append("the list of contacts")
    if old.settings.frequency_hz != new.settings.frequency_hz:
        changes.append("frequency_hz")
    if changes:
        raise InputError(f"{new.settings.origin}: a change to {' and '.join(changes)} needs a restart of the relay.")
