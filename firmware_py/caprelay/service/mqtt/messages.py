"""The retained messages. Their names and lists are here, and their values are the relay's points."""

from __future__ import annotations

from typing import Any

from caprelay.bank.locations import Location
from caprelay.reports.overview import Overview
from caprelay.service.scada.snapshot import Snapshot

SCHEMA_VERSION = 1


def offline(name: str, state: str) -> dict[str, Any]:
    return {"schema": SCHEMA_VERSION, "relay": name, "online": False, "state": state}


def _with_points(message: dict[str, Any], snapshot: Snapshot, kind: str, zone: str | None = None) -> dict[str, Any]:
    for placed, value in snapshot.readings:
        if placed.exists and placed.mqtt[:1] == (kind,) and zone in (None, placed.zone):
            part: Any = message
            for key in placed.mqtt[1:-1]:
                part = part[key] if isinstance(key, int) else part.setdefault(key, {})
            part.setdefault(placed.mqtt[-1], value)
    return message


def slow_messages(snapshot: Snapshot) -> dict[tuple[str, str], dict[str, Any]]:
    """By name and kind, those that are sent when they change. They hold no time, or they always would."""
    status, overview = snapshot.status, Overview(snapshot.status)
    messages = {(status["name"], "status"): _with_points({
        "schema": SCHEMA_VERSION, "relay": status["name"], "online": True, "zones": list(status["zones"]),
        "alarms": overview.alarms(), "trips": overview.trips(), "settings": status["service"]["settings"],
    }, snapshot, "status")}
    for zone, locations in snapshot.point_list.locations.items():
        if locations:
            places = [{key: place.get(key) for key in ("label", *Location._fields)} for place in locations]
            messages[zone, "counts"] = _with_points({"schema": SCHEMA_VERSION, "bank": zone, "locations": places},
                                                    snapshot, "counts", zone)
    return messages


def metering(snapshot: Snapshot) -> dict[str, Any]:
    """Beside the points, it has every channel and all of each zone's metering."""
    status = snapshot.status
    return _with_points({
        "schema": SCHEMA_VERSION, "relay": status["name"], "time": status["service"]["time"],
        "channels": status["channels"],
        "zones": {name: dict(zone.get("metering", {})) for name, zone in status["zones"].items()},
    }, snapshot, "metering")
