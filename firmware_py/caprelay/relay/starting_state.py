"""The state that the relay stores beside its own oscillography, so that a replay starts as the relay stood."""

from __future__ import annotations

import logging
from pathlib import Path

from pydantic import BaseModel, FiniteFloat, ValidationError

from caprelay.common.errors import InputError
from caprelay.common.textfile import read_bytes
from caprelay.relay.relay import STATE_FORMAT, Relay

SUFFIX = ".state.json"
_MAX_BYTES = 4 << 20

log = logging.getLogger(__name__)


class _Zone(BaseModel, defer_build=True):
    fingerprint: str
    signals: dict[str, list[FiniteFloat]]


class _State(BaseModel, defer_build=True):
    format: int
    zones: dict[str, _Zone]


def state_path(record: Path) -> Path:
    stem = record.with_suffix("") if record.suffix.lower() in (".cfg", ".dat", ".cff") else record
    return Path(f"{stem}{SUFFIX}")


def restore_beside(relay: Relay, record: Path) -> None:
    """Restore the state beside a record, if there is one and it is of these banks. Call it before any sample."""
    path = state_path(record)
    if not path.is_file():
        return
    try:
        state = _State.model_validate_json(read_bytes(path, _MAX_BYTES))
    except (InputError, ValidationError):
        log.warning("%s: is not a relay's state, so the replay starts without counts.", path)
        return
    ours = relay.checkpoint()[1]["zones"]
    if state.format != STATE_FORMAT or not all(
            name in state.zones and state.zones[name].fingerprint == zone["fingerprint"]
            for name, zone in ours.items() if zone["fingerprint"]):
        log.warning("%s: is of another bank or version, so the replay starts without counts.", path)
        return
    relay.restore(state.model_dump(), 0.0)
    log.info("starting from the counts and baseline in %s", path)
