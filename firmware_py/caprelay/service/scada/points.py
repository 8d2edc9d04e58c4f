"""Every point that the relay offers, described once for Modbus, DNP3, MQTT and docs/points.md.

An address, an index and a code never change their meaning: add to the tables, and append to the tuples.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from operator import itemgetter
from typing import Any

from caprelay.reports.overview import Overview

MAP_VERSION = 1
UNKNOWN_CODE = 0xFFFF
ROLES = ("va", "vb", "vc", "vn", "vnn", "ia", "ib", "ic", "ig", "in", "iha", "ihb", "ihc",
         "vta", "vtb", "vtc", "vtla", "vtlb", "vtlc", "vtra", "vtrb", "vtrc", "vab", "vbc", "vca", "v3v0", "vod",
         "ixa", "ixb", "ixc")
EVENT_TYPES = (None, "element_failure", "fuse_blown", "failure_confirmed", "failure_withdrawn", "unexplained_step",
               "alarm", "trip", "cleared", "restarted", "clock_set", "reset", "repaired", "null_unbalance",
               "settings_changed", "settings_refused", "passing_step")
FUNCTIONS = (None, "stress", "count", "element_stress", "rack_fault", "59NU", "59NT", "60N", "60P", "87V", "50Q", "21C",
             "59C", "59", "27", "37", "50P", "51P", "50G", "51G", "49", "50BF", "52PD", "59N", "67Q", "87B", "87R",
             "LOP", "breaker_status", "block", "failure", "unexplained", "wiring", "blind", "leakage", "vt_ratio",
             "intermittent", "resistor_open", "input_ratio", "nameplate_mismatch")
_STATES = ("stopped", "running", "stalled", "finished")
_LOCATOR_STATES = (None, "learning", "watching", "investigating", "holding", "miswired", "blind")

Value = bool | int | float | str | None


class Kind(StrEnum):
    BIT = "bit"
    U16 = "u16"
    U32 = "u32"
    FLOAT = "float"


@dataclass(frozen=True)
class Point:
    """`register`, `bit` and `index` count from where the point's table starts. None leaves it out of a protocol."""

    name: str
    kind: Kind
    register: int | None
    index: int | None  # of a DNP3 binary input for a bit, and otherwise of an analog input
    mqtt: str | None  # the message and the path within it; words in capitals stand for names
    meaning: str
    read: Callable[[Any], Value]  # from its table's subject
    bit: int = 0
    words: tuple[str | None, ...] = ()  # MQTT gives the word, and the others its place here
    evented: bool = True  # false for what changes all the time, or never

    def number(self, value: Value) -> float | None:
        if self.words:
            return self.words.index(value) if value in self.words else UNKNOWN_CODE
        return None if value is None else float(value)


def _broker(status: dict[str, Any], key: str) -> int:
    return int(status["service"]["links"].get("mqtt", {}).get(key, 0))


def _key(name: str, otherwise: Value = None) -> Callable[[dict[str, Any]], Value]:
    return lambda subject: subject.get(name, otherwise)


def _sum(key: str) -> Callable[[list[dict[str, Any]]], int]:
    return lambda locations: sum(each.get(key, 0) for each in locations)


def _highest_stress(locations: list[dict[str, Any]]) -> float | None:
    return max((each["stress_pu"] for each in locations if each["stress_pu"]), default=None)


def _of_locations(read: Callable[[list[dict[str, Any]]], Value]) -> Callable[[dict[str, Any]], Value]:
    return lambda zone: read(zone.get("locator", {}).get("locations", []))


def _flag(bit: int, name: str, meaning: str) -> Point:
    return Point(name, Kind.BIT, 0, bit, f"metering.zones.ZONE.flags.{name}", meaning,
                 lambda zone: bool(zone["flags"].get(name)), bit)


def _count(name: str, register: int, meaning: str) -> Point:
    return Point(name, Kind.U16, register, register, f"counts.locations.N.{name}", meaning, _key(name, 0))


