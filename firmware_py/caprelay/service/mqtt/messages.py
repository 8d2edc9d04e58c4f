"""The retained messages, made from the service's status."""

from __future__ import annotations

from typing import Any

from caprelay.service.overview import Overview

SCHEMA_VERSION = 1


def offline(name: str, state: str) -> dict[str, Any]:
    return {"schema": SCHEMA_VERSION, "relay": name, "online": False, "state": state}


def slow_messages(status: dict[str, Any]) -> dict[tuple[str, str], dict[str, Any]]:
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
                "locations": [{key: place[key] for key in ("label", "phase", "section", "position", "total",
                                                           "fuses_blown")}
                              | {"stress_pu": round(place["stress_pu"], 4)} for place in locations],
            }
    return messages


def metering(status: dict[str, Any]) -> dict[str, Any]:
    return {
        "schema": SCHEMA_VERSION, "relay": status["name"], "time": status["service"]["time"],
        "frequency_hz": status["frequency_hz"], "channels": status["channels"],
        "zones": {name: zone["metering"] for name, zone in status["zones"].items() if "metering" in zone},
        "last_sequence": status["service"]["last_sequence"],
    }
