"""The state that the relay stores beside its own oscillography, so that a replay starts as the relay stood."""

from __future__ import annotations

import logging
from pathlib import Path

from pydantic import BaseModel, FiniteFloat, ValidationError

from caprelay.common.errors import InputError
from caprelay.records.files import only_record
from caprelay.records.stored import Stored, archive_of, members, on_disk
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


def _stored_state(record: Path) -> Stored | None:
    if archive := archive_of(record):
        return members(archive).get(str(state_path(only_record(archive) if record == archive else record)).casefold())
    return on_disk(path) if (path := state_path(record)).is_file() else None


def restore_beside(relay: Relay, record: Path) -> None:
    """Restore the state beside a record, if there is one and it is of these banks. Call it before any sample."""
    if not (stored := _stored_state(record)):
        return
    path = stored.path
    try:
        state = _State.model_validate_json(stored.read(_MAX_BYTES))
    except (InputError, OSError, ValidationError):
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
