"""Between seconds of UTC and the times in events."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from caprelay.relay.events import utc_text


def time_text(utc_s: float) -> str:
    return utc_text(datetime.fromtimestamp(0, UTC) + timedelta(seconds=utc_s))


def event_time_s(event: Mapping[str, Any], key: str) -> float:
    return datetime.fromisoformat(event[key]).timestamp()
