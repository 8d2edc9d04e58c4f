"""The points of one relay, each at its address."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

from caprelay.bank.locations import Location
from caprelay.records.journal.query import EventDict
from caprelay.service.scada import points
from caprelay.service.scada.points import Kind, Point, Value
from caprelay.settings.file import Settings

ZONE_STRIDE = 500  # the relay's block comes first, and then one for each zone
LOCATIONS_START, LOCATION_STRIDE = 50_000, 10
EVENT_REGISTER, EVENT_STRIDE, N_LOGGED_EVENTS = 100, 20, 16
EVENT_INDEX = 20
N_ADDRESSES = 1 << 16
_PHASES = "ABC"  # a delta's AB, BC and CA go by their first letter
_N_PLACES = 12
_ELEMENT = re.compile(rf"({'|'.join(filter(None, points.FUNCTIONS))})([2-4])?(?: (.*))?")
_UNBALANCE_STAGES = {"null": 0, "slow": 2, "fast": 3}

Status = dict[str, Any]


@dataclass(frozen=True)
class Placed:
    point: Point
    zone: str | None
    item: str  # the contact, phase, role or location; empty for a point of a whole zone or relay
    register: int | None
    bit: int
    index: int | None
    mqtt: tuple[str | int, ...]  # the kind of message, and the path within it
    exists: bool  # Modbus also has fixed addresses for what this relay lacks
    subject: Callable[[Status], Any]

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.item, self.point.name)))


class Reading(NamedTuple):
    placed: Placed
    value: Value

    @property
    def number(self) -> float | None:
        return self.placed.point.number(self.value)


def _place(table: Sequence[Point], subject: Callable[[Status], Any], zone: str | None = None, item: str = "",
           start: int = 0, number: int = 0, *, exists: bool = True, **names: str | int) -> Iterator[Placed]:
    """`number` says which of a run of such points these are, such as the third contact's."""
    for point in table:
        step, bit = divmod(point.bit + number, 16) if point.kind is Kind.BIT else (
            number * (1 if point.kind is Kind.U16 else 2), 0)
        path = [(names | {"ZONE": zone or ""}).get(word, word) for word in point.mqtt.split(".")] if point.mqtt else []
        register, index = (None if offset is None or start + offset + shift >= N_ADDRESSES else start + offset + shift
                           for offset, shift in ((point.register, step), (point.index, number)))
        yield Placed(point, zone, item, register, bit, index, tuple(path), exists, subject)


def _locations(status: Status, zone: str) -> list[dict[str, Any]]:
    return list(status["zones"][zone].get("locator", {}).get("locations", ()))


def _phase_number(where: dict[str, Any]) -> int:
    return _PHASES.find((where.get("phase") or "?")[0]) + 1


def _place_number(location: dict[str, Any]) -> int:
    is_right, is_lower = bool(location["section"] == "right"), bool(location["position"] == "lower")
    return 4 * (_phase_number(location) - 1) + 2 * is_right + is_lower


def _in_group(status: Status, zone: str, group_of: Callable[[dict[str, Any]], int], group: int) -> list[dict[str, Any]]:
    return [each for each in _locations(status, zone) if group_of(each) == group]


def _location(status: Status, zone: str, number: int) -> dict[str, Any]:
    return next(iter(_locations(status, zone)[number:]), {})


def _zone(status: Status, zone: str, first_location: int) -> dict[str, Any]:
    return {**status["zones"][zone], "first_location": first_location}


def _contact(status: Status, name: str) -> bool:
    return bool(status["contacts"][name])


def _channel(status: Status, channel_id: str | None) -> dict[str, Any]:
    channel = status["channels"].get(channel_id, {})
    return channel if channel.get("usable") else {}


def _where(fields: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(fields.get(key) for key in Location._fields)


def _function(element: str | None) -> dict[str, Any]:
    if not (found := _ELEMENT.fullmatch(element or "")):
        return {"function": element, "stage": 0}
    return {"function": found[1], "stage": int(found[2] or _UNBALANCE_STAGES.get(found[3], 1))}


class PointList:
    """It holds for as long as the settings do. `status` is the relay's or the service's."""

    def __init__(self, settings: Settings, status: Status) -> None:
        self.settings = settings
        self.zone_numbers = {zone.name: number for number, zone in enumerate(settings.zones, 1)}
        self.locations = {name: _locations(status, name) for name in self.zone_numbers}
        n_zones = len(self.zone_numbers)
        self.placed = list(_place(points.RELAY, lambda status: status | {"n_zones": n_zones}))
        for number, name in enumerate(status["contacts"]):
            self.placed += _place(points.CONTACT, partial(_contact, name=name), item=name, number=number, CONTACT=name)
        row = max(LOCATIONS_START, ZONE_STRIDE * (n_zones + 1))
        for name in self.zone_numbers:
            self.placed += self._zone_points(name, row if self.locations[name] else 0)
            for number, location in enumerate(self.locations[name]):
                self.placed += _place(points.LOCATION, partial(_location, zone=name, number=number), name,
                                      location["label"], row, N=number, LABEL=location["label"])
                row += LOCATION_STRIDE

    def _zone_points(self, name: str, first_location: int) -> Iterator[Placed]:
        start, locations = ZONE_STRIDE * self.zone_numbers[name], self.locations[name]
        whole = partial(_zone, zone=name, first_location=first_location)
        yield from _place(points.ZONE, whole, name, start=start)
        yield from _place(points.BANK, whole, name, start=start, exists=bool(locations))
        phases = {_phase_number(each): each["phase"] for each in locations}
        for number in range(len(_PHASES)):
            phase = phases.get(number + 1, "")
            yield from _place(points.PHASE, partial(_in_group, zone=name, group_of=_phase_number, group=number + 1),
                              name, f"phase {phase}", start, number, exists=bool(phase), PHASE=phase)
        for number in range(_N_PLACES):
            yield from _place(points.PLACE, partial(_in_group, zone=name, group_of=_place_number, group=number), name,
                              f"place {number}", start, number, exists=number in map(_place_number, locations))
        ids: dict[str, str] = {role: wire.id for bank in self.settings.banks if bank.name == name
                               for role, wire in bank.channels.named.items()}
        for number, role in enumerate(points.ROLES):
            yield from _place(points.ROLE, partial(_channel, channel_id=ids.get(role)), name, role, start, number,
                              exists=role in ids, CHANNEL=ids.get(role, ""))

    def read(self, status: Status) -> list[Reading]:
        """Every point, from the service's status."""
        return [Reading(each, each.point.read(each.subject(status))) for each in self.placed]

    def event_numbers(self, event: EventDict) -> dict[str, Any]:
        """The subject of the event's points. Its zone and location go by the present settings."""
        places = [_where(each) for each in self.locations.get(event["bank"], ())]
        since_1970 = datetime.fromisoformat(event["time"]) - datetime.fromtimestamp(0, UTC)
        is_located = _where(event) in places and (event["phase"] is not None or event["total"] is not None)
        return {
            "sequence": event["sequence"], "type": event["type"], "zone": self.zone_numbers.get(event["bank"], 0),
            "location": places.index(_where(event)) + 1 if is_located else 0, "phase": _phase_number(event),
            "count": event["count"] or 0, "total": event["total"] or 0,
            "of_fuses": event.get("of", event["type"]) == "fuse_blown",
            "was_confirmed": bool(event.get("was_confirmed")),
            "clock_synchronised": bool(event.get("clock_synchronised")),
            "utc_ms": since_1970 // timedelta(milliseconds=1), **_function(event.get("element")),
        }
