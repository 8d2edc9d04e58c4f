"""The Modbus register map, version 1. An address never changes its meaning; docs/modbus.md lists them."""

from __future__ import annotations

import math
import struct
from typing import Any

from caprelay.bank.locations import PHASES
from caprelay.reports.overview import Overview
from caprelay.settings.file import Settings

MAP_VERSION = 1
BLOCK_REGISTERS = 500  # the relay's block, and then one for each zone
_STATES = ("stopped", "running", "stalled", "finished")
_LOCATOR_STATES = (None, "learning", "watching", "investigating", "holding", "miswired", "blind")
_ZONE_FLAGS = ("failure", "unexplained", "wiring", "stress")
_ROLES = ("va", "vb", "vc", "vn", "vnn", "ia", "ib", "ic", "ig", "in", "iha", "ihb", "ihc",
          "vta", "vtb", "vtc", "vtla", "vtlb", "vtlc", "vtra", "vtrb", "vtrc")
_N_PLACES = 12
_MAX_FLOAT32 = 3e38


def _count(value: int) -> int:
    return min(int(value), 0xFFFF)


def _bits(*states: object) -> int:
    return sum(bool(state) << bit for bit, state in enumerate(states))


def _long(value: float) -> list[int]:
    return list(divmod(int(value) % 2**32, 2**16))


def _floats(*values: float | None) -> list[int]:
    known = [math.nan if value is None or abs(value) > _MAX_FLOAT32 else value for value in values]
    return list(struct.unpack(f">{2 * len(known)}H", struct.pack(f">{len(known)}f", *known)))


def _block(runs: dict[int, list[int]]) -> list[int]:
    registers = [0] * BLOCK_REGISTERS
    for address, values in runs.items():
        registers[address : address + len(values)] = values
    return registers


def _relay_block(status: dict[str, Any], settings: Settings) -> list[int]:
    overview, service = Overview(status), status["service"]
    mqtt = service["links"].get("mqtt", {})
    contacts = _bits(*status["contacts"].values())
    return _block({
        0: [MAP_VERSION, _STATES.index(service["state"])],
        2: [_bits(overview.alarms(), overview.trips(), service["alarms"], service["clock_synchronised"],
                  mqtt.get("connected"))],
        3: [len(settings.zones)],
        4: _long(service["last_sequence"]),
        6: _long(status["elapsed_s"]),
        8: _floats(status["frequency_hz"]),
        10: _long(mqtt.get("backlog", 0)),
        12: [contacts >> shift & 0xFFFF for shift in range(0, 64, 16)],
    })


def _zone_block(status: dict[str, Any], name: str, channel_ids: dict[str, str]) -> list[int]:
    zone, locator = status["zones"][name], Overview(status).locator(name)
    places: list[dict[str, Any]] = [{"total": 0, "fuses_blown": 0, "stress_pu": None}] * _N_PLACES
    for place in locator.get("locations", ()):
        slot = 4 * PHASES.index(place["phase"]) + 2 * (place["section"] == "right") + (place["position"] == "lower")
        places[slot] = place
    totals, fuses, stresses = ([place[key] for place in places] for key in ("total", "fuses_blown", "stress_pu"))
    channels = [status["channels"].get(channel_ids.get(role), {}) for role in _ROLES]
    channels = [channel if channel.get("usable") else {} for channel in channels]
    state = locator.get("state")
    return _block({
        0: [_bits(zone.get("alarms"), zone.get("trips"), *(zone["flags"].get(flag) for flag in _ZONE_FLAGS))],
        1: [_LOCATOR_STATES.index(state) if state in _LOCATOR_STATES else 0xFFFF],
        2: [_count(sum(totals)), _count(sum(fuses))],
        4: _floats(max(filter(None, stresses), default=None), locator.get("trip_pu")),
        10: [_count(sum(totals[first : first + 4])) for first in range(0, _N_PLACES, 4)],
        20: [_count(total) for total in totals],
        40: [_count(blown) for blown in fuses],
        60: _floats(*stresses),
        100: _floats(*(channel.get("fundamental") for channel in channels)),
        200: _floats(*(channel.get("angle_deg") for channel in channels)),
    })


def n_registers(settings: Settings) -> int:
    return BLOCK_REGISTERS * (1 + len(settings.zones))


def registers(status: dict[str, Any], settings: Settings) -> list[int]:
    """Every register, from address 0."""
    ids: dict[str, dict[str, str]] = {
        bank.name: {role: wire.id for role, wire in bank.channels.analog.items()} for bank in settings.banks}
    values = _relay_block(status, settings)
    for zone in settings.zones:
        values += _zone_block(status, zone.name, ids.get(zone.name, {}))
    return values
