"""The retained messages, made from the service's status."""

from __future__ import annotations

from typing import Any

from caprelay.reports.overview import Overview
from caprelay.settings.file import Settings

SCHEMA_VERSION = 1
_LOCATION_KEYS = ("label", "phase", "section", "position", "total", "fuses_blown", "suspected")


def offline(name: str, state: str) -> dict[str, Any]:
    return {"schema": SCHEMA_VERSION, "relay": name, "online": False, "state": state}


def slow_messages(status: dict[str, Any], settings: Settings) -> dict[tuple[str, str], dict[str, Any]]:
    """By name and kind, those that are sent when they change. They hold no time, or they always would."""
    overview, service = Overview(status), status["service"]
    messages = {(status["name"], "status"): offline(status["name"], service["state"]) | {
        "online": True, "zones": list(status["zones"]), "alarms": overview.alarms(), "trips": overview.trips(),
        "contacts": status["contacts"], "clock_synchronised": service["clock_synchronised"],
        "settings": service["settings"],
    }}
    for zone in status["zones"]:
        if locations := overview.locations(zone):
            messages[zone, "counts"] = {
                "schema": SCHEMA_VERSION, "bank": zone, "total": sum(place["total"] for place in locations),
                "locations": [{key: place[key] for key in _LOCATION_KEYS} for place in locations],
            }
    return messages


def _zone_metering(status: dict[str, Any], name: str) -> dict[str, Any]:
    stress_pu = {place["label"]: place["stress_pu"] for place in Overview(status).locations(name)}
    return {**status["zones"][name].get("metering", {}), **({"stress_pu": stress_pu} if stress_pu else {})}


def metering(status: dict[str, Any], settings: Settings) -> dict[str, Any]:
    return {
        "schema": SCHEMA_VERSION, "relay": status["name"], "time": status["service"]["time"],
        "frequency_hz": status["frequency_hz"], "channels": status["channels"],
        "zones": {name: _zone_metering(status, name) for name in status["zones"]},
        "last_sequence": status["service"]["last_sequence"],
    }
