"""Messages as strict JSON, shortened where a broker limits the size of a packet."""

from __future__ import annotations

import json
from typing import Any

from caprelay.service.strict_json import with_nulls

# What is left of a message at the least. Kinds that are not here go whole or not at all.
_ESSENTIAL = {
    "event": ("id", "sequence", "type", "bank", "phase", "section", "position", "count", "total", "time"),
    "status": ("schema", "relay", "online", "state"),
    "metering": ("schema", "relay", "time", "frequency_hz", "last_sequence"),
}
_PUBLISH_OVERHEAD_BYTES = 10  # MQTT 5.0, 3.3: the fixed header, the topic's length, the number and no properties


def payload(message: dict[str, Any]) -> str:
    return json.dumps(with_nulls(message))


def packet_bytes(topic: str, text: str) -> int:
    return _PUBLISH_OVERHEAD_BYTES + len(topic.encode()) + len(text)


def fitted(topic: str, message: dict[str, Any], limit_bytes: float) -> str | None:
    """The payload of a packet within the limit, or None. Spaces go first, and then the longest fields."""
    text = payload(message)
    if packet_bytes(topic, text) <= limit_bytes:
        return text
    kept = with_nulls(message)
    essential = _ESSENTIAL.get(topic.rpartition("/")[2], kept)
    spare = sorted((key for key in kept if key not in essential), key=lambda key: len(json.dumps(kept[key])))
    while packet_bytes(topic, text := json.dumps(kept, separators=(",", ":"))) > limit_bytes:
        if not spare:
            return None
        del kept[spare.pop()]
        kept["truncated"] = True
    return text