def _field(name: str, register: int, meaning: str) -> Point:
    return Point(name, Kind.U16, register, register - 2, None, meaning, itemgetter(name))


# The subject is the service's status.
RELAY = (
    Point("map_version", Kind.U16, 0, 0, None, "The version of this map, 1", lambda _: MAP_VERSION, evented=False),
    Point("state", Kind.U16, 1, 1, "status.state", "The relay's state", lambda status: status["service"]["state"],
          words=_STATES),
    Point("any_alarm", Kind.BIT, 2, 0, "status.any_alarm", "Any alarm", lambda status: bool(Overview(status).alarms())),
    Point("any_trip", Kind.BIT, 2, 1, "status.any_trip", "Any protection function is tripping",
          lambda status: bool(Overview(status).trips()), 1),
    Point("service_alarm", Kind.BIT, 2, 2, "status.service_alarm", "An alarm of the service or its inputs",
          lambda status: bool(status["service"]["alarms"]), 2),
    Point("clock_synchronised", Kind.BIT, 2, 3, "status.clock_synchronised", "The clock is synchronised",
          lambda status: status["service"]["clock_synchronised"], 3),
    Point("broker_connected", Kind.BIT, 2, 4, None, "The broker is connected",
          lambda status: bool(_broker(status, "connected")), 4),
    Point("n_zones", Kind.U16, 3, 2, None, "The number of zones", itemgetter("n_zones"), evented=False),
    Point("last_sequence", Kind.U32, 4, 3, "metering.last_sequence", "The newest event's sequence",
          lambda status: status["service"]["last_sequence"], evented=False),
    Point("elapsed_s", Kind.U32, 6, 4, "metering.elapsed_s", "Seconds of samples taken; it stops when the loop does",
          lambda status: int(status["elapsed_s"]), evented=False),
    Point("frequency_hz", Kind.FLOAT, 8, 5, "metering.frequency_hz", "Frequency, Hz", itemgetter("frequency_hz")),
    Point("broker_backlog", Kind.U32, 10, 6, None, "Events that wait for the broker",
          lambda status: _broker(status, "backlog"), evented=False),
)

CONTACT = (Point("operated", Kind.BIT, 12, 100, "status.contacts.CONTACT", "The contact is operated", bool),)

# The subject is the zone's status.
ZONE = (
    Point("any_alarm", Kind.BIT, 0, 0, "metering.zones.ZONE.flags.any_alarm", "Any alarm",
          lambda zone: bool(zone["alarms"])),
    Point("any_trip", Kind.BIT, 0, 1, "metering.zones.ZONE.flags.any_trip", "Any protection function is tripping",
          lambda zone: bool(zone["trips"]), 1),
)

BANK = (
    _flag(2, "failure", "There are failed elements"),
    _flag(3, "unexplained", "A step in the unbalance is unexplained"),
    _flag(4, "wiring", "The inputs do not fit this bank"),
    _flag(5, "stress", "Healthy units have too much overvoltage"),
    _flag(6, "intermittent", "The unbalance is intermittent"),
    _flag(7, "leakage", "There is a lasting leakage current"),
    _flag(8, "vt_ratio", "An input's ratio has changed"),
    Point("locator_state", Kind.U16, 1, 0, "metering.zones.ZONE.locator_state", "The locator's state",
          lambda zone: zone.get("locator", {}).get("state"), words=_LOCATOR_STATES, evented=False),
    Point("total", Kind.U16, 2, 1, "counts.total", "Failed elements", _of_locations(_sum("total"))),
    Point("fuses_blown", Kind.U16, 3, 2, "counts.fuses_blown", "Blown external fuses",
          _of_locations(_sum("fuses_blown"))),
    Point("highest_stress_pu", Kind.FLOAT, 4, 3, "metering.zones.ZONE.highest_stress_pu",
          "The highest voltage on healthy units, pu", _of_locations(_highest_stress)),
    Point("trip_pu", Kind.FLOAT, 6, 4, "metering.zones.ZONE.trip_pu", "The voltage on healthy units that trips, pu",
          lambda zone: zone.get("locator", {}).get("trip_pu")),
    Point("n_locations", Kind.U16, 8, 5, None, "The number of locations", _of_locations(len), evented=False),
    Point("first_location", Kind.U16, 9, 6, None, "Where the rows of its locations start", _key("first_location", 0),
          evented=False),
    Point("provisional", Kind.U16, 13, 7, "counts.provisional", "Failures that are counted but not yet confirmed",
          _of_locations(_sum("provisional"))),
)

# The subject of these two is the list of the locations that they sum up.
PHASE = (Point("total", Kind.U16, 10, 10, "counts.phase_totals.PHASE", "Failed elements in the phase", _sum("total")),)
PLACE = (
    Point("total", Kind.U16, 20, None, None, "Failed elements at the place", _sum("total")),
    Point("fuses_blown", Kind.U16, 40, None, None, "Blown fuses at the place", _sum("fuses_blown")),
    Point("stress_pu", Kind.FLOAT, 60, None, None, "The highest voltage on its healthy units, pu", _highest_stress),
)

# The subject is the channel's status, or nothing while it has no signal.
ROLE = (
    Point("fundamental", Kind.FLOAT, 100, 100, "metering.channels.CHANNEL.fundamental",
          "The fundamental, primary V or A rms", _key("fundamental")),
    Point("angle_deg", Kind.FLOAT, 200, 200, "metering.channels.CHANNEL.angle_deg",
          "Its angle against the first channel, degrees", _key("angle_deg")),
)

LOCATION = (
    _count("total", 0, "Failed elements"),
    _count("fuses_blown", 1, "Blown external fuses"),
    _count("suspected", 2, "Failures here or at a location that looks the same"),
    _count("provisional", 3, "Failures that are counted but not yet confirmed"),
    _count("passing", 4, "Temporary steps in the unbalance"),
    Point("stress_pu", Kind.FLOAT, 6, 5, "metering.zones.ZONE.stress_pu.LABEL", "The voltage on its healthy units, pu",
          _key("stress_pu")),
)

# The subject is an event in numbers. MQTT carries the event itself.
EVENT = (
    Point("type", Kind.U16, 2, 0, None, "The event's type", itemgetter("type"), words=EVENT_TYPES),
    _field("zone", 3, "Its zone, from 1; 0 for the relay as a whole"),
    _field("location", 4, "Its location in that zone, from 1; 0 for none"),
    _field("phase", 5, "1, 2 or 3 for A, B or C, or for AB, BC or CA; 0 for none"),
    _field("count", 6, "The failures that it reports, confirms or withdraws"),
    _field("total", 7, "All failures at the location after it"),
    _field("of_fuses", 8, "1 if count and total are of external fuses, and 0 if of elements"),
    _field("was_confirmed", 9, "1 if a withdrawn failure had been confirmed"),
    _field("clock_synchronised", 10, "1 if its time is from a synchronised clock"),
    Point("function", Kind.U16, 11, 10, None, "What tripped, alarmed or cleared", itemgetter("function"),
          words=FUNCTIONS),
    Point("stage", Kind.U16, 15, 11, None,
          "Its stage, as 2 for 50P2; 1, 2 or 3 for an unbalance function's alarm, slow or fast stage; 0 for none",
          itemgetter("stage")),
    Point("sequence", Kind.U32, 0, 9, None, "Its place in the journal", itemgetter("sequence")),
    Point("utc_s", Kind.U32, 12, None, None, "Its time, in seconds since 1970 UTC",
          lambda event: event["utc_ms"] // 1000),
    Point("ms", Kind.U16, 14, None, None, "The milliseconds of its time", lambda event: event["utc_ms"] % 1000),
)

# In each zone, a DNP3 binary input goes on and off at the time of every event of these types.
PULSES = {name: 20 + EVENT_TYPES.index(name) for name in EVENT_TYPES[1:8]}
